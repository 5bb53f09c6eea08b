"""Smart Monte Carlo, after Dash and Zhang."""

import math
from collections.abc import Iterator
from functools import partial
from statistics import NormalDist

import hpvar as hv
from hpvar._compute.backends.base import Backend

from ..baselines import autocall
from . import smart_errors

_VOL, _RATE, _DAYS = 0.15, 0.02, 10


def _note(market: hv.Market) -> float:
    return autocall.value(market.spot["A"], _VOL, _RATE)


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    book, market = hv.Book([(1, hv.Custom("A", _note))]), hv.Market({"A": 1.0}, _VOL, _RATE)
    fall = NormalDist(0, _VOL * math.sqrt(_DAYS / 252)).inv_cdf(0.01)
    exact = _note(market) - _note(hv.Market({"A": math.exp(fall)}, _VOL))  # it rises with the price
    trials = 2**18 if quick else 2**20

    def smart() -> hv.BookLoss:
        return hv.BookLoss(book, market, _DAYS, hv.Smart(20, tolerance=0), age=False)

    def run(loss: hv.BookLoss, backend: Backend, count: int) -> float:
        return hv.var(loss, trials=count, backend=backend).var

    check, fitted = (exact, 3 * exact / math.sqrt(trials)), smart()
    run(fitted, hv.CPU(), 2**13)
    yield hv.BenchStage(
        "20 calls, and VaR", lambda b, _: run(smart(), b, trials), *check, on_host=True
    )
    yield hv.BenchStage(
        "VaR from the table",
        partial(run, fitted),
        *check,
        items=trials,
        unit="scenarios",
        sampled=True,
        operations=40,
        precision="float64",
        reference_items=trials // 8,
    )
    if not quick:
        yield from smart_errors.stages()


WORKLOAD = hv.BenchWorkload(
    "smart",
    1,
    _stages,
    "After Dash and Zhang: the 99% VaR of an autocallable from 20 calls to its pricer, over "
    "1,048,576 scenarios (quick: 262,144). It is checked by repricing at the exact quantile. "
    "The full run adds the errors against full revaluation, over ten years of moves of an "
    "index and on a knock-out basket. Their times leave out the pricers.",
)
