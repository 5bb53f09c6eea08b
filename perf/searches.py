"""Tan's searches for VaR, which simulate again at every guess, against one weighted sample."""

from collections.abc import Callable
from functools import partial

import hpvar as hv

from .harness import Row, compare, race, require_close

# The settings of his section 4.3.
_P, _LOW, _HIGH, _TOLERANCE, _GRID, _DIFFERENCE = 0.05, 5.5, 10.0, 1e-4, 1e-4, 0.01
_VAR = 6.27487
_MOST_STEPS = 60
_TWIST = hv.Importance(strata=1, adapt=False, generator="random")

Excess = Callable[[float], float]
"""The probability beyond a guess, less the one that is wanted."""


def _grid(excess: Excess, start: float, steps: int) -> float:
    guesses = (start + _GRID * step for step in range(steps))
    return next((x for x in guesses if excess(x) < _TOLERANCE), start + _GRID * steps)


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


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    trials, steps, repeats = (2**15, 2, 1) if quick else (100_000, 40, 5)
    book, market = (
        hv.Book([(1, hv.European("A", "call", 100, 1.0))]),
        hv.Market({"A": 100}, 0.25, 0.04),
    )
    loss, calls = hv.BookLoss(book, market, 21, drift="risk-neutral"), {}

    def search(name: str, how: Callable[[Excess], float]) -> float:
        calls[name] = 0

        def excess(x: float) -> float:
            calls[name] += 1
            return hv.tail_probability(loss, x, _TWIST, trials, backend="cpu").value - _P

        return how(excess)

    searches: dict[str, Callable[[Excess], float]] = {
        "grid": partial(_grid, start=_LOW, steps=steps),
        "bisection": _bisection,
        "Newton": _newton,
    }
    runners: dict[str, Callable[[], float]] = {
        name: partial(search, name, how) for name, how in searches.items()
    }
    one = hv.var(loss, 1 - _P, _TWIST, trials, backend="cpu")
    runners["one"] = lambda: hv.var(loss, 1 - _P, _TWIST, trials, backend="cpu").var
    times = race(runners, repeats)

    # The grid is timed on its first points. Its last ones say how many it would take.
    whole = round((search("end", partial(_grid, start=one.var - 0.005, steps=200)) - _LOW) / _GRID)
    measure = f"VaR from one weighted sample of {trials:,}: {one.var:.4f} ± {one.var_error:.4f}"
    rows = [
        compare(
            measure, times["one"], f"grid, {whole:,} samples", times["grid"].seconds * whole / steps
        )
    ]
    for name in ("bisection", "Newton"):
        require_close(name, times[name].value, _VAR, 4 * one.var_error + 0.002)
        found = f"{name}, {calls[name]} samples: {times[name].value:.4f}"
        rows.append(compare("the same", times["one"], found, times[name]))
    require_close("One sample", one.var, _VAR, 4 * one.var_error)
    return "Searches for the 95% VaR of one call.", rows
