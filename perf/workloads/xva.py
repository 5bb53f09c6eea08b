"""Nested CVA, after Abbas-Turki."""

import math
from collections.abc import Callable, Iterator

import numpy as np

import hpvar as hv
from hpvar._compute.backends.base import Backend
from hpvar._xva.netting import checked_paths
from hpvar._xva.simulated import LEAST_TO_REGRESS

from .. import xva
from ..baselines import exposure

_AMERICAN_CVA = 0.00212  # long runs of hpvar and of the NumPy baseline agree on it
_DATES_LEFT = np.arange(xva.DATES)[::-1]
_EXPONENTIAL = {"float32": 21, "float64": 31}  # operations
_UNEXERCISED = 0.88  # of the nodes, weighted by their work


def _cva(payoff: str, inner: int) -> Callable[[Backend, int], float]:
    return lambda backend, outer: xva.adjusted(payoff, outer, inner, backend).cva


def american_steps(outer: int, inner: int) -> float:
    """Return the steps of inner paths that hpvar takes for an outer path of the third payoff."""
    paths = np.maximum(xva.problem(inner).inner, LEAST_TO_REGRESS)
    again = min(checked_paths(outer) / outer, 1)
    return float(_UNEXERCISED * (1 + again) * paths @ _DATES_LEFT)


def _solver(count: int, n: int) -> hv.BenchStage:
    rng = np.random.default_rng(0)
    roots, x = rng.standard_normal((count, n, 2 * n)), rng.standard_normal((count, n, 1))
    grams = roots @ roots.swapaxes(1, 2)
    targets = grams @ x
    return hv.BenchStage(
        f"systems of {n}",
        lambda backend, k: hv.solve_batch(grams[:k], targets[:k, :, 0], backend=backend),
        0.0,
        1e-9,
        items=count,
        unit="systems",
        answer=lambda found: np.abs(found.reshape(-1, n, 1) - x[: len(found)]).max(),
        operations=n**3 / 3 + 6 * n**2,  # the factors; then scaling, solving and the residual
        precision="float64",
        reference_items=count // 16,
        baselines=[hv.BenchBaseline("NumPy", lambda _: np.linalg.solve(grams, targets))],
    )


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    outer, few = (2**13, 2**8) if quick else (2**17, 2**11)
    inner = math.isqrt(outer)
    problem = xva.problem(inner)
    steps = xva.STEPS // xva.DATES

    # What is never negative has a CVA of its value times the probability of default.
    [(_, option)] = xva.BOOKS["first"]
    exact = hv.price(option, xva.MARKET, hv.MonteCarlo(2**18)).value * -math.expm1(-xva.HAZARD)
    yield hv.BenchStage(
        "path-dependent CVA",
        _cva("first", inner),
        exact,
        7 * exact / math.sqrt(outer),
        items=outer,
        unit="paths",
        sampled=True,
        operations={
            precision: float(problem.inner @ (4 * steps * _DATES_LEFT + 36 + 4 * exp))
            for precision, exp in _EXPONENTIAL.items()
        },
        reference_items=0,
        baselines=[
            hv.BenchBaseline(
                "NumPy", lambda n: exposure.lookback(problem, n, xva.STEPS)[0], items=few
            )
        ],
    )
    outer = 2**11 if quick else outer
    yield hv.BenchStage(
        "American CVA",
        _cva("third", inner),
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
            hv.BenchBaseline("NumPy", lambda n: exposure.bermudan(problem, n)[0], items=few // 2)
        ],
    )
    yield _solver(2**13 if quick else 2**17, 8)


WORKLOAD = hv.BenchWorkload(
    "xva",
    1,
    _stages,
    "After Abbas-Turki: CVA and TVA of his first and third payoffs, on three assets, 10 dates and "
    "131,072 outer paths (quick: 8,192 and 2,048), and a batch of small regressions.",
)
