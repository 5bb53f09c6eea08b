"""The cells of a file, before anything is known of what they mean."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from hpvar._base.typing import FloatArray, IntArray
from hpvar._io import limits
from hpvar._io.column import PADDING, composed
from hpvar._io.source import Source

Head: TypeAlias = list[list[str]]

HEAD_ROWS = 100
_BATCH_CELLS = 1 << 17


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty.

    Attributes
    ----------
    source : Source
    head : list of list of str
        The first rows, in which to look for a header: trimmed, and without trailing empty cells.
    rows : ndarray of int
        The number that the user sees for each row.
    filled : ndarray of int
        The length of each row without its trailing empty cells.
    take : callable
        Gives the ``cells`` and ``stored`` of a `Column` from its position and the rows wanted.
    fields : ndarray of int or None
        In a text file, the length of each row as it is written.
    separator : str or None
        In a text file, what separates the fields.
    """

    source: Source
    head: Head
    rows: IntArray
    filled: IntArray
    take: Callable[[int, IntArray], tuple[pa.Array, FloatArray | None]]
    fields: IntArray | None = None
    separator: str | None = None


def footprint(rows: int, cells: int, characters: int) -> int:
    """Estimate the bytes that it takes to make a grid: offsets, and two copies of the text."""
    return 100 * rows + 16 * cells + 2 * characters


def filled_length(cells: list[str]) -> int:
    """Count the cells of a row up to the last that is not empty."""
    length = len(cells)
    while length and not cells[length - 1].strip(PADDING):
        length -= 1
    return length


def trimmed(cells: list[str]) -> list[str]:
    """Put a row in the form of those in `Grid.head`."""
    return [composed(cell.strip(PADDING)) for cell in cells[: filled_length(cells)]]


def from_records(
    source: Source,
    records: Iterable[tuple[int, list[str]]],
    *,
    separator: str | None = None,
    stored: FloatArray | None = None,
) -> Grid:
    """Collect (row number, cells) pairs. `stored`, if given, has an entry for every cell.

    The cells go into one Arrow array, a batch at a time: as Python strings, those of a large
    matrix would take several times the size of the file.
    """
    head: Head = []
    # A shape is a row's number, its first cell, the step to its next, and its two lengths.
    pieces, numbers, shapes, count = [], [], [np.empty((5, 0), dtype=np.int64)], 0
    for rows, batch in _batches(records):
        fields = np.array(list(map(len, batch)))
        source.require_within(limits.COLUMNS, fields.max(), rows[fields.argmax()])
        filled = list(map(filled_length, batch))
        head += map(
            trimmed, itertools.islice(itertools.compress(batch, filled), HEAD_ROWS - len(head))
        )
        order, starts, steps = _arrange(fields)
        pieces.append(pa.array(list(itertools.chain(*batch)), pa.large_string()).take(order))
        if stored is not None:
            numbers.append(stored[count + order])
        shapes.append(
            np.array([rows, count + starts, steps, filled, fields])[:, np.greater(filled, 0)]
        )
        count += len(order)
    # One more cell, an empty one, stands for all that lie past the end of a short row.
    cells = pa.concat_arrays([*pieces, pa.array([""], pa.large_string())])
    values = None if stored is None else np.concatenate([*numbers, [np.nan]])
    row, start, step, length, written = np.hstack(shapes)

    def take(position: int, wanted: IntArray) -> tuple[pa.Array, FloatArray | None]:
        at = np.where(position < length[wanted], start[wanted] + position * step[wanted], count)
        return cells.take(at), None if values is None else values[at]

    return Grid(source, head, row, length, take, written if separator else None, separator)


def _batches(
    records: Iterable[tuple[int, list[str]]],
) -> Iterator[tuple[list[int], list[list[str]]]]:
    rows, batch, size = [], [], 0
    for row, cells in records:
        rows.append(row)
        batch.append(cells)
        size += len(cells) or 1
        if size >= _BATCH_CELLS:
            yield rows, batch
            rows, batch, size = [], [], 0
    if rows:
        yield rows, batch


def _arrange(fields: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return the order in which to keep a batch's cells, and each row's start and step in it.

    Rows of one length are kept by column, which makes a column several times faster to take.
    """
    order, rows = np.arange(fields.sum()), len(fields)
    if (fields == fields[0]).all():
        return order.reshape(rows, fields[0]).T.ravel(), np.arange(rows), np.full(rows, rows)
    return order, fields.cumsum() - fields, np.ones_like(fields)
