"""Parquet files."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hpvar._base.typing import FloatArray, IntArray
from hpvar._io import limits
from hpvar._io.column import PADDING, as_mask
from hpvar._io.grid import Grid, Head, footprint, trimmed
from hpvar._io.source import Source

_SAMPLE_ROWS = 4
_TEXTS = (pa.string(), pa.large_string(), pa.string_view())
_STRINGS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
# How pandas names the columns of a MultiIndex. Backtracking would take quadratic time.
_TWO_LEVELS = re.compile(r"\('(?>(.*)', ')(.*)'\)")


def read_parquet(source: Source) -> Grid:
    """Read a Parquet file as if its column names were a header above row 1."""
    data = source.read(limits.FILE, copies=1)
    with source.parsing("a Parquet file"):
        table = _read_table(source, data)
        names = table.column_names
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(names)), key=lambda position: names[position] not in index)
        columns = [_plain(table.column(position)) for position in order]
        body = _used_rows(columns, table.num_rows)
        sample = [column.take(body[:_SAMPLE_ROWS]).to_pylist() for column in columns]
    header = _header([names[position] for position in order])
    if not all(header):
        raise source.error("the columns have no names. Name them.")
    head = header + [
        trimmed(["" if cell is None else str(cell) for cell in row])
        for row in zip(*sample, strict=True)
    ]
    rows = np.concatenate([np.zeros(len(header), dtype=np.int64), body + 1])

    def take(position: int, wanted: IntArray) -> tuple[pa.Array, FloatArray | None]:
        if position >= len(columns) or not rows[wanted].all():
            raise source.error("the column names are not those of this kind of table. Check them.")
        cells = columns[position].take(rows[wanted] - 1)
        numeric = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)
        if not any(test(cells.type) for test in numeric):
            return cells, None
        return cells, cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)

    return Grid(source, head, rows, np.full(len(rows), len(columns)), take)


def _read_table(source: Source, data: bytes) -> pa.Table:
    """Read the columns, once it is known that they will fit. Text is left in dictionaries."""
    metadata = pq.read_metadata(pa.BufferReader(data))
    source.require_within(limits.COLUMNS, metadata.num_columns)
    groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    source.require_within(limits.ROWS, rows)
    declared = sum(group.total_byte_size for group in groups)
    source.require_within(limits.UNPACKED, declared)
    source.require_memory(declared)
    _check_chunks(data)

    size, cells, texts = 0, 0, []
    for at, column in enumerate(metadata.schema):
        chunks = [group.column(at) for group in groups]
        values = sum(chunk.num_values for chunk in chunks)
        size += max(sum(chunk.total_uncompressed_size for chunk in chunks), values * column.length)
        cells += values
        # Arrow has no dictionaries for text that is nested, or stored by differences.
        by_differences = any("DELTA" in name for chunk in chunks for name in chunk.encodings)
        if (
            column.physical_type == "BYTE_ARRAY"
            and column.path == column.name
            and not by_differences
        ):
            texts.append(at)
    source.require_within(limits.UNPACKED, size)
    source.require_memory(footprint(rows, cells, size))

    table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=texts).read()
    table.validate(full=True)
    size = sum(_text_bytes(source, chunk) for column in table.columns for chunk in column.chunks)
    source.require_within(limits.UNPACKED, size)
    source.require_memory(footprint(rows, cells, size))
    return table


def _check_chunks(data: bytes) -> None:
    """Have Arrow raise for a faulty description of a chunk, where `group.column` would abort.

    To plan its reads ahead it goes through all of them, before it gives the first row.
    """
    file = pq.ParquetFile(pa.BufferReader(data), pre_buffer=True)
    next(file.iter_batches(batch_size=1, use_threads=False), None)


def _text_bytes(source: Source, chunk: pa.Array) -> int:
    """Measure the text that a dictionary stands for, however often each entry is used."""
    if not pa.types.is_dictionary(chunk.type) or chunk.type.value_type not in _STRINGS:
        return 0
    lengths = pc.binary_length(chunk.dictionary)
    source.require_within(limits.CELL, pc.max(lengths).as_py() or 0)
    return int(pc.sum(lengths.take(chunk.indices), min_count=0).as_py())


def _plain(column: pa.ChunkedArray) -> pa.Array:
    """Undo any dictionary, and give all text one type."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if kind in _TEXTS:
        kind = pa.large_string()
    return (column if kind == column.type else column.cast(kind)).combine_chunks()


def _used_rows(columns: list[pa.Array], count: int) -> IntArray:
    """Find the rows that are not empty."""
    used = np.zeros(count, dtype=np.bool_)
    for column in columns:
        if not used.all():
            text = pa.types.is_large_string(column.type)
            present = pc.not_equal(pc.utf8_trim(column, PADDING), "") if text else column.is_valid()
            used |= as_mask(present.fill_null(False))
    return np.flatnonzero(used)


def _header(names: list[str]) -> Head:
    names = ["" if _UNNAMED_INDEX.fullmatch(name) else name for name in names]
    pairs = [_TWO_LEVELS.fullmatch(name) for name in names]
    if not any(pairs):
        return [trimmed(names)]
    return [
        trimmed([pair[1] if pair else name for pair, name in zip(pairs, names, strict=True)]),
        trimmed([pair[2] if pair else "" for pair in pairs]),
    ]
