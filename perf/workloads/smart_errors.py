"""The errors of Smart Monte Carlo against full revaluation.

The pricers remember their values, so that the many cases and their repeats can share them.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._bench.measuring import Finding

from ..baselines import autocall
from ..problems import data_file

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

    def var(self, book: hv.Book, valuation: str | hv.Smart, with_vol: bool) -> FloatArray:
        """Return one day's historical VaR, with the deals frozen as in the paper."""
        loss = hv.BookLoss(book, self.market, 1, valuation, age=False)
        with warnings.catch_warnings(action="ignore", category=hv.HpvarWarning):
            return hv.var(loss, _LEVELS, hv.Historical(vols=self.vols if with_vol else None)).var


def _history() -> tuple[str, pd.DataFrame]:
    """Return the S&P 500 and the VIX if their folder is named, and otherwise made-up series."""
    if folder := data_file("prices"):
        files = [f"SPX={folder / 'yahoo_sp500.csv'}", f"VIX={folder / 'cboe_vix_daily.csv'}"]
        return "S&P 500", hv.read_prices(files).dropna()["2008-12-31":"2018-12-31"]
    dates = pd.bdate_range("2008-12-31", "2018-12-31")
    z = np.random.default_rng(0).standard_t(4, (len(dates), 2)) @ [[0.007, -0.04], [0.0, 0.03]]
    return "made-up index", pd.DataFrame(np.exp(z.cumsum(axis=0)), dates, ["SPX", "VIX"])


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

    def box(pricer: Callable[[float, float], float], moved: hv.Market) -> float:
        return pricer(round(moved.spot["SPX"], 9), round(moved.vol["SPX"] / market.vol["SPX"], 12))

    note = -1.0, hv.Custom("SPX", partial(box, _note))
    call = _CALLS, hv.Custom("SPX", partial(box, _call))
    greeks = [hv.greeks(each, market) for each in (note[1], _KNOCK_OUT, *_HEDGES)]
    table = np.array([[np.ravel(g.delta)[0], np.ravel(g.gamma)[0]] for g in greeks]).T
    amounts = np.linalg.solve(table[:, 2:], -table[:, :2] @ [note[0], call[0]])
    hedges = list(zip(amounts.tolist(), _HEDGES, strict=True))
    return {
        "autocallable": hv.Book([note]),
        "down-and-out call": hv.Book([call]),
        "hedged book": hv.Book([note, call, *hedges]),
        "rest": hv.Book([call, *hedges]),
    }


def _figures(
    periods: list[_Period], valuation: str | hv.Smart, with_vol: bool
) -> dict[str, FloatArray]:
    """Return each book's VaR, and the autocallable's marginal VaR, as ``[period, level]``."""
    books = [_books(period.market) for period in periods]
    found = {
        name: np.array(
            [p.var(b[name], valuation, with_vol) for p, b in zip(periods, books, strict=True)]
        )
        for name in books[0]
    }
    found["marginal VaR"] = found["hedged book"] - found.pop("rest")
    return found


def strategies(
    case: str, periods: list[_Period], budget: int, with_vol: bool
) -> Iterator[hv.BenchStage]:
    """Set the default beside the paper's strategy, which gets the calls for its Greeks for free."""
    full = _figures(periods, "full", with_vol)

    def run(smart: hv.Smart, checked: list[str], *_: object) -> Finding:
        found = _figures(periods, smart, with_vol)
        worst = {name: np.abs(found[name] / full[name] - 1).max(axis=0) for name in full}
        note = "; ".join(
            f"{name} {at_95:.3%} / {at_99:.3%}" for name, (at_95, at_99) in worst.items()
        )
        return Finding(max(worst[name].max() for name in checked), note)

    name = f"{case}, {'spot and volatility' if with_vol else 'spot'}, {budget} calls"
    ours, paper = hv.Smart(budget, 0), hv.Smart(budget + (7 if with_vol else 1), 0, "paper")
    yield hv.BenchStage(name, partial(run, ours, [*full]), 0.0, 0.01, on_host=True)
    # A hedge cancels all but this strategy's error, so only the two deals can be held to a bound.
    run_paper = partial(run, paper, ["autocallable", "down-and-out call"])
    yield hv.BenchStage(f"{name}, the paper's", run_paper, 0.0, 0.3, on_host=True)


