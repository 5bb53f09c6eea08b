"""A quick way through a large text file that is a labelled square of plain numbers.

It keeps a few rows of text at a time. It finds no faults: whatever is out of the ordinary is left
to the general reader, which would make the same of any file that is read here.
"""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._io import limits, text
from hpvar._io.column import Column
from hpvar._io.grid import HEAD_ROWS, Head, trimmed
from hpvar._io.numbers import evident_mark
from hpvar._io.options import ReadOptions
from hpvar._io.source import Source

_BLOCK_CELLS = 1 << 17


class PlainSquare(NamedTuple):
    """The numbers, with the columns in the order of the rows.

    `head` has the header and the first row in full, and then only labels.
    """

    head: Head
    labels: Column
    values: FloatArray


class _NotPlainError(Exception):
    """The file is one for the general reader."""


def read_plain_square(source: Source, options: ReadOptions) -> PlainSquare | None:
    """Read a header of factors and a full row for each, or return None for any other file."""
    decimal = options.of(source).decimal
    try:
        source.require_room(limits.FILE, copies=0)
        with source.open() as stream:
            return _read(source, text.lines_of(source, stream), decimal)
    except (_NotPlainError, InputError, UnicodeError, csv.Error, pa.ArrowInvalid):
        return None


def _require(condition: object) -> None:
    if not condition:
        raise _NotPlainError


def _read(source: Source, lines: Iterator[str], decimal: str | None) -> PlainSquare:
    sample = list(itertools.islice(lines, HEAD_ROWS))
    _require(len(sample) == HEAD_ROWS and len(sample[0]) > 2 * HEAD_ROWS)
    separator = text.find_separator(sample)
    names, first = (_cells(line, separator) for line in sample[:2])
    size = len(names) - 1
    _require(separator != " " and len(first) == len(names) and 0 < size < limits.COLUMNS.most)
    _require(source.path.stat().st_size >= 2 * size**2)
    source.require_memory(2 * 8 * size**2)  # and a copy

    # Only between commas can 1.234 not be a number of thousands.
    mark = decimal or ("." if separator == "," else evident_mark(_column(source, 1, first[1:])))
    _require(mark and mark != separator)
    rows, values, labels = itertools.chain(sample[1:], lines), np.empty((size, size)), []
    label = re.compile(f'(?:"[^"]*"|[^"{separator}]*)[{separator}]')
    step = max(_BLOCK_CELLS // size, 1)
    for block in np.split(values, range(step, size, step)):
        numbers = []
        for line in itertools.islice(rows, len(block)):
            if (found := label.match(line)) is None:
                raise _NotPlainError
            labels += _cells(found[0], separator)
            numbers.append(line[found.end() :].removesuffix("\n"))
        _require(len(numbers) == len(block))
        block[:] = _parsed(numbers, separator, size, has_commas=mark == ",")
    _require(all(line == "\n" for line in itertools.islice(rows, HEAD_ROWS)))
    _require(next(rows, None) is None)

    columns = {name: at for at, name in enumerate(names[1:])}
    _require(len(labels) == len(columns) == size and set(labels) == set(columns) and all(labels))
    if labels != names[1:]:
        order = np.array([columns[each] for each in labels])
        for row in values:
            row[:] = row[order]
    head = [names, first, *([each] for each in labels[1 : HEAD_ROWS - 1])]
    return PlainSquare(head, _column(source, names[0] or 1, labels), values)


def _cells(line: str, separator: str) -> list[str]:
    """Split a line that has only visible text."""
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    _require(all(map(str.isprintable, cells)))
    return trimmed(cells)


def _column(source: Source, name: str | int, cells: list[str]) -> Column:
    return Column(source, name, np.arange(len(cells)) + 2, pa.array(cells, pa.large_string()))


def _parsed(rows: list[str], separator: str, size: int, *, has_commas: bool) -> FloatArray:
    """Parse rows of `size` bare numbers."""
    if has_commas:
        _require(not any("." in row for row in rows))
        rows = [row.replace(",", ".") for row in rows]
    split = pc.split_pattern(pa.array(rows, pa.large_string()), separator)
    _require((np.diff(split.offsets.to_numpy()) == size).all())
    cells = split.flatten()
    _require(pc.max(pc.binary_length(cells)).as_py() <= limits.CELL.most)
    values: FloatArray = cells.cast(pa.float64()).to_numpy()
    _require((np.abs(values) <= limits.LARGEST_NUMBER).all())
    return values.reshape(len(rows), size)
