"""Text files: their encoding, their separator and their fields."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import BinaryIO

from hpvar._io import limits, options
from hpvar._io.grid import HEAD_ROWS, Grid, filled_length, footprint, from_records
from hpvar._io.source import Source

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;|,"  # a tie goes to the first, as commas also stand in numbers
_DECLARATION = re.compile(r'"?sep=([^"\n])"?[,;\t ]*\n?', re.IGNORECASE)
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SAMPLE_BYTES = 4096


def read_text(source: Source, encoding: str | None) -> Grid:
    """Read a file of separated values."""
    data = _as_utf8(source, source.read(limits.FILE, copies=3), encoding)
    rows = data.count(b"\n") or data.count(b"\r")
    source.require_within(limits.ROWS, rows)
    lines = lines_of(source, io.BytesIO(data))
    sample = list(itertools.islice(lines, HEAD_ROWS))
    if sample and (declared := _DECLARATION.fullmatch(sample[0])):
        separator, sample[0] = declared[1], "\n"
    else:
        separator = find_separator(sample)
    source.require_memory(footprint(rows, rows + data.count(separator.encode()), len(data)))
    records = _records(source, itertools.chain(sample, lines), separator)
    return from_records(source, records, separator=separator)


def lines_of(source: Source, data: BinaryIO) -> Iterator[str]:
    """Yield the lines of text in UTF-8, however they end."""
    with io.TextIOWrapper(data, encoding="utf-8-sig") as stream:
        for row, line in enumerate(iter(partial(stream.readline, limits.LINE.most + 1), ""), 1):
            if len(line) > limits.LINE.most:
                source.require_within(limits.LINE, len(line.removesuffix("\n")), row)
            yield line


def _as_utf8(source: Source, data: bytes, encoding: str | None) -> bytes:
    """Decode by what the file shows, else as UTF-8, else by `encoding`."""
    evident = _evident_encoding(data)
    if evident is None and _CONTROL_CHARACTER.search(data, 0, _SAMPLE_BYTES) and not encoding:
        raise source.error("this is not text, .xlsx or .parquet. Save the table as one of them.")
    if evident is None and data.isascii():
        return data
    source.require_memory(5 * len(data))  # a string may take four bytes a character
    tried = [evident] if evident else ["utf-8", encoding] if encoding else ["utf-8"]
    for name in tried:
        try:
            return data.decode(name).encode()
        except UnicodeError as error:
            start = getattr(error, "start", 0)
    before = data[:start].decode(name if evident else "latin-1", errors="replace")
    remedy = (
        "The file is damaged or cut short: save it again."
        if evident
        else f"Save it as UTF-8, or give its code page: for Western Europe, {options.ENCODING}."
    )
    raise source.error(
        f"the byte 0x{data[start]:02X} is not text in the encoding {name!r}. {remedy}",
        row=1 + (before.count("\n") or before.count("\r")),
    )


def _evident_encoding(data: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero that goes with each digit and Latin letter.
    even, odd = data[0:_SAMPLE_BYTES:2], data[1:_SAMPLE_BYTES:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and not _CONTROL_CHARACTER.search(low):
            return name
    return None


def find_separator(sample: list[str]) -> str:
    """Choose what splits the most lines into equally many fields. Blanks are a last resort."""
    scores = {separator: _agreement(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] < 2 and _agreement(sample, " ") > scores[best]:
        return " "
    return best if scores[best] else ","


def _agreement(sample: list[str], separator: str) -> int:
    lengths: Counter[int] = Counter()
    for line in _prepared(sample, separator):
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            continue
        if filled_length(cells) > 1:
            lengths[len(cells)] += 1
    return max(lengths.values(), default=0)


def _prepared(lines: Iterable[str], separator: str) -> Iterable[str]:
    """Where blanks separate, let tabs count as blanks and leave none at the end of a line."""
    return (line.replace("\t", " ").strip() for line in lines) if separator == " " else lines


def _records(
    source: Source, lines: Iterable[str], separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the fields of each record with the number of the line on which it starts."""
    # Without `strict`, a quote left open would swallow the rows after it.
    reader = csv.reader(
        _prepared(lines, separator), delimiter=separator, skipinitialspace=True, strict=True
    )
    row = 1
    try:
        for cells in reader:
            yield row, cells
            row = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            source.require_within(limits.CELL, csv.field_size_limit() + 1, row)
        raise source.error(
            f"the row cannot be split into fields ({error}). "
            "Look for a stray quotation mark, or a file cut short.",
            row,
        ) from None
