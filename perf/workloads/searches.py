"""Tan's searches for VaR, which simulate again at every guess, against one weighted sample."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import hpvar as hv
from hpvar._bench.measuring import Finding, timed
from hpvar._compute.backends.base import Backend

# The settings of his section 4.3: the tail's probability, the range of the search, the miss at
# which it stops, the grid's spacing, and the difference that gives Newton's method its slope.
_P, _LOW, _HIGH, _TOLERANCE, _SPACING, _DIFFERENCE = 0.05, 5.5, 10.0, 1e-4, 1e-4, 0.01
_VAR = 6.27487  # in closed form
_MOST_STEPS = 60
_LAST_STRETCH = 0.004  # of the grid, which is all of it that is run
_TWIST = hv.Importance(strata=1, adapt=False, generator="random")

Excess = Callable[[float], float]
"""The probability beyond a guess, less the one that is wanted."""


def _grid(start: float, excess: Excess) -> float:
    x = start
    while x < _HIGH and excess(x) >= _TOLERANCE:
        x += _SPACING
    return x


def _bisection(excess: Excess) -> float:
    low, high = _LOW, _HIGH
    for _ in range(_MOST_STEPS):
        middle = (low + high) / 2
        if abs(found := excess(middle)) < _TOLERANCE:
            break
        low, high = (middle, high) if found > 0 else (low, middle)
    return middle


def _newton(excess: Excess) -> float:
    x = _LOW
    for _ in range(_MOST_STEPS):
        here = excess(x)
        step = here * _DIFFERENCE / (excess(x + _DIFFERENCE) - here)
        x -= step
        if abs(step) < _TOLERANCE:
            break
    return x


def stages(quick: bool) -> Iterator[hv.BenchStage]:
    """Yield the stage that finds the 95% VaR of one call."""
    trials = 2**15 if quick else 100_000
    book = hv.Book([(1, hv.European("A", "call", 100, 1.0))])
    loss = hv.BookLoss(book, hv.Market({"A": 100}, 0.25, 0.04), 21, drift="risk-neutral")

    def one_sample(backend: Backend, _: int) -> hv.VaRResult[float]:
        return hv.var(loss, 1 - _P, _TWIST, trials, backend=backend)

    def excess(x: float) -> float:
        return hv.tail_probability(loss, x, _TWIST, trials, backend="cpu").value - _P

    def search(how: Callable[[Excess], float], _: int) -> Finding:
        counted = cache(excess)
        found = how(counted)
        return Finding(found, f"{found:.4f} from {counted.cache_info().misses} samples")

    def grid(start: float, _: int) -> Finding:
        seconds, found = timed(partial(_grid, start, excess))
        taken, needed = (round((found - first) / _SPACING) + 1 for first in (start, _LOW))
        return Finding(found, f"{found:.4f} from {needed:,} samples", seconds * needed / taken)

    yield hv.BenchStage(
        "search for VaR",
        one_sample,
        _VAR,
        4 * one_sample(hv.CPU(), 1).var_error + 0.002,  # a search may stop that far off
        answer=lambda found: Finding(found.var, f"{found.var:.4f} ± {found.var_error:.4f}"),
        baselines=[
            hv.BenchBaseline("grid, scaled", partial(grid, _bisection(excess) - _LAST_STRETCH)),
            hv.BenchBaseline("bisection", partial(search, _bisection)),
            hv.BenchBaseline("Newton", partial(search, _newton)),
        ],
        on_host=True,
    )
