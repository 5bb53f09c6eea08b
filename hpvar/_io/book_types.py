"""The types of position in a book, and how a row becomes an instrument.

`INSTRUMENTS` is the only place where the readers name an instrument. Its columns are the fields of
its dataclass, and their annotations say how to read them.
"""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

from hpvar._base import checks
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.formatting import MISSING
from hpvar._finance.conventions import PerAsset, Right, Schedule, Time
from hpvar._finance.instruments import baskets
from hpvar._finance.instruments.autocallable import Autocallable
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.instruments.fixed_income import Bond, Cash
from hpvar._finance.instruments.linear import Forward, Spot
from hpvar._finance.instruments.lookback import Lookback
from hpvar._finance.instruments.options import American, Barrier, Bermudan, European
from hpvar._io.book_cells import BookRow, CellKind
from hpvar._io.table import key

# An instrument that has a `right` gives two types: its name with "-call", and with "-put".
INSTRUMENTS: dict[str, type[Instrument]] = {
    "stock": Spot,
    "forward": Forward,
    "": European,
    "european": European,
    "american": American,
    "bermudan": Bermudan,
    "barrier": Barrier,
    "geometric-basket": baskets.GeometricBasket,
    "arithmetic-basket": baskets.ArithmeticBasket,
    "spread": baskets.Spread,
    "best-of": baskets.BestOf,
    "worst-of": baskets.WorstOf,
    "bermudan-basket": baskets.BermudanBasket,
    "lookback": Lookback,
    "autocallable": Autocallable,
    "cash": Cash,
    "bond": Bond,
}
# The terms that may be written as percentages.
FRACTIONS = (
    *("vol", "weights", "coupon", "low_coupon"),
    *("coupon_barrier", "call_barrier", "knock_in"),
)
ASSETS = ("underlying", "underlyings")
CURRENCY = "currency"
_HIGHEST_COUPON = 0.2  # of a bond: a higher one with no sign may be in percent, as 0.875 is

_CELL_KINDS: dict[object, CellKind] = {
    bool: CellKind.FLAG,
    int: CellKind.NUMBER,
    float: CellKind.NUMBER,
    float | None: CellKind.NUMBER,
    float | PerAsset: CellKind.NUMBERS,
    PerAsset | None: CellKind.NUMBERS,
    Time: CellKind.TIME,
    Schedule: CellKind.SCHEDULE,
}
_STYLES = {"e": "european", "a": "american", "b": "bermudan"}
_STYLES |= {style: style for style in _STYLES.values()}


class Term(NamedTuple):
    """One argument of an instrument."""

    cell: CellKind
    required: bool
    choices: tuple[str, ...]
    may_be_none: bool


class PositionType(NamedTuple):
    """A type of position. Its `terms` leave out the assets or the currency, and the right."""

    name: str
    instrument: type[Instrument]
    right: str | None
    on_several: bool
    has_assets: bool
    terms: Mapping[str, Term]

    def __str__(self) -> str:
        article = "" if self.instrument is Cash else "an " if self.name[0] in "aio" else "a "
        return article + self.name


def _term(field: dataclasses.Field[Any], hint: object) -> Term:
    choices = get_args(hint) if get_origin(hint) is Literal else ()
    cell = CellKind.WORD if choices else _CELL_KINDS[hint]
    return Term(cell, field.default is dataclasses.MISSING, choices, type(None) in get_args(hint))


def _types(name: str, instrument: type[Instrument]) -> list[PositionType]:
    hints = get_type_hints(instrument)
    fields = [
        f for f in dataclasses.fields(instrument) if f.name not in (*ASSETS, CURRENCY, "right")
    ]
    own = {field.name: _term(field, hints[field.name]) for field in fields}
    plain = PositionType(name, instrument, None, "underlyings" in hints, CURRENCY not in hints, own)
    if "right" not in hints:
        return [plain]
    return [plain._replace(name=f"{name}-{r}".lstrip("-"), right=r) for r in get_args(Right)]


TYPES = {key(kind.name): kind for entry in INSTRUMENTS.items() for kind in _types(*entry)}
TERMS = {name: term.cell for kind in TYPES.values() for name, term in kind.terms.items()}


def type_of(row: BookRow) -> PositionType:
    """Return a row's type, with the style of exercise that another column may give it."""
    written = row.get("type") or ""
    if (kind := TYPES.get(key(written))) is None:
        names = [kind.name for kind in TYPES.values()]
        shown = [name for name in names if not name.endswith("-put")]
        raise row.refusal(
            "type",
            f"is not a type of position. Choose from {listing(shown, len(shown))}, with -put for "
            "-call as needed, or remove the row." + checks.suggestion(written, names),
        )
    if (right := row.get("right")) and kind.right and key(right) not in (kind.right, kind.right[0]):
        raise row.refusal("right", f"does not fit {kind}. Correct it, or the type.")
    return _styled(row, kind) if kind.right and row.get("style") else kind


