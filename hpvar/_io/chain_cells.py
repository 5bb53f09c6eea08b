"""The cells of an option chain, parsed into a row for each quote."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import CALENDAR_DAYS
from hpvar._implied import option_symbols
from hpvar._io.chain_columns import VALUES, TermColumns
from hpvar._io.column import Column
from hpvar._io.dates import parse_dates
from hpvar._io.grid import Grid
from hpvar._io.numbers import NUMBER, parse_numbers
from hpvar._io.table import Table

_NUMBERS = ("strike", *VALUES, "spot", "forward", "years", "days")
_RIGHTS = {"C": "call", "P": "put"}
_KINDS = {"call": "c|ce|calls?", "put": "p|pe|puts?"}
_STYLES = {"american": "a|american", "european": "e|european"}
_DERIBIT = r"\w+-\d\d?[A-Z]{3}\d\d-[\dd]+-[CP]"  # BTC-28AUG26-48000-C
_TIME = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?[.\d]* ?(?:([-+]\d\d):?(\d\d)?)?")
_LONGEST = 20  # years; a larger number is more likely to count days


def decimal_mark(table: Table, sides: Mapping[str, TermColumns]) -> str:
    """Find the decimal mark of all the numbers that will be read."""
    positions = {found[term] for found in sides.values() for term in _NUMBERS if term in found}
    return table.decimal_mark(table.columns(sorted(positions)))


def parse_side(table: Table, kind: str, found: TermColumns, mark: str) -> pd.DataFrame:
    """Parse the calls, the puts, or a long table. Numbers that are lacking are NaN."""
    columns = {term: table[at] for term, at in found.items()}
    if "expiry" in columns:
        columns.pop("days", None)
        columns.pop("years", None)
        if columns["expiry"].matches(r"\d{1,3}(?:[.,]\d*)?").all():  # too short for dates
            columns["years"] = columns.pop("expiry")
    cells: dict[str, Any] = {"row": columns["strike"].rows}
    cells |= {
        term: _numbers(term, columns[term], mark) if term in columns else np.nan
        for term in _NUMBERS
    }
    for term in sorted({"date", "expiry"} & columns.keys()):
        cells[term] = parse_dates(columns[term], table.options.day_first)
    deribit = _is_deribit(columns)
    cells |= _names(columns, kind)
    if (cells["type"] == "").any():  # A volatility is the same for a call and a put.
        if "vol" not in columns:
            columns["symbol"].refuse(cells["type"] == "", "is not a call or a put. Add a 'type'.")
        cells |= dict.fromkeys(("bid", "ask", "price"), np.nan)
    cells["percent_sign"] = "vol" in columns and columns["vol"].contains("%")
    if "date" in columns and deribit:
        cells["hour"] = _hours(columns["date"])
    return pd.DataFrame(cells).assign(deribit=deribit)


def title_cell(grid: Grid, header: int, label: str) -> Column | None:
    """Find what follows a label such as ``Date:`` above the header."""
    pattern = re.compile(rf"{label}: *(.+)", re.IGNORECASE)
    for index, cells in enumerate(grid.head[:header]):
        for position, cell in enumerate(cells):
            if match := pattern.fullmatch(cell):
                return Column(grid.source, position + 1, grid.rows[[index]], pa.array([match[1]]))
    return None


def title_spot(grid: Grid, header: int) -> float:
    """Read the spot in the title of a Cboe export, or return NaN."""
    cell = title_cell(grid, header, "Last")
    return float(_numbers("spot", cell, ".")[0]) if cell and cell.matches(NUMBER)[0] else np.nan


def _numbers(term: str, column: Column, mark: str) -> FloatArray:
    needed = term in ("strike", "years", "days")
    values = parse_numbers(column, mark, gaps="none" if needed else "marked", percent=term == "vol")
    if term in ("strike", "spot", "forward"):
        column.refuse(values <= 0, "is not above zero. Correct it, or remove the row.")
    elif term in ("years", "days"):
        limit = _LONGEST * (CALENDAR_DAYS if term == "days" else 1)
        column.refuse(
            np.abs(values) > limit,
            f"is too many {term}. Give the expiry as a date, or head a count of days 'days'.",
        )
    else:
        column.refuse(values < 0, "is negative. Correct it, or clear the cell.")
    return values


def _names(columns: Mapping[str, Column], kind: str) -> dict[str, NDArray[np.object_]]:
    """Read the underlying, root, type and exercise from their columns, or from the symbols."""
    size = len(columns["strike"])
    symbols = columns["symbol"].strings() if "symbol" in columns else [""] * size
    listed = [option_symbols.SYMBOL.fullmatch(symbol) for symbol in symbols]
    root = [match["root"] if match else "" for match in listed]
    underlying = list(map(option_symbols.underlying_of, root))
    if "underlying" in columns:
        underlying = columns["underlying"].labels()
    elif any(symbols) and not any(listed):
        if columns["symbol"].matches(_DERIBIT).all():
            underlying = [symbol.partition("-")[0] for symbol in symbols]
        elif columns["symbol"].matches(r"\D+").all():  # tickers, not contracts
            underlying = symbols
    types = [kind or (_RIGHTS[match["right"]] if match else "") for match in listed]
    styles = ["american" if option_symbols.is_american(each) else "european" for each in root]
    names = {
        "underlying": underlying,
        "root": columns["root"].labels() if "root" in columns else root,
        "type": _words(columns["type"], _KINDS) if "type" in columns else types,
        "exercise": _words(columns["exercise"], _STYLES) if "exercise" in columns else styles,
    }
    return {term: np.array(values, dtype=object) for term, values in names.items()}


def _words(column: Column, spellings: Mapping[str, str]) -> list[str]:
    """Read a column that holds one of two words."""
    first, second = spellings
    is_first = column.matches(spellings[first])
    known = is_first | column.matches(spellings[second])
    column.refuse(~known, f"is neither {first!r} nor {second!r}. Correct it, or remove the row.")
    return [first if each else second for each in is_first]


def _is_deribit(columns: Mapping[str, Column]) -> bool:
    signs = {"exchange": "deribit", "symbol": _DERIBIT}
    return any(term in columns and columns[term].matches(signs[term]).all() for term in signs)


def _hours(column: Column) -> FloatArray:
    """Read the time of day in UTC, or NaN where there is none."""
    distinct, codes = column.distinct()
    hours = np.full(len(distinct), np.nan)
    for index, text in enumerate(distinct.strings()):
        if match := _TIME.search(text):
            hour, minute, second, zone, part = map(float, match.groups("0"))
            hours[index] = hour + minute / 60 + second / 3600 - zone - np.copysign(part / 60, zone)
    return hours[codes]
