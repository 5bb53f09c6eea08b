"""The cells of a file, before anything is known of what they mean."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from hpvar._io.column import PADDING, composed
from hpvar._io.source import Source
from hpvar._typing import FloatArray, IntArray

Head: TypeAlias = list[list[str]]

HEAD_ROWS = 100
_BATCH_CELLS = 1 << 18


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

    The cells go end to end into one Arrow array, a batch at a time: as Python strings, those of
    a large matrix would take several times the size of the file.
    """
    head: Head = []
    shapes, batches, batch, count = [], [], [], 0
    for row, cells in records:
        if length := filled_length(cells):
            shapes.append((row, count, length, len(cells)))
            if len(head) < HEAD_ROWS:
                head.append(trimmed(cells))
        count += len(cells)
        batch += cells
        if len(batch) >= _BATCH_CELLS:
            batches.append(pa.array(batch, pa.large_string()))
            batch = []
    flat = pa.concat_arrays([*batches, pa.array([*batch, ""], pa.large_string())])
    numbers = None if stored is None else np.append(stored, np.nan)
    rows, starts, filled, fields = np.array(shapes, dtype=np.int64).reshape(-1, 4).T.copy()

    def take(position: int, wanted: IntArray) -> tuple[pa.Array, FloatArray | None]:
        # Past the end of a short row, take the empty cell that was added last.
        indices = np.where(position < filled[wanted], starts[wanted] + position, count)
        return flat.take(indices), None if numbers is None else numbers[indices]

    return Grid(source, head, rows, filled, take, fields if separator else None, separator)
