"""What risk reports ask of one option book: Americans, attribution, a small error, backtests."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._bench.measuring import Finding
from hpvar._compute.backends.base import Backend

from .. import book_problems
from ..baselines import book_jobs as baseline
from ..baselines import books, pricing
from .books import (
    CONFIDENCE,
    DAYS,
    RATE,
    arrays,
    book_loss,
    large_book,
    var_of,
    var_stage,
    with_error,
)

_TOLERANCE, _WINDOW = 0.001, 130


def _revaluer(
    book: hv.Book, prices: pd.DataFrame, vols: pd.DataFrame | None = None
) -> books.Revaluer:
    positions, spot, returns = arrays(book, prices)
    if vols is not None:
        returns = np.hstack([returns, np.diff(np.log(vols.to_numpy()), axis=0)])
    return books.Revaluer.of(positions, spot, returns, RATE, DAYS)


def _quantlib(spot: FloatArray, vol: FloatArray, rate: FloatArray) -> FloatArray:
    return pricing.quantlib_american(1.0, 0.0, "fastScheme")(spot, vol, rate)


def _own_pricer(spot: FloatArray, vol: FloatArray, rate: FloatArray) -> FloatArray:
    market, put = hv.Market({"A": 1.0}, vol.item(), rate.item()), hv.American("A", "put", 1.0, 1.0)
    return hv.price(put, market, scenarios=hv.Scenarios({"A": spot})).value


def _americans(book: hv.Book, prices: pd.DataFrame, trials: int) -> Iterator[hv.BenchStage]:
    americans = book_problems.as_americans(book)
    for name, vols in (
        ("Americans", None),
        ("Americans, moving volatilities", book_problems.implied_vols(prices)),
    ):
        theirs = partial(baseline.american_losses, _revaluer(book, prices, vols), _quantlib)
        rival = hv.BenchBaseline("QuantLib's tables", partial(var_of, theirs), requires="QuantLib")
        yield replace(var_stage(name, americans, prices, trials, vols), baselines=[rival])

    def by_greeks(*_: object) -> float:
        loss = book_loss(americans, prices, valuation="delta-gamma")
        return hv.var(loss, CONFIDENCE, "exact").var

    greeks = partial(baseline.american_delta_gamma, _revaluer(book, prices))
    rival = hv.BenchBaseline(
        "QuantLib's bumps", lambda _: greeks(_quantlib, CONFIDENCE), requires="QuantLib"
    )
    known = greeks(_own_pricer, CONFIDENCE)
    yield hv.BenchStage(
        "Americans, delta-gamma", by_greeks, known, 0.002 * known, baselines=[rival], on_host=True
    )


def _attribution(
    name: str, by: str, book: hv.Book, prices: pd.DataFrame, trials: int
) -> hv.BenchStage:
    """Return a stage whose answer is the slope of its components against those of a longer run."""
    kinds = [isinstance(each, hv.Spot) for _, each in book]
    options = [name for name, is_share in zip(book.ids, kinds, strict=True) if not is_share]
    names = options if by == "position" else list(prices.columns)

    def run(backend: Backend | str, count: int, seed: int = 0) -> FloatArray:
        result = hv.var(
            book_loss(book, prices), CONFIDENCE, "sobol", count, seed, backend, attribution=by
        )
        assert result.attribution is not None
        return result.attribution["component_var"][names].to_numpy()

    known, market = run("cpu", 4 * trials, seed=1), _revaluer(book, prices)
    theirs = hv.BenchBaseline(
        "NumPy",
        lambda count: baseline.components(market, by == "factor", CONFIDENCE, count)[: len(names)],
    )
    return hv.BenchStage(
        name,
        run,
        1.0,
        0.2,
        items=trials,
        unit="scenarios",
        answer=lambda found: found @ known / (known @ known),
        baselines=[theirs],
        on_host=True,
    )


def _importance(
    book: hv.Book, prices: pd.DataFrame, trials: int, tolerance: float
) -> Iterator[hv.BenchStage]:
    def run(backend: Backend, **size: Any) -> Finding:
        result = hv.var(book_loss(book, prices), CONFIDENCE, "importance", backend=backend, **size)
        return with_error(result.var, result.var_error)

    plain = hv.var(loss := book_loss(book, prices), CONFIDENCE, trials=16 * trials)
    theirs = partial(
        baseline.importance, _revaluer(book, prices), arrays(book, prices)[2], CONFIDENCE
    )
    stage = hv.BenchStage(
        "importance",
        lambda backend, count: run(backend, trials=count),
        plain.var,
        6 * plain.var_error,
        items=trials,
        unit="scenarios",
        baselines=[hv.BenchBaseline("NumPy, without strata", theirs)],
        on_host=True,
    )
    yield stage
    # Sobol points are charged only the trials that would just reach the tolerance.
    needed = math.ceil(16 * trials * (plain.var_error / plain.var / tolerance) ** 2)
    sobol = hv.BenchBaseline(
        "hpvar, sobol",
        lambda count: hv.var(loss, CONFIDENCE, trials=count).var,
        items=min(4 * trials, needed),
    )
    yield replace(
        stage,
        name=f"importance, to {tolerance:.1%}",
        run=lambda backend, _: run(backend, tolerance=tolerance),
        items=needed,
        unit="plain scenarios' worth",
        sampled=True,
        baselines=[sobol],
    )


def _backtest(book: hv.Book, prices: pd.DataFrame) -> hv.BenchStage:
    def run(backend: Backend, _: int) -> list[float]:
        table = hv.backtest(
            hv.Book(book), prices, CONFIDENCE, window=_WINDOW, rate=RATE, backend=backend
        ).table
        return [table["var"].mean(), table["loss"].mean()]

    theirs = partial(
        baseline.backtest, arrays(book, prices)[0], prices.to_numpy(), RATE, _WINDOW, CONFIDENCE
    )
    known = theirs()
    return hv.BenchStage(
        "backtest",
        run,
        known,
        1e-8 * known[0],
        items=len(prices) - 1 - _WINDOW,
        unit="days",
        baselines=[hv.BenchBaseline("NumPy", lambda _: theirs())],
        on_host=True,
    )


def _what_if(book: hv.Book, prices: pd.DataFrame, trials: int) -> Iterator[hv.BenchStage]:
    asset, loss = prices.columns[0], book_loss(book, prices)
    trade = hv.Book([(-50_000, hv.European(asset, "put", prices[asset].iloc[-1], 0.5, vol=0.3))])

    def run(make: Callable[[], hv.BookLoss], backend: Backend, count: int) -> Finding:
        result = hv.incremental_var(make(), trade, CONFIDENCE, trials=count, backend=backend)
        return Finding(result.var_change, f"standard error {result.var_error:,.0f}")

    before, after = (
        hv.var(book_loss(each, prices), CONFIDENCE, "importance", 4 * trials)
        for each in (book, book + trade)
    )
    error = hv.incremental_var(loss, trade, CONFIDENCE, "random", trials).var_error
    theirs = partial(baseline.change, _revaluer(book, prices), _revaluer(trade, prices), CONFIDENCE)
    stage = hv.BenchStage(
        "a trade",
        partial(run, partial(book_loss, book, prices)),
        after.var - before.var,
        5 * math.hypot(error, before.var_error, after.var_error),
        items=trials,
        unit="scenarios",
        baselines=[hv.BenchBaseline("NumPy", theirs)],
        on_host=True,
    )
    yield stage
    yield replace(stage, name="a further trade", run=partial(run, lambda: loss), baselines=[])


def _jobs(book: hv.Book, prices: pd.DataFrame, trials: int, quick: bool) -> Iterator[hv.BenchStage]:
    yield var_stage("Europeans", book, prices, trials)
    yield from _americans(book, prices, trials)
    for by in ("position",) if quick else ("position", "factor"):
        yield _attribution(f"attribution by {by}", by, book, prices, trials)
    if not quick:
        larger, size = book_problems.repeated(book, 10), "ten times the positions"
        yield var_stage(f"Americans, {size}", book_problems.as_americans(larger), prices, trials)
        yield replace(
            _attribution(f"attribution, {size}", "position", larger, prices, trials), baselines=[]
        )
    yield from _importance(book, prices, trials, 10 * _TOLERANCE if quick else _TOLERANCE)
    yield _backtest(book, prices.iloc[-_WINDOW - 12 :] if quick else prices)
    yield from _what_if(book, prices, trials)


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    kind, book, prices, trials = large_book(quick)
    return (
        replace(stage, name=f"{kind}, {stage.name}") for stage in _jobs(book, prices, trials, quick)
    )


WORKLOAD = hv.BenchWorkload(
    "book-jobs",
    1,
    _stages,
    "The 99% VaR of a book of 2,515 positions on 65,536 scenarios (quick: 50 on 8,192): with its "
    "options as Americans, with attribution, by importance sampling, in a backtest, and with a "
    "trade added. Each job starts from the prices.",
)
