"""The cells of a book as values: numbers, dates, flags, names, and lists of them."""

import datetime
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hpvar._base.errors import InputError
from hpvar._base.typing import IntArray
from hpvar._finance.instruments.terms import MOST_DATES
from hpvar._io.column import Column, Mask
from hpvar._io.dates import is_date, parse_dates
from hpvar._io.numbers import MISSING, NUMBER, parse_numbers
from hpvar._io.table import Table

_SEPARATOR = re.compile("[|;]")


class CellKind(Enum):
    """How the cells of a column are written."""

    NAME = auto()
    NAMES = auto()
    WORD = auto()
    FLAG = auto()
    NUMBER = auto()
    NUMBERS = auto()
    TIME = auto()
    SCHEDULE = auto()


_LISTS = (CellKind.NAMES, CellKind.NUMBERS, CellKind.SCHEDULE)
_TIMES = (CellKind.TIME, CellKind.SCHEDULE)
_NUMERIC = (CellKind.NUMBER, CellKind.NUMBERS, *_TIMES)


class _Entries(NamedTuple):
    """The entries of a column's cells, and for each the index of its cell."""

    column: Column
    owners: IntArray
    alone: Mask  # whether its cell has no separator


@dataclass(frozen=True)
class _JoinedColumn(Column):
    """Cells from several columns, each with its own heading."""

    names: tuple[str | int, ...] = field(kw_only=True)

    def error(self, index: int, message: str) -> InputError:
        return self.source.error(message, int(self.rows[index]), self.names[index])


def parse_cells(
    table: Table,
    columns: Mapping[str, Column],
    kinds: Mapping[str, CellKind],
    fractions: Collection[str],
) -> dict[str, list[Any]]:
    """Return the value of each cell, or None for a gap. `fractions` may hold percentages.

    The columns are parsed together, since their cells settle one another's ambiguities.
    """
    items = {name: _split(column, kinds[name]) for name, column in columns.items()}
    dated = {name: _dated(items[name], kinds[name]) for name in items if kinds[name] in _NUMERIC}
    numeric = {name: items[name].column.select(~mask) for name, mask in dated.items()}
    mark = table.decimal_mark(numeric.values())
    dates = _dates([items[name].column.select(mask) for name, mask in dated.items()], table)

    values = {}
    for name, written in zip(dated, dates, strict=True):
        numbers = parse_numbers(numeric[name], mark, gaps="marked", percent=name in fractions)
        entries = np.full(len(dated[name]), None)
        entries[dated[name]] = written
        entries[~dated[name]] = [None if math.isnan(x) else x for x in numbers.tolist()]
        values[name] = entries.tolist()
    for name, column in columns.items():
        if name not in values:
            values[name] = _words(items[name].column, kinds[name])
        if kinds[name] in _LISTS:
            values[name] = _gather(column, items[name], values[name], kinds[name])
    return values


def _split(column: Column, kind: CellKind) -> _Entries:
    """Give each entry of a list a cell of its own. A list may end with a separator."""
    bars, semicolons = column.contains("|"), column.contains(";")
    listed = bars | semicolons
    if kind not in _LISTS or not listed.any():
        if kind in _NUMERIC:
            column.refuse(listed, "is a list. Give one value, and a row to each position.")
        return _Entries(column, np.arange(len(column)), ~listed)
    column.refuse(bars & semicolons, "has both '|' and ';'. Separate the entries with '|' alone.")
    cells = [_SEPARATOR.split(re.sub("[|;]$", "", text)) for text in column.strings()]
    owners = np.repeat(np.arange(len(column)), list(map(len, cells)))
    entries = replace(
        column,
        rows=column.rows[owners],
        cells=pa.array([entry for cell in cells for entry in cell], pa.large_string()),
        stored=None if column.stored is None else column.stored[owners],
    )
    return _Entries(entries, owners, ~listed[owners])


