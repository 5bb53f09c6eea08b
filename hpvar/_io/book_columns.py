"""Which column of a book holds what, and which of the rest are safe to keep as labels."""

import difflib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hpvar._finance.book import CURRENCY_HEADING
from hpvar._io.book_cells import CellKind
from hpvar._io.book_quantities import SIDES
from hpvar._io.book_types import ASSETS, CURRENCY, TERMS, PositionType
from hpvar._io.column import Column, Mask
from hpvar._io.grid import Grid
from hpvar._io.numbers import MISSING
from hpvar._io.table import Table, find_header, key, require_header

# These say how to read the type and the quantity. They are also kept as labels.
QUALIFIERS = {
    "side": CellKind.WORD,
    "multiplier": CellKind.NUMBER,
    "style": CellKind.WORD,
    "right": CellKind.WORD,
    CURRENCY: CellKind.WORD,
}
CELL_KINDS = {
    "id": CellKind.NAME,
    "type": CellKind.NAME,
    **dict.fromkeys(ASSETS, CellKind.NAMES),
    "quantity": CellKind.NUMBER,
    **TERMS,
    **QUALIFIERS,
}

_SYNONYMS = {
    "id": ("tradeid",),
    "quantity": ("qty",),
    "strike": ("strikeprice", "exerciseprice"),
    "expiry": ("expirydate", "expiration", "expirationdate", "maturity"),
    "vol": ("volatility", "impliedvol", "impliedvolatility", "iv", "ivol", "sigma"),
    "frequency": ("freq", "couponfrequency", "couponfreq", "paymentfrequency"),
    "barrier": ("barrierlevel",),
    "kind": ("barriertype", "barrierkind"),
    "knock_in": ("knockinbarrier", "knockinlevel"),
    "call_barrier": ("autocallbarrier", "autocalllevel"),
    "side": ("buysell", "bs", "longshort", "ls", "direction"),
    "multiplier": ("mult", "contractmultiplier", "contractsize", "pointvalue"),
    "style": ("exercise", "exercisestyle", "exercisetype", "optionstyle"),
    "right": ("callput", "putcall", "cp"),
}
_HEADINGS = {name: (key(name), *_SYNONYMS.get(name, ())) for name in CELL_KINDS if name != CURRENCY}
_MEANINGS = {heading: name for name, headings in _HEADINGS.items() for heading in headings}
_TICKERS = ("ticker", "symbol")  # beside an underlying, they are the contract's own
_MAY_BE_SIDE = ("position", "action")
REQUIRED = [("type",), (*ASSETS, *_TICKERS), _HEADINGS["quantity"]]

# Headings that would change a position, with the values that change nothing and the remedy.
_ONE, _ZERO = "|1(?:[.,]0+)?", "|0(?:[.,]0+)?%?|no|false"
_UNSUPPORTED = [
    (
        ("contracts", "lots", "lotsize", "ratio", "conversionratio", "leverage", "gearing"),
        _ONE,
        "Put the size in 'quantity' and 'multiplier'",
    ),
    (
        ("fx", "fxrate", "exchangerate"),
        _ONE,
        "Give it to the market (--fx), with a column 'currency' here",
    ),
    (
        ("rate", "interestrate", "riskfreerate", "dividend", "dividendyield", "correlation"),
        "",
        "Give it to the market instead",
    ),
    (
        ("knockout", "upperbarrier", "lowerbarrier", "cap", "floor", "quanto", "averaging"),
        _ZERO,
        "Use a type that has such a term, with its own columns",
    ),
    (("participation",), _ONE + "|100 ?%", "Scale the quantity instead"),
]
_CURRENCY, _SHORT_CURRENCY = ("currency", "ccy", "currencycode"), ("cur", "curr")
_TYPO_SIMILARITY = 0.88  # one slip in a heading of five letters or more


def header_row(grid: Grid) -> int:
    """Find the header. That of a book of cash and bonds needs no underlying."""
    if find_header(grid.head, REQUIRED) is None:
        currencies = (*_CURRENCY, *_SHORT_CURRENCY)
        if (row := find_header(grid.head, [REQUIRED[0], currencies, REQUIRED[2]])) is not None:
            return row
    return require_header(grid, REQUIRED)


def find_columns(table: Table) -> dict[str, int]:
    """Return the position of each column that has a meaning."""
    keys = list(map(key, table.names))
    # A book may have several kinds of id, so they are not repeats: one is chosen below.
    meanings = {at: _MEANINGS[k] for at, k in enumerate(keys) if _MEANINGS.get(k, "id") != "id"}
    for at, heading in enumerate(keys):
        if heading in _MAY_BE_SIDE and not SIDES.keys().isdisjoint(map(key, table[at].strings())):
            meanings[at] = "side"
    if "bond" not in map(key, table[keys.index("type")].distinct()[0].strings()):
        meanings = {at: name for at, name in meanings.items() if name != "frequency"}  # a label
    table.refuse_repeats(meanings)
    found = {name: at for at, name in meanings.items()}
    if found.keys().isdisjoint(ASSETS) and (tickers := table.find(_TICKERS)) is not None:
        found["underlying"] = tickers
    if stated := [at for at, name in enumerate(table.names) if CURRENCY_HEADING.fullmatch(name)]:
        found[CURRENCY] = stated[0]
    if (ids := table.find(_HEADINGS["id"])) is not None:
        found["id"] = ids
    return found


def check_labels(
    labels: Iterable[Column], columns: Mapping[str, Column], types: Sequence[PositionType]
) -> None:
    """Refuse columns that are not read, but look as if they were meant to change a position."""
    absent = [heading for heading, name in _MEANINGS.items() if name not in (*columns, "id")]
    if CURRENCY in columns:
        _check_codes(columns[CURRENCY].select(~columns[CURRENCY].matches(MISSING)))
    for column in labels:
        heading, filled = key(str(column.name)), ~column.matches(MISSING)
        if heading.endswith(_CURRENCY) or heading in _SHORT_CURRENCY:
            _check_currency(column.select(filled))
        for headings, neutral, remedy in _UNSUPPORTED:
            if heading in headings:
                column.refuse(
                    ~column.matches(MISSING + neutral),
                    f"would change the position, but this column is not read. {remedy}, "
                    "and remove the column, or rename it to keep it as a label.",
                )
        for close in difflib.get_close_matches(heading, absent, n=1, cutoff=_TYPO_SIMILARITY):
            name = _MEANINGS[close]
            applies = np.array([name in QUALIFIERS or name in kind.terms for kind in types])
            column.refuse(
                filled & applies,
                f"would not be read. Head the column {name!r} if that is meant, "
                "or else give it a heading less like that.",
            )


def _unlike_the_first(column: Column) -> Mask:
    # GBp is pence, and only its letter case tells it from pounds.
    codes = np.array([code if code == "GBp" else code.upper() for code in column.strings()], str)
    return np.asarray(codes != codes[:1])


def _check_codes(column: Column) -> None:
    """Refuse a mix of currencies that no exchange rate could be matched with."""
    if _unlike_the_first(column).any():
        column.refuse(
            ~column.matches("[a-z]{3}"), "is not a currency. Write its code, such as USD or EUR."
        )
        column.refuse(column.contains("GBp"), "is pence. Give prices and terms in pounds, as GBP.")


def _check_currency(column: Column) -> None:
    if (unlike := _unlike_the_first(column)).any():
        column.refuse(
            unlike,
            f"differs from {column.quoted(0)} in row {column.rows[0]}, and this column is not "
            f"read. Make it the one column headed {CURRENCY!r} if the positions are in these "
            "currencies, or else remove it.",
        )
