"""The rows under a header, and their columns by name."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from hpvar._base.errors import listing
from hpvar._base.typing import IntArray
from hpvar._io.column import Column, Mask
from hpvar._io.grid import Grid, Head
from hpvar._io.numbers import find_decimal_mark, has_numbers
from hpvar._io.options import ReadOptions
from hpvar._io.source import quote

_CELL_BYTES = 24  # three floats
_PUNCTUATION = re.compile(r"[\W_]+")


def key(name: str) -> str:
    """Reduce a heading to what tells it from others: ``"Adj. Close"`` gives ``"adjclose"``."""
    return _PUNCTUATION.sub("", name).casefold()


def find_header(head: Head, required: Sequence[Collection[str]]) -> int | None:
    """Find the first row that has a heading from each of the `required` sets of keys."""
    for index, cells in enumerate(head):
        keys = set(map(key, cells))
        if not any(map(keys.isdisjoint, required)):
            return index
    return None


def require_header(grid: Grid, required: Sequence[Sequence[str]]) -> int:
    """Find the header, or say what the nearest thing to one lacks."""
    if (index := find_header(grid.head, required)) is not None:
        return index
    lacking = [
        [keys[0] for keys in required if set(keys).isdisjoint(map(key, cells))]
        for cells in grid.head
    ]
    index = min(range(len(lacking)), key=lambda row: len(lacking[row]))
    raise grid.source.error(
        f"there is no column {listing(lacking[index])} among {listing(grid.head[index], 10)}. "
        f"The table needs a header with {listing(keys[0] for keys in required)}.",
        int(grid.rows[index]) or None,
    )


class Table:
    """The rows of a grid from `start` on, checked against their header.

    Parameters
    ----------
    grid : Grid
    options : ReadOptions
    names : sequence of str
        The headings. Only the first column, often an index, may have values without one.
    start : int
        The index in the grid of the first row of data.
    lengths : collection of int
        Numbers of fields that a row may have whatever the length of the header.
    comments : bool
        Whether to leave out the rows that start with ``#``.
    row_bytes : int
        The memory that the reader will need for each row, beyond a few numbers a cell.
    """

    def __init__(
        self,
        grid: Grid,
        options: ReadOptions,
        names: Sequence[str],
        start: int,
        *,
        lengths: Collection[int] = (),
        comments: bool = False,
        row_bytes: int = 300,
    ) -> None:
        self.source = grid.source
        self.options = options.of(grid.source)
        self.names = list(names)
        self._grid = grid
        self._body = np.arange(start, len(grid.rows))
        self._header_row = (int(grid.rows[start - 1]) or None) if start else None
        self.source.require_memory(len(self) * (row_bytes + _CELL_BYTES * len(self.names)))
        if comments and len(self):
            self._body = self._body[~self[0].matches("#.*")]
        if not len(self):
            raise self.source.error("there are no rows under the header. Check the export.")
        self._check_lengths(start, lengths)
        for position in range(1, len(self.names)):
            if not self.names[position]:
                column = self[position]
                column.refuse(~column.blank, "has no heading. Name the column, or remove it.")

    def __len__(self) -> int:
        return len(self._body)

    def __getitem__(self, position: int) -> Column:
        name = self.names[position] or position + 1
        rows = self._grid.rows[self._body]
        return Column(self.source, name, rows, *self._grid.take(position, self._body))

    def columns(self, positions: Iterable[int]) -> Iterator[Column]:
        """Yield columns one at a time, which spares a second copy of a large table."""
        return map(self.__getitem__, positions)

    def numeric_names(self, *, skip: Iterable[int]) -> list[str]:
        """Name the other columns that have numbers in them."""
        others = sorted(set(range(len(self.names))).difference(skip))
        return [self.names[at] for at in others if self.names[at] and has_numbers(self[at])]

    def find(self, keys: Iterable[str], *, skip: Collection[int] = ()) -> int | None:
        """Find the column that has the first of these `keys` to be present."""
        skip = set(skip)
        present = ["" if at in skip else key(name) for at, name in enumerate(self.names)]
        for wanted in keys:
            if wanted and wanted in present:
                self.refuse_repeats(
                    {at: wanted for at, found in enumerate(present) if found == wanted}
                )
                return present.index(wanted)
        return None

    def require(self, keys: Sequence[str]) -> int:
        """Find a column that must be there."""
        if (position := self.find(keys)) is None:
            raise self.source.error(
                f"there is no column {keys[0]!r} among {listing(self.names, 10)}. Add it.",
                self._header_row,
            )
        return position

    def refuse_repeats(self, meanings: dict[int, str]) -> None:
        """Raise if two columns, given by position, mean the same thing."""
        seen: dict[str, int] = {}
        for position, meaning in meanings.items():
            if (first := seen.setdefault(meaning, position)) != position:
                raise self.source.error(
                    f"{quote(meaning)} is also the heading of column {first + 1}. "
                    "Rename or remove one of them.",
                    self._header_row,
                    position + 1,
                )

    def decimal_mark(self, columns: Iterable[Column], *, witnesses: bool = False) -> str:
        """Return the decimal mark that the user gave, or else that of these numeric columns.

        With `witnesses`, any other column may settle what they leave in doubt.
        """
        others = self.columns(range(len(self.names)) if witnesses else ())
        return self.options.decimal or find_decimal_mark(columns, others, self._grid.separator)

    def _check_lengths(self, start: int, lengths: Collection[int]) -> None:
        """Refuse rows whose cells may not be under the headings they were meant for."""
        grid, width = self._grid, len(self.names)
        filled = grid.filled[self._body]
        if grid.fields is None:
            self._refuse(filled > max(width, *lengths, 0), filled, "Name or clear the last column.")
            return
        fields = grid.fields[self._body]
        free = np.isin(fields, list(lengths))
        self._refuse(
            (fields < width) & ~free,
            fields,
            "Add the empty fields, remove the row if it is a note, or see if the file is cut off.",
        )
        # Separators at the end are harmless if the header has them too, or if every row does.
        most = max(width, fields.min(), grid.fields[start - 1] if start else 0)
        self._refuse(
            ((filled > width) | (fields > most)) & ~free,
            fields,
            f"Name every column, and put quotes around values that contain {grid.separator!r}.",
        )

    def _refuse(self, faulty: Mask, lengths: IntArray, remedy: str) -> None:
        if faulty.any():
            index = int(faulty.argmax())
            first = self[0].quoted(index)
            raise self.source.error(
                f"the table has {len(self.names):,} columns, but the row that starts with {first} "
                f"has {lengths[index]:,}. {remedy}",
                int(self._grid.rows[self._body[index]]),
            )
