"""Smart Monte Carlo against full revaluation, on ten years of moves of an index."""

import math
import warnings
from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import hpvar as hv

from .baselines import autocall
from .harness import Row, require_close
from .problems import data_file

_RATE, _LEVELS = 0.02, [0.95, 0.99]
# The terms of the paper's footnote 3, where the index is at 2,400. The note's volatility is ours.
_SPOT, _CALL_VOL, _NOTE_VOL = 2400.0, 0.0814, 0.15
_KNOCK_OUT = hv.Barrier("SPX", "call", 2450, 5.0, 2350, "down-out", 80, vol=_CALL_VOL)
_HEDGES = [
    hv.European("SPX", "call", 2400, 0.25, vol=0.13),
    hv.European("SPX", "put", 2300, 1.0, vol=0.16),
]
_NOTIONAL, _CALLS = 5e6, 1000


class _Period(NamedTuple):
    """A market with its past, and the history of its volatility."""

    market: hv.Market
    vols: pd.DataFrame

    def var(self, book: hv.Book, valuation: Any, with_vol: bool) -> hv.VaRResult[Any]:
        """Return one day's historical VaR, with the deals frozen as in the paper."""
        loss = hv.BookLoss(book, self.market, 1, valuation, age=False)
        with warnings.catch_warnings(action="ignore", category=hv.HpvarWarning):
            return hv.var(loss, _LEVELS, hv.Historical(vols=self.vols if with_vol else None))


def _history() -> tuple[str, pd.DataFrame]:
    """Return the S&P 500 and the VIX if their folder is named, and otherwise made-up series."""
    if folder := data_file("."):
        files = {"SPX": "yahoo_sp500.csv", "VIX": "cboe_vix_daily.csv"}
        table = hv.read_prices(
            [f"{name}={Path(folder, 'prices', file)}" for name, file in files.items()]
        )
        return "the S&P 500 and the VIX", table.dropna()["2008-12-31":"2018-12-31"]
    dates = pd.bdate_range("2008-12-31", "2018-12-31")
    z = np.random.default_rng(0).standard_t(4, (len(dates), 2)) @ [[0.007, -0.04], [0.0, 0.03]]
    return "made-up series", pd.DataFrame(np.exp(z.cumsum(axis=0)), dates, ["SPX", "VIX"])


def _period(table: pd.DataFrame) -> _Period:
    prices = table[["SPX"]] * (_SPOT / table["SPX"].iloc[-1])
    return _Period(hv.Market.from_prices(prices, _RATE), table[["VIX"]].set_axis(["SPX"], axis=1))


@cache
def _note(spot: float, scale: float) -> float:
    return _NOTIONAL * autocall.value(spot / _SPOT, _NOTE_VOL * scale, _RATE)


@cache
def _call(spot: float, scale: float) -> float:
    option = hv.Barrier("SPX", "call", 2450, 5.0, 2350, "down-out", 80)
    return hv.price(option, hv.Market({"SPX": spot}, _CALL_VOL * scale, _RATE)).value


def _books(market: hv.Market) -> dict[str, hv.Book]:
    """Return each deal as a black box, and both with the options that hedge delta and gamma."""

    def box(pricer: Any, moved: hv.Market) -> float:
        return float(
            pricer(round(moved.spot["SPX"], 9), round(moved.vol["SPX"] / market.vol["SPX"], 12))
        )

    note, call = (
        (-1.0, hv.Custom("SPX", partial(box, _note))),
        (_CALLS, hv.Custom("SPX", partial(box, _call))),
    )
    greeks = [hv.greeks(each, market) for each in (note[1], _KNOCK_OUT, *_HEDGES)]
    table = np.array([[np.ravel(g.delta)[0], np.ravel(g.gamma)[0]] for g in greeks]).T
    amounts = np.linalg.solve(table[:, 2:], -table[:, :2] @ [note[0], call[0]])
    hedges = list(zip(amounts.tolist(), _HEDGES, strict=True))
    books: dict[str, Any] = {
        "note": [note],
        "call": [call],
        "hedged": [note, call, *hedges],
        "rest": [call, *hedges],
    }
    return {name: hv.Book(positions) for name, positions in books.items()}


def _misses(periods: list[_Period], smart: hv.Smart, with_vol: bool) -> dict[str, Any]:
    """Return the worst relative errors at each level: of each book, and of a marginal VaR."""
    found: dict[str, list[Any]] = {}
    for period in periods:
        books = _books(period.market)
        pairs = {
            name: np.array([period.var(book, way, with_vol).var for way in (smart, "full")])
            for name, book in books.items()
        }
        pairs["marginal"] = pairs["hedged"] - pairs.pop("rest")
        for name, (ours, full) in pairs.items():
            found.setdefault(name, []).append(np.abs(ours / full - 1))
    return {name: np.max(misses, axis=0) for name, misses in found.items()}


