"""What a book loses if the market moves at once: by a given shock, or as it did in the past."""

import datetime
import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hpvar._base import checks, drawing
from hpvar._base.drawing import Unit
from hpvar._base.errors import InputError
from hpvar._base.formatting import decimals, money
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend, Demand
from hpvar._compute.backends.fallback import restartable
from hpvar._finance import past
from hpvar._finance.book import Book
from hpvar._finance.factors import Factor, Factors
from hpvar._finance.horizon import Horizon
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._finance.shock import Shock
from hpvar._risk.caveats import held_still
from hpvar._risk.valuations.base import TIME
from hpvar._risk.valuations.settings import Full

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Day: TypeAlias = datetime.date | str
LOSS = "loss"


@restartable
def stress(
    book: Book,
    market: Market,
    scenarios: Mapping[Any, Shock | Day | tuple[Day, Day]],
    *,
    by: str | None = "position",
    backend: str | Backend = "auto",
) -> "pd.DataFrame":
    """Revalue a book in full after each of some instant moves of the market.

    Parameters
    ----------
    book : Book
    market : Market
    scenarios : mapping
        By name: a `Shock`; a past date, whose move from the close before is replayed on today's
        market; or a pair of dates, for the move from the close of one to that of the other.
        A replay needs `Market.from_prices`, and touches the barriers that its closes did.
    by : str or None
        What to split each loss by, as for the `attribution` of `var`.
    backend : str, CPU or CUDA
        It works in float64.

    Returns
    -------
    DataFrame
        A row for each scenario. The column "loss" is the book's, and the others are its parts.
        Positive is bad. ``attrs`` has the book's "value", its "currency", and the kinds of factor
        that "moved" and that were "held_still".

    Examples
    --------
    >>> market = hv.Market({"A": 100.0}, vol=0.2)
    >>> book = hv.Book([(10, hv.Spot("A")), (-20, hv.European("A", "put", 90, 0.5))])
    >>> table = hv.stress(book, market, {"crash": hv.Shock(spot=-0.2, vol=0.15)})
    >>> table.loc["crash"].round().to_dict()
    {'loss': 450.0, '1': 200.0, '2': 250.0}
    """
    import pandas as pd

    checks.instance("book", book, Book, "hv.Book or hv.read_book")
    checks.instance("market", market, Market, "hv.Market or hv.Market.from_prices")
    if not hasattr(scenarios, "items") or not len(scenarios):
        raise InputError(
            "scenarios must give one or more by name, as in {'fall': hv.Shock(spot=-0.2)}."
        )
    own = market._for_book(book)
    valuation = Full()._valuation(book, own, Horizon(0.0, own.date, ages=False))
    valuation = valuation.sized(len(scenarios), generous=True)
    valuation.require_grouping(by or "position")
    shocks = {
        n: each._moves(own, market) for n, each in scenarios.items() if isinstance(each, Shock)
    }
    points = valuation.path_points
    replays = {n: _replay(n, each, own, points) for n, each in scenarios.items() if n not in shocks}

    rows: dict[Hashable, dict[str, float]] = {}
    demand = Demand(len(scenarios), valuation.cost)
    with backends.resolve(backend)._in_float64()._open(demand, Timings()) as engine:
        # Shocks add to volatilities and replays multiply them, so each is a batch of its own.
        for batch in filter(None, (shocks, replays)):
            parts, losses = valuation.split(engine, _moves([*batch.values()]), by or "position")
            for name, own_losses in zip(
                batch, (losses[:, 1:] - losses[:, :1]).T + 0.0, strict=True
            ):
                rows[name] = {LOSS: math.fsum(own_losses)} | (
                    _named(parts, own_losses) if by else {}
                )

    index = pd.Index(list(scenarios))
    is_grid = all(
        isinstance(each, Shock) and n == (each.spot, each.vol) for n, each in scenarios.items()
    )
    index.names = ["spot", "vol"] if is_grid else ["scenario", *[None] * (index.nlevels - 1)]
    table = pd.DataFrame([rows[name] for name in scenarios], index).fillna(0.0)
    moved = Factors(
        f for each in (*shocks.values(), *replays.values()) for f, x in each.items() if x
    )
    table.attrs.update(value=valuation.value, currency=own.currency)
    table.attrs.update(held_still.kinds(book, own, moved).items())
    if replays:
        held_still.warn_if_replayed_in_part(book, own)
    return table


