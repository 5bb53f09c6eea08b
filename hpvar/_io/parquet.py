"""Parquet files."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hpvar._io.column import PADDING, as_mask
from hpvar._io.grid import Grid, Head, trimmed
from hpvar._io.source import Source
from hpvar._typing import FloatArray, IntArray

_SAMPLE_ROWS = 4
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_TWO_LEVELS = re.compile(r"\('(.*)', '(.*)'\)")  # how pandas names the columns of a MultiIndex


def read_parquet(source: Source) -> Grid:
    """Read a Parquet file as if its column names were a header above row 1."""
    data = source.read()
    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read()
        table.validate(full=True)
        names = table.column_names
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(names)), key=lambda position: names[position] not in index)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise source.damaged("a Parquet file", error) from error
    columns = [table.column(position).combine_chunks() for position in order]
    header = _header([names[position] for position in order])

    used = np.zeros(table.num_rows, dtype=np.bool_)
    for column in columns:
        if not used.all():
            text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
            present = pc.not_equal(pc.utf8_trim(column, PADDING), "") if text else column.is_valid()
            used |= as_mask(present.fill_null(False))
    body = np.flatnonzero(used)
    sample = zip(*(column.take(body[:_SAMPLE_ROWS]).to_pylist() for column in columns), strict=True)
    head = header + [trimmed(["" if cell is None else str(cell) for cell in row]) for row in sample]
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


def _header(names: list[str]) -> Head:
    names = ["" if _UNNAMED_INDEX.fullmatch(name) else name for name in names]
    pairs = [_TWO_LEVELS.fullmatch(name) for name in names]
    if not any(pairs):
        return [trimmed(names)]
    return [
        trimmed([pair[1] if pair else name for pair, name in zip(pairs, names, strict=True)]),
        trimmed([pair[2] if pair else "" for pair in pairs]),
    ]
