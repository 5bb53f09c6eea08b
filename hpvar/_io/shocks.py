"""Tables of stress scenarios."""

import datetime
import unicodedata
from collections.abc import Mapping
from dataclasses import fields
from typing import TypeAlias, cast

from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import File
from hpvar._finance.shock import REST, Shock, Size
from hpvar._io.book_cells import BookRow, CellKind, parse_cells
from hpvar._io.load import load_grid
from hpvar._io.options import ReadOptions
from hpvar._io.source import Source, quote
from hpvar._io.table import Table, find_header, key, require_header

Replay: TypeAlias = datetime.date | tuple[datetime.date, datetime.date]
Sizes: TypeAlias = dict[str, dict[str, float]]
"""For each kind of shock, its size by asset or currency."""

KINDS = tuple(field.name for field in fields(Shock))

_OF_ASSETS = ("spot", "vol")
_HEADINGS = {
    "name": ("name", "scenario", "shock"),
    "spot": ("spot", "price", "prices"),
    "vol": ("vol", "vols", "volatility"),
    "fx": ("fx",),
    "rate": ("rate", "rates"),
    "start": ("start", "startdate", "from"),
    "end": ("date", "end", "enddate", "to"),
    "target": ("target",),
    "asset": ("asset", "underlying", "ticker", "symbol"),
    "currency": ("currency", "ccy"),
}
_MEANINGS = {heading: name for name, headings in _HEADINGS.items() for heading in headings}
_CELL_KINDS = {
    **dict.fromkeys(_HEADINGS, CellKind.NAME),
    **dict.fromkeys(KINDS, CellKind.NUMBER),
    **dict.fromkeys(("start", "end"), CellKind.TIME),
}
_REQUIRED = [_HEADINGS["name"], [h for name in (*KINDS, "end") for h in _HEADINGS[name]]]


def read_shocks(
    file: File,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> dict[str, Shock | Replay]:
    """Read a table of named shocks and past dates, as the `scenarios` of `stress`.

    The columns are ``name`` and any of ``spot, vol, fx, rate``, written as -0.2 or -20%. A
    ``target`` confines a row to one asset or currency, and the rows of one name merge. A row may
    instead have a ``date``, or a ``start`` and an ``end``. See ``docs/files.md``.

    Parameters
    ----------
    file : path
    encoding, decimal, day_first, sheet : optional
        As for `read_book`.

    Returns
    -------
    dict
        By name, in the file's order: a `Shock`, a date, or a pair of dates.

    Raises
    ------
    InputError
        If the file is faulty or ambiguous.

    Examples
    --------
    >>> hv.read_shocks("examples/data/shocks.csv")["crash"]
    Shock(spot={'*': -0.2, 'ALDRA': -0.3}, vol=0.15, fx=0.0, rate=-0.005)
    """
    options = ReadOptions(encoding, decimal, day_first, sheet)
    grid = load_grid(Source.of(file), options, lambda h: find_header(h, _REQUIRED) is not None)
    header = require_header(grid, _REQUIRED)
    table = Table(grid, options, grid.head[header], header + 1)
    meanings = {at: _MEANINGS[k] for at, k in enumerate(map(key, table.names)) if k in _MEANINGS}
    table.refuse_repeats(meanings)
    if unread := table.numeric_names(skip=meanings):
        raise table.source.error(
            f"the numbers under {listing(unread)} would not be read. Head each column of shocks "
            f"as one of {listing(KINDS)}, and remove any other numbers."
        )
    columns = {name: table[at] for at, name in meanings.items()}
    values = parse_cells(table, columns, _CELL_KINDS, KINDS)

    sizes: dict[str, Sizes] = {}
    replays: dict[str, Replay] = {}
    names = columns["name"].labels()
    _warn_of_near_names(names, table.source)
    for index, name in enumerate(names):
        row = BookRow(columns, values, index)
        when, kinds = _replay(row), [kind for kind in KINDS if _size(row, kind) is not None]
        if name in replays or (when and (kinds or name in sizes)):
            raise row.refusal("name", "has past dates and more. Give those a name of their own.")
        if when:
            replays[name] = when
        elif not kinds:
            raise row.refusal("name", "has no shock and no date. Give one, or remove the row.")
        for kind in kinds:
            try:
                add_size(sizes.setdefault(name, {}), kind, _target(row, kind), row.get(kind))
            except InputError as error:
                raise row.error(kind, str(error)) from None
    return {name: replays.get(name) or shock_of(sizes[name]) for name in dict.fromkeys(names)}


def _warn_of_near_names(names: list[str], source: Source) -> None:
    seen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (first := seen.setdefault(plain, name)) != name:
            warn(
                f"{source}: {listing([first, name])} are two scenarios. To merge, spell them alike."
            )


def add_size(sizes: Sizes, kind: str, target: str | None, size: float) -> None:
    """Check one part of a shock, and add it to the others. With no `target`, it is for the rest."""
    Shock(**{kind: size})
    target = (target if kind in _OF_ASSETS else (target or "").upper()) or REST
    if target in sizes.setdefault(kind, {}):
        whose = "" if target == REST else f" of {quote(target)}"
        raise InputError(f"The shock to {kind}{whose} is given twice: give it once.")
    sizes[kind][target] = size


def shock_of(sizes: Sizes) -> Shock:
    """Put the parts of a shock together."""
    return Shock(**{kind: _merged(own) for kind, own in sizes.items()})


def _merged(sizes: Mapping[str, float]) -> Size:
    # A zero that changes nothing only fills a cell, such as the fx in an asset's row.
    rest = sizes.get(REST, 0.0)
    own = {target: size for target, size in sizes.items() if size or rest}
    return own if own.keys() - {REST} else rest


def _size(row: BookRow, name: str) -> object:
    """Return a cell's value. A failed look-up such as #N/A must not pass for no shock."""
    if row.get(name) is None and row.text(name).strip("-–—"):
        raise row.refusal(name, "is not a value. Give one, or clear the cell.")
    return row.get(name)


def _target(row: BookRow, kind: str) -> str | None:
    own, other = ("asset", "currency")[:: 1 if kind in _OF_ASSETS else -1]
    return next(filter(None, map(row.get, (own, "target", other))), None)


def _replay(row: BookRow) -> Replay | None:
    days = {name: day for name in ("start", "end") if (day := _size(row, name)) is not None}
    for name, day in days.items():
        if not isinstance(day, datetime.date):
            raise row.refusal(name, "is not a date. Write it as in 2008-10-15.")
    if days and _target(row, "spot"):
        raise row.refusal("name", "replays past dates, which move everything. Clear its target.")
    if "start" not in days:
        return cast("datetime.date | None", days.get("end"))
    if "end" not in days or row.get("end") <= row.get("start"):
        raise row.refusal("start", "needs a later date in a column 'end'.")
    return row.get("start"), row.get("end")