def _replay(name: Hashable, when: object, market: Market, points: Factors) -> dict[Factor, float]:
    label = f"The scenario {name!r}"
    if not isinstance(when, str | datetime.date) and not (
        isinstance(when, tuple | list) and len(when) == 2
    ):
        raise InputError(f"{label} is {when!r}: give an hv.Shock, a date, or a pair of dates.")
    days = [checks.date(label, day) for day in (when if isinstance(when, tuple | list) else [when])]
    if days != sorted(days):
        raise InputError(f"{label} runs from {days[0]} back to {days[1]}: swap them.")
    if market._past is None:
        raise InputError(f"{label} is a past date, which needs the history of Market.from_prices.")
    moves = past.replayed(market._past, days[0] if len(days) > 1 else None, days[-1], points)
    return {factor: row.item() for factor, row in moves}


def _moves(scenarios: list[dict[Factor, float]]) -> Moves:
    """Return today's market, and then the scenarios. A point on a path keeps its row of zeros."""
    rows = {factor: [0.0, *(each[factor] for each in scenarios)] for factor in scenarios[0]}
    rows = {factor: row for factor, row in rows.items() if any(row) or factor.end != factor}
    return Moves.of(Factors(rows), np.reshape([*rows.values()], (len(rows), 1 + len(scenarios))))


def _named(parts: list[str], losses: FloatArray) -> dict[str, float]:
    """Give each part a column of its own, apart from time, of which none passes."""
    columns: dict[str, float] = {}
    for name, loss in zip(parts, losses.tolist(), strict=True):
        while name == LOSS or name in columns:
            name += "'"
        if name != TIME or loss:
            columns[name] = loss
    return columns


def heat_map(table: "pd.DataFrame") -> "Figure":
    """Draw the losses of a grid of shocks.

    Parameters
    ----------
    table : DataFrame
        What `stress` returns for `Shock.grid`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> book = hv.Book([(-1, hv.European("A", "put", 100, 0.5))])
    >>> table = hv.stress(book, hv.Market({"A": 100.0}, vol=0.2), hv.Shock.grid())
    >>> table["loss"].unstack().shape, len(hv.heat_map(table).axes)
    ((9, 7), 2)
    """
    if (
        list(getattr(getattr(table, "index", None), "names", ())) != ["spot", "vol"]
        or LOSS not in table
    ):
        raise InputError(
            "heat_map takes the result of hv.stress on the scenarios of hv.Shock.grid."
        )
    grid = table[LOSS].unstack("spot")
    largest = float(np.nanmax(np.abs(grid.to_numpy()))) or 1.0
    unit, figure = Unit.fitting(-largest, largest), drawing.figure(1.6 + 0.4 * min(len(grid), 15))
    axes, values, limit = figure.subplots(), grid.to_numpy() / unit.size, largest / unit.size
    mesh = axes.pcolormesh(
        values, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="white", linewidth=1
    )
    drawing.style(axes, "Move of prices", "Move of volatilities, in points")
    axes.grid(visible=False)
    every = max(len(grid.columns) // 12, 1), max(len(grid) // 15, 1)
    axes.set_xticks(
        np.arange(0.5, len(grid.columns), every[0]),
        [f"{100 * x:+g}%" for x in grid.columns[:: every[0]]],
    )
    axes.set_yticks(
        np.arange(0.5, len(grid), every[1]), [f"{100 * y:+g}" for y in grid.index[:: every[1]]]
    )
    for (row, column), value in np.ndenumerate(values) if every == (1, 1) else ():
        ink = "white" if abs(value) > 0.6 * limit else "black"
        text = money(value, decimals(limit, digits=3))
        axes.text(column + 0.5, row + 0.5, text, color=ink, fontsize=8, ha="center", va="center")
    currency = f" in {table.attrs['currency']}" if table.attrs.get("currency") else ""
    bar = figure.colorbar(mesh, ax=axes)
    label = f"Loss{currency}{unit.suffix}"  # a book's own word for its currency may be any text
    bar.set_label(label, color=drawing.INK, fontsize=drawing.FONT_SIZE, parse_math=False)
    bar.ax.tick_params(length=0, labelsize=drawing.FONT_SIZE, labelcolor=drawing.INK)
    bar.outline.set_visible(False)
    if bar.solids is not None:
        bar.solids.set_rasterized(False)  # a report may load no image
        bar.solids.set_edgecolor("face")
    return figure