def _styled(row: BookRow, kind: PositionType) -> PositionType:
    if (style := _STYLES.get(key(row.get("style")))) is None:
        raise row.refusal(
            "style",
            "is not a style of exercise. Write European, American or Bermudan, "
            "or rename the column if it is only a label.",
        )
    if kind.name == kind.right:  # a bare "call" or "put" takes any style
        return TYPES[style + kind.name]
    if style != _STYLES.get(kind.name.partition("-")[0], "european"):
        raise row.refusal("style", f"does not fit {kind}. Correct it, or the type.")
    return kind


def build(row: BookRow, kind: PositionType) -> Instrument:
    """Make the instrument of a row."""
    for name in row.columns:
        if name in TERMS and name not in kind.terms and row.get(name) is not None:
            raise row.error(
                name,
                f"{kind} has no {name}. Clear the cell, correct the type, "
                "or rename the column if it is only a label.",
            )
    column, first = _assets(row, kind) if kind.has_assets else _currency(row, kind)
    arguments: dict[str, Any] = {"right": kind.right} if kind.right else {}
    for name, term in kind.terms.items():
        if term.required or row.get(name) is not None:
            arguments[name] = _choice(row, name, term.choices) if term.choices else row.need(name)
        elif (marker := row.text(name)).casefold() == "none" and term.may_be_none:
            arguments[name] = None
        elif marker:  # a failed look-up such as #N/A must not pass for the default
            raise row.refusal(name, f"is not a {name}. Give one, or clear the cell.")
    try:
        instrument = kind.instrument(first, **arguments)  # type: ignore[call-arg]
    except InputError as error:
        # An instrument's message names the argument at fault before any other.
        places = {
            **{name: name for name in arguments},
            **dict.fromkeys((*ASSETS, CURRENCY), column),
        }
        named = (places[word] for word in re.findall(r"\w+", str(error)) if word in places)
        raise row.error(next(named, "type"), str(error)) from None
    _check_schedules(row, kind)
    if isinstance(instrument, Bond):
        _check_coupon(row, instrument.coupon)
    return instrument


def _check_coupon(row: BookRow, coupon: float) -> None:
    if coupon > _HIGHEST_COUPON and "%" not in row.text("coupon"):
        doubt = f"is taken as {coupon:.1%} a year. If it is in percent, write {coupon:g}%."
        warn(str(row.refusal("coupon", doubt)))


def _currency(row: BookRow, kind: PositionType) -> tuple[str, str]:
    """Return the column that names the currency of cash or a bond, and that currency."""
    for name in ASSETS:
        if not re.fullmatch(MISSING, row.text(name), re.I):
            raise row.error(
                name,
                f"{kind} has no underlying. Clear the cell: a name belongs in the column 'id', "
                f"and a currency in {CURRENCY!r}.",
            )
    return CURRENCY, row.need(CURRENCY)


def _assets(row: BookRow, kind: PositionType) -> tuple[str, str | tuple[str, ...]]:
    """Return the column that names a row's assets, and the instrument's first argument."""
    present = [name for name in ASSETS if name in row.columns]
    filled = [name for name in present if row.get(name)]
    if len({row.get(name) for name in filled}) > 1:
        raise row.refusal(filled[1], "differs from the row's underlying. Clear one of the cells.")
    column = (filled or present or ASSETS)[0]
    names: tuple[str, ...] = row.need(column)
    if kind.on_several:
        if len(names) == 1 and "," in names[0]:
            raise row.refusal(column, "has a comma. Separate the names with '|'.")
        return column, names
    if len(names) > 1:
        raise row.refusal(column, f"is a list, but {kind} is on one asset. Name just one.")
    return column, names[0]


def _choice(row: BookRow, name: str, choices: tuple[str, ...]) -> str:
    """Spell a word as the instrument does: "Down and Out" gives "down-out"."""
    written: str = row.need(name)
    spellings = {key(c.replace("-", gap)): c for c in choices for gap in ("", "and")}
    return spellings.get(key(written), written)


def _check_schedules(row: BookRow, kind: PositionType) -> None:
    """Refuse dates after expiry, where that can be told without the market's date."""
    for name, term in kind.terms.items():
        if term.cell is CellKind.SCHEDULE and isinstance(dates := row.get(name), tuple):
            expiry = row.get("expiry")
            if any(type(date) is type(expiry) and date > expiry for date in dates):
                raise row.refusal(name, "runs past the expiry. Correct one or the other.")