def knock_out_basket(paths: int, trials: int, budget: int) -> Iterator[hv.BenchStage]:
    """Try the ratio to a model, on a call on three assets that ends if any touches its barrier."""
    names, barrier, dates = ["A", "B", "C"], 85.0, 12
    market = hv.Market(dict.fromkeys(names, 100.0), 0.25, _RATE, correlation=0.5)
    root, step = np.linalg.cholesky(market.correlation), 0.25 * math.sqrt(1 / dates)
    z = np.random.default_rng(0).standard_normal((dates, 3, paths))
    moves = np.cumsum((_RATE - 0.25**2 / 2) / dates + step * root @ z, axis=0)

    @cache
    def price(*spot: float) -> float:
        """Simulate, with the chance of a touch between dates from each asset's Brownian bridge."""
        start = np.log(np.array(spot) / barrier)[:, np.newaxis]
        clear = np.maximum(np.concatenate([start + 0 * moves[:1], start + moves]), 0)
        alive = -np.expm1(-2 * clear[1:] * clear[:-1] / step**2)
        payoff = np.maximum(barrier * np.exp(start + moves[-1]).mean(axis=0) - 100, 0)
        return float(math.exp(-_RATE) * np.mean(payoff * alive.prod(axis=(0, 1))))

    def model(moved: hv.Market) -> FloatArray:
        """Multiply a plain call on the mean by each asset's own chance to survive."""
        spot, vol = np.array([moved.spot[name] for name in names]), 0.25 * math.sqrt(2 / 3)
        d = (np.log(spot.mean(axis=0) / 100) + _RATE) / vol + vol / 2
        call = spot.mean(axis=0) * ndtr(d) - 100 * math.exp(-_RATE) * ndtr(d - vol)
        survival = 2 * ndtr(np.maximum(np.log(spot / barrier), 0) / 0.25) - 1
        return np.asarray(call * survival.prod(axis=0))

    def pricer(moved: hv.Market) -> float:
        return price(*moved.spot.values())

    def losses(deal: hv.Custom, valuation: str | hv.Smart, side: int) -> FloatArray:
        loss = hv.BookLoss(hv.Book([(side, deal)]), market, 10, valuation, age=False)
        return hv.simulate(loss, trials)

    plain, guided = hv.Custom(names, pricer), hv.Custom(names, pricer, model=model)
    full = np.array([losses(plain, "full", side) for side in (1, -1)])

    def run(deal: hv.Custom, *_: object) -> Finding:
        smart = np.array([losses(deal, hv.Smart(budget, 0), side) for side in (1, -1)])
        miss = np.abs(np.quantile(smart, 0.99, axis=1) / np.quantile(full, 0.99, axis=1) - 1).max()
        spread = np.sqrt(np.mean((smart[1] - full[1]) ** 2)) / full[1].std()
        return Finding(spread, f"99% VaR, long or short, {miss:.2%}; all losses {spread:.1%}")

    # The answer is the root mean square error over the deviation, which a constant would make 1.
    name = f"knock-out basket, {budget} calls"
    yield hv.BenchStage(name, partial(run, plain), 0.0, 0.2, on_host=True)
    yield hv.BenchStage(f"{name}, with a model", partial(run, guided), 0.0, 1.0, on_host=True)


def stages() -> Iterator[hv.BenchStage]:
    """Yield the stages, at the paper's sizes."""
    source, table = _history()
    starts = [int(table.index.searchsorted(pd.Timestamp(year, 1, 1))) for year in range(2009, 2020)]
    years = [_period(table.iloc[start - 1 : stop]) for start, stop in pairwise(starts)]
    for budget, with_vol in ((20, False), (10, False), (40, True)):
        yield from strategies(f"{source} by year", years, budget, with_vol)
    for with_vol in (False, True):
        yield from strategies(f"{source} in all", [_period(table)], 50, with_vol)
    yield from knock_out_basket(paths=2**12, trials=2**11, budget=40)
