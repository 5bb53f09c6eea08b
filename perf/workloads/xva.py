"""Nested CVA, after Abbas-Turki."""

import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._bench.measuring import Finding
from hpvar._compute.backends.base import Backend
from hpvar._compute.inputs.systems import SOLVERS
from hpvar._xva.netting import checked_paths
from hpvar._xva.simulated import LEAST_TO_REGRESS

from ..baselines import exposure

NAMES, STEPS, DATES = ["A", "B", "C"], 50, 10
VOL, RATE, CORRELATION, HAZARD = 0.2, 0.05, 0.3, 0.1
MARKET = hv.Market(dict.fromkeys(NAMES, 1.0), VOL, RATE, correlation=CORRELATION)
_SECOND_CVA = 0.000706  # from a long run of hpvar
_AMERICAN_CVA = 0.00212  # long runs of hpvar and of the NumPy baseline agree on it
_DATES_LEFT = np.arange(DATES)[::-1]
_EXPONENTIAL = {"float32": 21, "float64": 31}  # operations
_UNEXERCISED = 0.88  # of the nodes, weighted by their work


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


def _terms(first: int) -> exposure.CvaTerms:
    """Return the baseline's terms, with `first` inner paths on the first date."""
    inner = [round(first * (DATES - j) / (DATES - 1)) for j in range(1, DATES + 1)]
    return exposure.CvaTerms(VOL, RATE, CORRELATION, HAZARD, inner)


def _cva(payoff: str, inner: int, backend: Backend, outer: int) -> Finding:
    found = adjusted(payoff, outer, inner, backend)
    note = f"CVA {found.cva:.6f} ± {found.cva_error:.6f}, bias {found.cva_bias:z.6f}"
    return Finding(found.cva, note)


def american_steps(outer: int, inner: int) -> float:
    """Return the steps of inner paths that hpvar takes for an outer path of the third payoff."""
    paths = np.maximum(_terms(inner).inner, LEAST_TO_REGRESS)
    again = min(checked_paths(outer) / outer, 1)
    return float(_UNEXERCISED * (1 + again) * paths @ _DATES_LEFT)


def _systems(name: str, grams: FloatArray, x: FloatArray, tolerance: float) -> hv.BenchStage:
    """Return the stage that solves a batch of systems, whose solutions are `x`."""
    count, n, _ = grams.shape
    targets = grams @ x

    def solve(solver: str, backend: Backend, k: int) -> FloatArray:
        return hv.solve_batch(grams[:k], targets[:k, :, 0], solver, backend=backend)

    others = [name for name in SOLVERS if name != "auto"]
    return hv.BenchStage(
        f"{name} of {n}",
        partial(solve, "auto"),
        0.0,
        tolerance,
        items=count,
        unit="systems",
        answer=lambda found: np.abs(found.reshape(-1, n, 1) - x[: len(found)]).max(),
        operations=n**3 / 3 + 6 * n**2,  # the factors; then scaling, solving and the residual
        precision="float64",
        reference_items=count // 16,
        baselines=[
            hv.BenchBaseline("NumPy", lambda _: np.linalg.solve(grams, targets)),
            *(hv.BenchBaseline(f"hpvar, {s}", partial(solve, s, hv.CPU())) for s in others),
        ],
    )


def _solvers(quick: bool) -> Iterator[hv.BenchStage]:
    rng, count, n = np.random.default_rng(0), 2**13 if quick else 2**17, 8
    roots, x = rng.standard_normal((count, n, 2 * n)), rng.standard_normal((count, n, 1))
    yield _systems("systems", roots @ roots.swapaxes(1, 2), x, 1e-9)

    rng = np.random.default_rng(0)
    for n in (4,) if quick else (4, 8, 16, 32):
        count = (2**16 if quick else 2**21) // n**2
        roots = rng.standard_normal((count, n, n)) * np.logspace(0, -2, n)
        grams = roots @ roots.swapaxes(1, 2) + 1e-6 * np.eye(n)  # condition numbers up to 10⁷
        yield _systems("ill-conditioned systems", grams, rng.standard_normal((count, n, 1)), 1e-5)


def second_payoff(outer: int) -> Iterator[hv.BenchStage]:
    """Yield a stage for each of the paper's counts of inner paths, whose bias is the figure."""
    for inner in (math.isqrt(outer) // DATES, math.isqrt(outer // DATES), math.isqrt(outer)):
        yield hv.BenchStage(
            f"second payoff, {inner} inner paths",
            partial(_cva, "second", inner),
            _SECOND_CVA,
            _SECOND_CVA * (1 / inner + 8 / math.sqrt(outer)),  # what bias is left, and four errors
            items=outer,
            unit="paths",
            on_host=True,
        )


def american_cva(outer: int, inner: int, their_outer: int | None = None) -> hv.BenchStage:
    """Return the stage of the third payoff."""
    return hv.BenchStage(
        "American CVA",
        partial(_cva, "third", inner),
        _AMERICAN_CVA,
        _AMERICAN_CVA * (0.01 + 3 / math.sqrt(outer)),
        items=outer,
        unit="paths",
        sampled=True,
        # A step moves the motion, prices the basket, and adds to the regression.
        operations={
            precision: (15 + 24 + 3 * exp + 35) * american_steps(outer, inner)
            for precision, exp in _EXPONENTIAL.items()
        },
        reference_items=0,
        baselines=[
            hv.BenchBaseline(
                "NumPy", lambda n: exposure.bermudan(_terms(inner), n)[0], items=their_outer
            )
        ],
    )


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    outer, few = (2**13, 2**8) if quick else (2**17, 2**11)
    inner = math.isqrt(outer)
    terms = _terms(inner)
    steps = STEPS // DATES

    # What is never negative has a CVA of its value times the probability of default.
    [(_, option)] = BOOKS["first"]
    exact = hv.price(option, MARKET, hv.MonteCarlo(2**18)).value * -math.expm1(-HAZARD)
    yield hv.BenchStage(
        "path-dependent CVA",
        partial(_cva, "first", inner),
        exact,
        7 * exact / math.sqrt(outer),
        items=outer,
        unit="paths",
        sampled=True,
        operations={
            precision: float(terms.inner @ (4 * steps * _DATES_LEFT + 36 + 4 * exp))
            for precision, exp in _EXPONENTIAL.items()
        },
        reference_items=0,
        baselines=[
            hv.BenchBaseline("NumPy", lambda n: exposure.lookback(terms, n, STEPS)[0], items=few)
        ],
    )
    if not quick:
        yield from second_payoff(outer)
    yield american_cva(2**11 if quick else outer, inner, few // 2)
    yield from _solvers(quick)


WORKLOAD = hv.BenchWorkload(
    "xva",
    1,
    _stages,
    "After Abbas-Turki: CVA and TVA of his three payoffs, on three assets, 10 dates and "
    "131,072 outer paths (quick: 8,192 and 2,048, without the second), and batches of "
    "small regressions.",
)
