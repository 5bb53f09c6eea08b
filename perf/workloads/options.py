"""Pricing, option books, nested simulation and the deep tail, after Tan."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Backend

from .. import book_problems, problems
from ..baselines import books, pricing
from ..pricing import PUT, PUT_VALUE

_RATE, _DAYS = 0.025, 10
# A put's value by its spot, from QuantLib's high-precision engine.
_AMERICAN = {20: 20.0, 24: 16.127762, 28: 12.991148, 32: 10.501195, 36: 8.514185, 44: 5.646731}


def _europeans(size: int) -> hv.BenchStage:
    rng = np.random.default_rng(0)
    spot, vol = 100 * np.exp(rng.normal(0, 0.2, size)), rng.uniform(0.1, 0.5, size)
    call, market = hv.European("A", "call", 100, 1.0), hv.Market({"A": 100.0}, 0.25, 0.04)
    scenarios = hv.Scenarios({"A": spot}, {"A": vol})
    plain = partial(pricing.black_scholes_call, spot, 100.0, 1.0, vol, 0.04)
    return hv.BenchStage(
        "Europeans",
        lambda backend, _: hv.price(call, market, scenarios=scenarios, backend=backend).value,
        plain(),
        1e-10,
        items=size,
        unit="values",
        operations=160,
        precision="float64",
        baselines=[hv.BenchBaseline("NumPy", lambda _: plain())],
    )


def _american(size: int) -> hv.BenchStage:
    # Too volatile for the table that AVX-512 has of Europeans, so all backends do the same work.
    put, market = hv.American("A", "put", 40, 2.0), hv.Market({"A": 36.0}, 0.4, 0.06)
    which = np.random.default_rng(0).integers(len(_AMERICAN), size=size)
    spots, values = np.array([*_AMERICAN.items()])[which].T
    scenarios = hv.Scenarios({"A": spots})
    return hv.BenchStage(
        "one American",
        lambda backend, _: hv.price(put, market, scenarios=scenarios, backend=backend).value,
        values,
        4e-4,
        items=size,
        unit="values",
        operations=158 + 20 + 7 + 3,  # the European, a logarithm, the cubic, and their sum
        precision="float64",
    )


def _bermudan(paths: int) -> hv.BenchStage:
    put = hv.Bermudan("A", "put", PUT.strike, 1.0, PUT.dates)
    market = hv.Market({"A": PUT.spot}, PUT.vol, PUT.rate)

    def run(backend: Backend, count: int) -> float:
        pricer = hv.LongstaffSchwartz(count, fit_paths=count)
        return hv.price(put, market, pricer, backend=backend).value

    def quantlib(count: int) -> float:
        return pricing.quantlib_longstaff_schwartz(PUT, count)[0]

    return hv.BenchStage(
        "Longstaff–Schwartz",
        run,
        PUT_VALUE,
        13 / math.sqrt(paths),
        items=paths,
        unit="paths",
        sampled=True,
        operations=PUT.dates * (104 + 54),  # on each date, to fit and to price
        reference_items=paths // 16,
        baselines=[hv.BenchBaseline("QuantLib", quantlib, items=paths // 16, requires="QuantLib")],
    )


def full_revaluation(assets: int, trials: int) -> hv.BenchStage:
    """Return the stage that revalues a book, checked by the mean and the deviation of its loss."""
    mixed, prices = book_problems.option_book(assets)
    book = hv.Book(  # options bought dear, so that the mean is far from zero
        (abs(n), replace(each, vol=0.6)) if isinstance(each, hv.European) else (n, each)
        for n, each in mixed
    )
    table = prices.to_numpy()
    arrays = books.arrays(book, list(prices.columns)), table[-1], np.diff(np.log(table), axis=0)
    loss = hv.BookLoss(book, hv.Market.from_prices(prices, _RATE), _DAYS)
    shared = 2 * loss._model(1).panels.size + 39 * assets
    theirs = partial(books.full_revaluation, *arrays, _RATE, _DAYS)
    return hv.BenchStage(
        "full revaluation",
        lambda backend, count: hv.simulate(loss, count, backend=backend),
        exact := books.moments(*arrays, _RATE, _DAYS),
        4.5 * exact[1] / math.sqrt(trials),
        items=trials,
        unit="scenarios",
        sampled=True,
        answer=lambda losses: [losses.mean(), losses.std()],
        operations={"float32": shared + 4 * 61 * assets, "float64": shared + 4 * 130 * assets},
        reference_items=trials // 32,
        baselines=[hv.BenchBaseline("NumPy", theirs, items=trials // 8)],
    )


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
        baselines=[hv.BenchBaseline("NumPy", theirs, items=paths // 4)],
    )


def _deep_tail(trials: int) -> hv.BenchStage:
    loss = hv.DeltaGamma(*problems.dense_delta_gamma(100))

    def run(backend: Backend, count: int) -> Any:
        return hv.var(loss, 1 - 1e-6, "importance", count, backend=backend).var

    exact: FloatArray = hv.var(loss, [1 - 1e-6], "exact").var
    return hv.BenchStage(
        "importance sampling",
        run,
        exact.item(),
        exact.item() / math.sqrt(trials),
        items=trials,
        unit="trials",
        sampled=True,
        operations=100 * (6 + 2 * 6) + 75,
        reference_items=2**13,
    )


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    yield _europeans(200_000 if quick else 1_000_000)
    yield _american(100_000 if quick else 1_000_000)
    yield _bermudan(2**14 if quick else 100_000)
    yield full_revaluation(*((50, 2**15) if quick else (503, 2**16)))
    yield _nested(2**10 if quick else 2**12)
    yield _deep_tail(2**16 if quick else 2**20)


WORKLOAD = hv.BenchWorkload(
    "options",
    1,
    _stages,
    "After Tan: Europeans by spot and volatility; one American by spot; a put with 50 dates; a "
    "book of 2,515 positions (quick: 250), checked by the mean and deviation of its loss; the 95% "
    "VaR of a five-asset basket on 4,096 × 4,096 paths (quick: 1,024 × 1,024); and the VaR at a "
    "probability of one in a million.",
)
