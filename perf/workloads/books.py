"""Full revaluation and nested simulation of option books, against chunked NumPy."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._bench.measuring import Finding
from hpvar._compute.backends.base import Backend

from .. import book_problems
from ..baselines import books
from ..problems import FactorModel, data_file

RATE, DAYS, CONFIDENCE = 0.025, 10, 0.99
_PILOT_TRIALS = 2**14


def book_loss(
    book: hv.Book, prices: pd.DataFrame, vols: pd.DataFrame | None = None, valuation: str = "full"
) -> hv.BookLoss:
    """Return the loss over ten days, on the sample covariance of the prices.

    It takes a copy of the book, so that nothing is known from an earlier run.
    """
    return hv.BookLoss(
        hv.Book(book, ids=book.ids), hv.Market.from_prices(prices, RATE, vols=vols), DAYS, valuation
    )


def arrays(book: hv.Book, prices: pd.DataFrame) -> tuple[books.BookArrays, FloatArray, FloatArray]:
    """Return the book, today's prices and the daily log returns, as the baseline takes them."""
    table = prices.to_numpy()
    return books.arrays(book, list(prices.columns)), table[-1], np.diff(np.log(table), axis=0)


def expansion(book: hv.Book, prices: pd.DataFrame) -> tuple[FactorModel, float]:
    """Return the sensitivities and the theta of `book_loss`, found without hpvar."""
    return books.expansion(*arrays(book, prices), RATE, DAYS)


def full_revaluation(assets: int, trials: int) -> hv.BenchStage:
    """Return the stage that revalues a book, checked by the mean and the deviation of its loss."""
    mixed, prices = book_problems.option_book(assets)
    book = hv.Book(  # options bought dear, so that the mean is far from zero
        (abs(n), replace(each, vol=0.6)) if isinstance(each, hv.European) else (n, each)
        for n, each in mixed
    )
    given, loss = arrays(book, prices), book_loss(book, prices)
    shared = 2 * loss._model(1).panels.size + 39 * assets  # to correlate the moves, and apply them
    theirs = partial(books.full_revaluation, *given, RATE, DAYS)
    return hv.BenchStage(
        "full revaluation",
        lambda backend, count: hv.simulate(loss, count, backend=backend),
        exact := books.moments(*given, RATE, DAYS),
        4.5 * exact[1] / math.sqrt(trials),
        items=trials,
        unit="scenarios",
        sampled=True,
        answer=lambda losses: [losses.mean(), losses.std()],
        operations={"float32": shared + 4 * 61 * assets, "float64": shared + 4 * 130 * assets},
        reference_items=trials // 32,
        baselines=[hv.BenchBaseline("NumPy", theirs, items=trials // 8)],
    )


def var_stage(
    name: str, book: hv.Book, prices: pd.DataFrame, trials: int, vols: pd.DataFrame | None = None
) -> hv.BenchStage:
    """Return the stage that goes from the prices to VaR, checked by importance sampling."""

    def run(backend: Backend, count: int) -> Finding:
        result = hv.var(book_loss(book, prices, vols), CONFIDENCE, trials=count, backend=backend)
        return with_error(result.var, result.var_error)

    loss = book_loss(book, prices, vols)
    known, plain = (hv.var(loss, CONFIDENCE, m, _PILOT_TRIALS) for m in ("importance", "random"))
    error = math.hypot(known.var_error, plain.var_error * math.sqrt(_PILOT_TRIALS / trials))
    return hv.BenchStage(
        name, run, known.var, 5 * error, items=trials, unit="scenarios", on_host=True
    )


def with_error(var: float, error: float) -> Finding:
    """Note a VaR's relative error beside it."""
    return Finding(var, f"standard error {100 * error / var:.2g}%")


def var_of(simulate: Callable[[int], FloatArray], trials: int) -> Finding:
    """Select the VaR of independent losses, between the quantiles that are two errors away."""
    step = 2 * math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / trials)
    low, var, high = np.quantile(simulate(trials), CONFIDENCE + np.array([-step, 0, step]))
    return with_error(var, (high - low) / 4)


def large_book(quick: bool) -> tuple[str, hv.Book, pd.DataFrame, int]:
    """Return the real book if its folder is named, or else a made-up one, with its scenarios."""
    assets, trials = (10, 2**13) if quick else (503, 2**16)
    if not quick and (folder := data_file(".")):
        kind, book = "real book", hv.read_book(folder / "books" / "sp500_options.csv")
        prices = hv.read_prices(folder / "prices" / "sp500_wide_2018_joined.csv")
        prices = prices[list(book.underlyings)]
    else:
        kind, (book, prices) = "made-up book", book_problems.option_book(assets)
    return kind, book, prices, trials


def _whole_jobs(quick: bool) -> Iterator[hv.BenchStage]:
    kind, book, prices, trials = large_book(quick)
    theirs = partial(books.full_revaluation, *arrays(book, prices), RATE, DAYS)
    rival = hv.BenchBaseline("NumPy", partial(var_of, theirs))
    yield replace(var_stage(f"{kind}, VaR", book, prices, trials), baselines=[rival])
    vols = book_problems.implied_vols(prices)
    positions, spot, returns = arrays(book, prices)
    both = np.hstack([returns, np.diff(np.log(vols.to_numpy()), axis=0)])
    theirs = partial(books.full_revaluation, positions, spot, both, RATE, DAYS)
    rival = hv.BenchBaseline("NumPy", partial(var_of, theirs))
    yield replace(
        var_stage(f"{kind}, moving volatilities", book, prices, trials, vols), baselines=[rival]
    )
    larger = book_problems.repeated(book, 10)
    yield var_stage(f"{kind}, ten times the positions", larger, prices, trials)
    yield var_stage(f"{kind}, ten times the scenarios", book, prices, 10 * trials)


def _nested(paths: int) -> hv.BenchStage:
    loss = book_problems.nested_basket(paths)
    theirs = partial(books.nested, book_problems.BASKET, book_problems.BASKET_VALUE, inner=paths)
    return hv.BenchStage(
        "nested basket",
        lambda backend, outer: hv.simulate(loss, outer, backend=backend),
        book_problems.BASKET_VAR,
        25 / math.sqrt(paths),
        items=paths,
        unit="scenarios",
        sampled=True,
        answer=lambda losses: np.quantile(losses, 0.95),
        operations=62 * paths,
        reference_items=2**7,
        baselines=[hv.BenchBaseline("NumPy, every path", theirs)],
    )


def stages(quick: bool) -> Iterator[hv.BenchStage]:
    """Yield the stages that revalue a book."""
    yield full_revaluation(*((50, 2**15) if quick else (503, 2**16)))
    yield from _whole_jobs(quick)
    yield _nested(2**10 if quick else 2**12)
