"""Nested CVA on Abbas-Turki's three payoffs, and the solvers of small systems."""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine, threads
from hpvar._compute.backends.base import Backend
from hpvar._compute.inputs.systems import SOLVERS, Outcome

from .baselines import exposure
from .harness import Row, compare, in_new_process, race, require_close

NAMES, STEPS, DATES = ["A", "B", "C"], 50, 10
VOL, RATE, CORRELATION, HAZARD = 0.2, 0.05, 0.3, 0.1
MARKET = hv.Market(dict.fromkeys(NAMES, 1.0), VOL, RATE, correlation=CORRELATION)
_MEMORY = """
from hpvar.perf import harness, xva
xva.adjusted("second", {outer})
print(harness.peak_megabytes())
"""


def _on_maximum(first: float) -> hv.Lookback:
    return hv.Lookback(NAMES, "call", 1.0, STEPS, weights=[first, 1 - first, 0])


BOOKS = {
    "first": hv.Book([(1, _on_maximum(0.5))]),
    "second": hv.Book([(1, _on_maximum(0.3)), (-1, _on_maximum(0.7))]),
    "third": hv.Book([(1, hv.BermudanBasket(NAMES, "put", 1.0, 1.0, dates=DATES))]),
}


def adjusted(
    payoff: str, outer: int, inner: int | None = None, backend: str | Backend = "cpu"
) -> hv.XVAResult:
    """Run one of the paper's payoffs, with no recovery and a borrowing spread of 2%."""
    terms = hv.Credit(HAZARD, recovery=0.0), None, hv.Funding(0.02)
    with warnings.catch_warnings(action="ignore", category=hv.HpvarWarning):
        return hv.xva(BOOKS[payoff], MARKET, *terms, outer=outer, inner=inner, backend=backend)


def problem(first: int) -> exposure.Problem:
    """Return the baseline's terms, with `first` inner paths on the first date."""
    inner = [round(first * (DATES - j) / (DATES - 1)) for j in range(1, DATES + 1)]
    return exposure.Problem(VOL, RATE, CORRELATION, HAZARD, inner)


def _nested(outer: int, few: int, repeats: int) -> list[Row]:
    first = math.isqrt(outer)
    baselines: dict[str, Callable[[], tuple[float, ...]]] = {
        "first": partial(exposure.lookback, problem(first), few, STEPS),
        "third": partial(exposure.bermudan, problem(first), few),
    }

    def ours(payoff: str) -> tuple[float, ...]:
        result = adjusted(payoff, outer)
        return result.cva, result.cva_error, result.cva_bias

    rows = []
    for payoff, baseline in baselines.items():
        runners: dict[str, Callable[[], tuple[float, ...]]]
        runners = {"hpvar": partial(ours, payoff), "NumPy": baseline}
        times = race(runners, repeats)
        (cva, error, bias), (theirs, their_error) = (timed.value for timed in times.values())
        # The baseline leaves its bias in.
        require_close("NumPy's CVA", theirs, cva + bias, 4 * math.hypot(error, their_error))
        measure = f"{payoff} payoff: CVA {cva:.6f} ± {error:.6f}, bias {bias:z.6f}"
        scaled = times["NumPy"].seconds * outer / few
        rows.append(compare(measure, times["hpvar"], "chunked NumPy", scaled))
    for paths in (max(first // DATES, 2), math.isqrt(outer // DATES), first):
        timed = race({"second": partial(adjusted, "second", outer, paths)}, 1)["second"]
        found = timed.value
        figures = f"CVA {found.cva:.6f} ± {found.cva_error:.6f}, bias {found.cva_bias:.6f}"
        rows.append(Row(f"second payoff, M₁ = {paths}: {figures}", str(timed)))
    return rows


def _solvers(sizes: tuple[int, ...], entries: int, repeats: int) -> list[Row]:
    rows, rng = [], np.random.default_rng(0)
    for n in sizes:
        count = entries // n**2
        roots = rng.standard_normal((count, n, n)) * np.logspace(0, -2, n)
        grams, x = roots @ roots.swapaxes(1, 2), rng.standard_normal((count, n, 1))
        grams += 1e-6 * np.eye(n)
        targets = grams @ x
        with host_engine(work=2**30) as engine:
            runners: dict[str, Callable[[], FloatArray]] = {
                name: partial(engine.solve, grams, targets[..., 0], name) for name in SOLVERS
            }
            times = race(runners | {"NumPy": partial(np.linalg.solve, grams, targets)}, repeats)
        rival = times.pop("NumPy")
        baseline = f"`numpy.linalg.solve` (error {np.abs(rival.value - x).max():.0e})"
        for name, timed in times.items():
            error = np.abs(timed.value[:, :-1] - x[..., 0]).max()
            require_close(name, error + (timed.value[:, -1] >= Outcome.FAILED).sum(), 0, 1e-5)
            measure = f"{count:,} systems of {n}, {name} (error {error:.0e})"
            rows.append(compare(measure, timed, baseline, rival))
    return rows


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    outer, few, repeats = (2**10, 2**9, 1) if quick else (2**17, 2**12, 3)
    title = (
        f"{outer:,} outer paths, {DATES} dates, {STEPS} steps and M₁ = √M₀, on "
        f"{threads.default_count()} threads."
    )
    rows = _nested(outer, few, repeats)
    [peak] = in_new_process(_MEMORY.format(outer=outer))
    rows.append(Row("peak memory, second payoff", f"{peak:.0f} MB"))
    return title, rows + (_solvers((4,), 2**10, 1) if quick else _solvers((4, 8, 16, 32), 2**21, 3))