def _dated(items: _Entries, kind: CellKind) -> Mask:
    """Tell the dates from the numbers."""
    column = items.column
    dated = np.zeros(len(column), dtype=np.bool_)
    if kind in _TIMES:
        distinct, codes = column.distinct()
        dated = np.array([is_date(text, serial=True) for text in distinct.strings()])[codes]
    if kind is CellKind.SCHEDULE:  # the largest count is also a spreadsheet's number for a day
        dated &= ~column.matches(f"{MOST_DATES}(?:[.,]0*)?")
    complaints = {
        CellKind.TIME: "is neither a date nor years. Write it as in 2030-06-21 or 0.25.",
        CellKind.SCHEDULE: "is not a count, a date or years. Write 4, or a list such as "
        "2030-03-15|2030-06-21 or 0.25|0.5.",
        CellKind.NUMBERS: "is not a number. Write a list as in 60|40.",
    }
    if kind in complaints:
        column.refuse(~(dated | column.matches(f"{NUMBER}|{MISSING}")), complaints[kind])
    return dated


def _dates(columns: list[Column], table: Table) -> list[list[datetime.date]]:
    """Parse the dates of several columns, with the day and the month in one order."""
    joined = _JoinedColumn(
        table.source,
        "",
        np.concatenate([column.rows for column in columns]),
        pa.concat_arrays([column.text for column in columns]),
        names=tuple(column.name for column in columns for _ in range(len(column))),
    )
    ends = np.cumsum(list(map(len, columns)))[:-1]
    return [part.tolist() for part in np.split(parse_dates(joined, table.options.day_first), ends)]


def _words(column: Column, kind: CellKind) -> list[Any]:
    """Parse names, words or flags, with None for a gap."""
    if kind in (CellKind.NAME, CellKind.NAMES):  # NA is a ticker, not a gap
        return [text or None for text in column.strings()]
    gaps, values = column.matches(MISSING), list[Any](column.strings())
    if kind is CellKind.FLAG:
        yes, no = column.matches("yes|true|1(?:[.,]0+)?"), column.matches("no|false|0(?:[.,]0+)?")
        column.refuse(~(yes | no | gaps), "is not a flag. Write yes or no.")
        values = yes.tolist()
    return [None if gap else value for gap, value in zip(gaps, values, strict=True)]


def _gather(column: Column, items: _Entries, entries: list[Any], kind: CellKind) -> list[Any]:
    """Put entries back in their cells, as tuples. A number alone in a schedule is a count."""
    cells: list[Any] = [[] for _ in range(len(column))]
    for owner, alone, entry in zip(items.owners.tolist(), items.alone, entries, strict=True):
        if entry is None and not alone:
            raise column.error(
                owner, f"{column.quoted(owner)} has a gap. Fill it in, or remove a separator."
            )
        if alone and kind is CellKind.SCHEDULE and isinstance(entry, float):
            if not entry.is_integer():
                raise column.error(
                    owner,
                    f"{column.quoted(owner)} is not a count of dates. Give a whole number, "
                    "or end it with '|' if it is the years to a single date.",
                )
            cells[owner] = int(entry)
        elif entry is None:
            cells[owner] = None
        else:
            cells[owner].append(entry)
    return [tuple(cell) if isinstance(cell, list) else cell for cell in cells]


@dataclass(frozen=True)
class BookRow:
    """One row of a book. A value has the type that the `CellKind` of its column gives it."""

    columns: Mapping[str, Column]
    values: Mapping[str, list[Any]]
    index: int

    def get(self, name: str) -> Any:
        """Return a value, or None if its cell is a gap or the book has no such column."""
        return self.values[name][self.index] if name in self.values else None

    def need(self, name: str) -> Any:
        """Return a value that must be there."""
        if (value := self.get(name)) is None:
            remedy = "Fill it in." if name in self.columns else f"Add a column {name!r}."
            raise self.error(name, f"the position has no {name}. {remedy}")
        return value

    def text(self, name: str) -> str:
        """Return a cell as it is written, or ``""`` if the book has no such column."""
        return str(self.columns[name].text[self.index].as_py()) if name in self.columns else ""

    def refusal(self, name: str, predicate: str) -> InputError:
        """Make the error whose message is a cell's text, then `predicate`."""
        return self.error(name, f"{self.columns[name].quoted(self.index)} {predicate}")

    def error(self, name: str, message: str) -> InputError:
        """Make the error for a fault in a cell, or in the row if the book has no such column."""
        if name in self.columns:
            return self.columns[name].error(self.index, message)
        types = self.columns["type"]
        return types.source.error(message, int(types.rows[self.index]))
