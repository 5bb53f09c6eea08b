"""Books of positions."""

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from hpvar import _checks
from hpvar._book import Book
from hpvar._errors import InputError, listing
from hpvar._instruments.base import Instrument
from hpvar._instruments.linear import Spot
from hpvar._instruments.options import European
from hpvar._io.column import Column
from hpvar._io.dates import is_date, parse_dates
from hpvar._io.load import load_grid
from hpvar._io.numbers import MISSING, NUMBER, parse_numbers
from hpvar._io.options import Options
from hpvar._io.source import File, Source
from hpvar._io.table import Table, find_header, key, require_header

_T = TypeVar("_T")

# Each field of a position, with the keys of the headings that it may have.
_HEADINGS = {
    "id": ("id", "tradeid"),
    "type": ("type",),
    "underlying": ("underlying", "ticker", "symbol"),
    "quantity": ("quantity", "qty"),
    "strike": ("strike", "strikeprice"),
    "expiry": ("expiry", "expirydate", "expiration", "expirationdate", "maturity"),
    "vol": ("vol", "volatility", "impliedvol", "impliedvolatility"),
}
_REQUIRED = [_HEADINGS[field] for field in ("type", "underlying", "quantity")]
_NUMERIC = ("quantity", "strike", "expiry", "vol")
_MAY_BE_DATE = ("expiry",)
_MAY_BE_PERCENT = ("vol",)


def read_book(
    file: File,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> Book:
    """Read a book of positions from a CSV, .xlsx or .parquet file.

    The columns are ``id, type, underlying, quantity, strike, expiry, vol``, in any order. `type`
    is ``stock``, ``call`` or ``put``, and `expiry` is a date or years. `id` and `vol` are optional,
    and an empty `vol` means the market's. See ``docs/files.md``.

    Parameters
    ----------
    file : path
    encoding : str, optional
        The code page, such as ``"cp1252"``, of a text file that is not Unicode.
    decimal : {".", ","}, optional
        The decimal mark, if the file leaves it in doubt.
    dayfirst : bool, optional
        Whether 01/02/2030 is in February, if the file leaves it in doubt.
    sheet : str, optional
        The sheet to read in a workbook where several hold books.

    Returns
    -------
    Book
        A position for each row. Any other columns are kept, as text, in `Book.columns`.

    Raises
    ------
    InputError
        If the file is faulty or ambiguous.

    Examples
    --------
    >>> book = hv.read_book("book.csv")  # doctest: +SKIP
    """
    options = Options(encoding, decimal, dayfirst, sheet)
    grid = load_grid(
        Source.of(file), options, lambda head: find_header(head, _REQUIRED) is not None
    )
    header = require_header(grid, _REQUIRED)
    table = Table(grid, options, grid.head[header], header + 1)
    found = {field: at for field, keys in _HEADINGS.items() if (at := table.find(keys)) is not None}
    others = {at: name for at, name in enumerate(table.names) if name and at not in found.values()}
    table.refuse_repeats(others)

    columns = {field: table[at] for field, at in found.items()}
    values = _parse_fields(table, columns)
    ids = columns["id"].strings() if "id" in columns else [""] * len(table)
    return Book(
        [_position(Row(columns, values, index)) for index in range(len(table))],
        ids=[name or str(number) for number, name in enumerate(ids, start=1)],
        columns={name: table[at].strings() for at, name in others.items()},
    )


@dataclass(frozen=True)
class Row:
    """One row of a book, from which a builder takes the fields that its instrument needs."""

    columns: dict[str, Column]
    values: dict[str, list[str | float | datetime.date | None]]
    index: int

    def get(self, field: str) -> str | float | datetime.date | None:
        """Return a field, or None if its cell is empty or the book has no such column."""
        return self.values[field][self.index] if field in self.values else None

    def need(self, field: str, check: Callable[[str, object], _T]) -> _T:
        """Return a field that must be filled in, passed through one of the `_checks`."""
        if (value := self.get(field)) is None:
            remedy = "Fill it in." if field in self.columns else f"Add a column {field!r}."
            raise self.error(field, f"the position has no {field}. {remedy}")
        try:
            return check(field, value)
        except InputError as error:
            raise self.error(field, str(error)) from None

    def optional(self, field: str, check: Callable[[str, object], _T]) -> _T | None:
        """Return a field that may be left empty, but not hold a failed look-up such as #N/A."""
        if self.get(field) is not None:
            return self.need(field, check)
        if field in self.columns and self.columns[field].text[self.index].as_py():
            marker = self.columns[field].quoted(self.index)
            raise self.error(field, f"{marker} is not a {field}. Give one, or clear the cell.")
        return None

    def error(self, field: str, message: str) -> InputError:
        """Make the error for a fault in a field."""
        if field in self.columns:
            return self.columns[field].error(self.index, message)
        types = self.columns["type"]
        return types.source.error(message, int(types.rows[self.index]))


def _stock(row: Row) -> Spot:
    for field in ("strike", "expiry"):
        if row.get(field):
            raise row.error(field, f"a stock has no {field}. Clear the cell, or correct the type.")
    return Spot(row.need("underlying", _checks.label))


def _european(row: Row, right: Literal["call", "put"]) -> European:
    underlying, strike = row.need("underlying", _checks.label), row.need("strike", _checks.positive)
    vol = row.optional("vol", _checks.volatility)
    # The other fields have been checked, so whatever the instrument refuses is its expiry.
    return row.need("expiry", lambda _, when: European(underlying, right, strike, when, vol=vol))  # type: ignore[arg-type]


# The builder of each type of position, by the key of its name.
_TYPES: dict[str, Callable[[Row], Instrument]] = {
    "stock": _stock,
    "call": lambda row: _european(row, "call"),
    "put": lambda row: _european(row, "put"),
}


def _position(row: Row) -> tuple[float, Instrument]:
    name = key(str(row.get("type") or ""))
    if name not in _TYPES:
        raise row.error(
            "type",
            f"{row.columns['type'].quoted(row.index)} is not a type of position. "
            f"Choose from {listing(_TYPES, len(_TYPES))}, or remove the row."
            + _checks.suggestion(name, _TYPES),
        )
    return row.need("quantity", _checks.number), _TYPES[name](row)


def _parse_fields(
    table: Table, columns: dict[str, Column]
) -> dict[str, list[str | float | datetime.date | None]]:
    """Parse each column as a whole, since its cells settle one another's ambiguities."""
    values: dict[str, list[str | float | datetime.date | None]] = {}
    mark = table.decimal_mark([columns[field] for field in _NUMERIC if field in columns])
    for field, column in columns.items():
        if field not in _NUMERIC:
            values[field] = [text or None for text in column.strings()]
            continue
        parsed = np.full(len(column), None)
        dated = np.zeros(len(column), dtype=np.bool_)
        if field in _MAY_BE_DATE:
            distinct, codes = column.distinct()
            dated = np.array([is_date(text, serial=True) for text in distinct.strings()])[codes]
            column.refuse(
                ~(dated | column.matches(f"{NUMBER}|{MISSING}")),
                "is neither a date nor years. Write it as in 2030-06-21 or 0.25.",
            )
            parsed[dated] = parse_dates(column.select(dated), table.options.dayfirst).tolist()
        numbers = parse_numbers(
            column.select(~dated), mark, gaps="marked", percent=field in _MAY_BE_PERCENT
        )
        parsed[~dated] = [None if math.isnan(number) else number for number in numbers.tolist()]
        values[field] = parsed.tolist()
    return values