def _rows(case: str, periods: list[_Period], budget: int, with_vol: bool) -> Iterator[Row]:
    """Set the default beside the paper's strategy, which gets its further calls for free."""
    ours = _misses(periods, hv.Smart(budget, tolerance=0), with_vol)
    paper = _misses(periods, hv.Smart(budget + (7 if with_vol else 1), 0, "paper"), with_vol)
    titles = {
        "note": "autocallable",
        "call": "down-and-out call",
        "hedged": "hedged book",
        "marginal": "marginal VaR",
    }
    for name, title in titles.items():
        shown = (" / ".join(f"{miss:.3%}" for miss in each[name]) for each in (ours, paper))
        yield Row(
            f"{case}, {budget} calls: {title}", next(shown), "the paper's strategy", next(shown)
        )


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    simulated = hv.price(
        autocall.instrument("A", 1.0),
        hv.Market({"A": 1.0}, _NOTE_VOL, _RATE),
        hv.MonteCarlo(2**12 if quick else 2**17),
    )
    require_close(
        "The quadrature", _note(_SPOT, 1.0) / _NOTIONAL, simulated.value, 4 * simulated.error + 1e-4
    )
    source, table = _history()
    if quick:
        return "Smart Monte Carlo.", [
            *_rows("spot", [_period(table[-61:])], 10, False),
            _knock_out_basket(quick),
        ]
    starts = [int(table.index.searchsorted(pd.Timestamp(year, 1, 1))) for year in range(2009, 2020)]
    years = [_period(table.iloc[start - 1 : stop]) for start, stop in pairwise(starts)]
    rows = [
        *_rows("spot", years, 20, False),
        *_rows("spot", years, 10, False),
        *_rows("spot and volatility", years, 40, True),
    ]
    decade, budget = [_period(table)], (len(table) - 1) // 50
    case = f"{len(table) - 1:,} scenarios"
    rows += [
        *_rows(f"{case}, spot", decade, budget, False),
        *_rows(f"{case}, spot and volatility", decade, budget, True),
    ]
    title = f"Worst errors of VaR at 95% / 99%, over the years 2009 to 2018 of {source}."
    return title, [*rows, _knock_out_basket(quick)]


def _knock_out_basket(quick: bool) -> Row:
    """Try the ratio to a model, on a call on three assets that ends if any touches its barrier."""
    names, barrier, dates = ["A", "B", "C"], 85.0, 12
    market = hv.Market(dict.fromkeys(names, 100.0), 0.25, _RATE, correlation=0.5)
    root, step = np.linalg.cholesky(market.correlation), 0.25 * math.sqrt(1 / dates)
    z = np.random.default_rng(0).standard_normal((dates, 3, 2**8 if quick else 2**12))
    paths = np.cumsum((_RATE - 0.25**2 / 2) / dates + step * root @ z, axis=0)

    @cache
    def price(*spot: float) -> float:
        """Simulate, with the chance of a touch between dates from each asset's Brownian bridge."""
        start = np.log(np.array(spot) / barrier)[:, np.newaxis]
        clear = np.maximum(np.concatenate([start + 0 * paths[:1], start + paths]), 0)
        alive = -np.expm1(-2 * clear[1:] * clear[:-1] / step**2)
        payoff = np.maximum(barrier * np.exp(start + paths[-1]).mean(axis=0) - 100, 0)
        return float(math.exp(-_RATE) * np.mean(payoff * alive.prod(axis=(0, 1))))

    def model(moved: hv.Market) -> Any:
        """Multiply a plain call on the mean by each asset's own chance to survive."""
        from scipy.special import ndtr

        spot, vol = np.array([moved.spot[name] for name in names]), 0.25 * math.sqrt(2 / 3)
        d = (np.log(spot.mean(axis=0) / 100) + _RATE) / vol + vol / 2
        call = spot.mean(axis=0) * ndtr(d) - 100 * math.exp(-_RATE) * ndtr(d - vol)
        return call * np.prod(2 * ndtr(np.maximum(np.log(spot / barrier), 0) / 0.25) - 1, axis=0)

    def pricer(moved: hv.Market) -> float:
        return price(*moved.spot.values())

    def losses(valuation: Any, model: Any, side: int) -> Any:
        book = hv.Book([(side, hv.Custom(names, pricer, model=model))])
        return hv.simulate(
            hv.BookLoss(book, market, 10, valuation, age=False), 2**7 if quick else 2**11
        )

    found = []
    for chosen in (model, None):
        misses = []
        for side in (1,) if quick else (1, -1):
            smart, full = (
                losses(hv.Smart(16 if quick else 40, tolerance=0), chosen, side),
                losses("full", None, side),
            )
            misses.append(np.quantile(smart, 0.99) / np.quantile(full, 0.99) - 1)
            spread = np.sqrt(np.mean((smart - full) ** 2)) / full.std()
        found.append(f"{np.abs(misses).max():.2%}; {spread:.1%}")
    measure = "knock-out basket, 40 calls, by the ratio to a model: 99% VaR; RMS of all losses"
    return Row(measure, found[0], "without the model", found[1], "see the errors")
