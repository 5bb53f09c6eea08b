"""The methods for the deep tail, against each other and against plain sampling."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import hpvar as hv
from hpvar._bench.measuring import Finding
from hpvar._compute.backends.base import Backend

from ..book_problems import SHORT_OPTIONS_VAR, short_options
from ..problems import dense_delta_gamma

_METHODS: dict[str, str | hv.Importance] = {
    "importance": "importance",
    "importance, 40 strata, random": hv.Importance(strata=40, generator="random"),
    "importance, twist alone, random": hv.Importance(strata=1, generator="random"),
    **{name: name for name in ("random", "sobol", "splitting", "stochastic-approximation")},
}
_TIMED_LEVEL = 0.999
_FEWEST = 2**13  # trials that are worth halving
_LEAST_ERROR = 5e-4  # of a probability, relative to it: the losses are in float32


def _one_in_a_million(trials: int) -> hv.BenchStage:
    loss = hv.DeltaGamma(*dense_delta_gamma(100))

    def run(backend: Backend, count: int) -> float:
        return hv.var(loss, 1 - 1e-6, "importance", count, backend=backend).var

    exact = hv.var(loss, 1 - 1e-6, "exact").var
    return hv.BenchStage(
        "importance sampling",
        run,
        exact,
        exact / math.sqrt(trials),
        items=trials,
        unit="trials",
        sampled=True,
        operations=100 * (6 + 2 * 6) + 75,
        reference_items=2**13,
    )


def _each_method(
    name: str, expected: float, tolerance: float, run: Callable[[str, int], Finding]
) -> hv.BenchStage:
    """Return a stage that gives ``run(method, items)`` to "importance", and then to the others."""
    ours, *others = _METHODS
    rivals = [hv.BenchBaseline(f"hpvar, {method}", partial(run, method)) for method in others]
    return hv.BenchStage(
        name, lambda _, items: run(ours, items), expected, tolerance, baselines=rivals, on_host=True
    )


def variance_ratios(confidence: float, trials: int, seeds: int) -> hv.BenchStage:
    """Set p(1 − p) over the variance of the tail's probability p, for each valuation.

    The answer is the miss in standard errors, since the ratio is only as good as those errors.
    """
    loss, var, p = short_options(), SHORT_OPTIONS_VAR[confidence], 1 - confidence

    def run(name: str, _: int) -> Finding:
        method = _METHODS[name]
        found = [hv.tail_probability(loss, var, method, trials, s, "cpu") for s in range(seeds)]
        error = math.hypot(*(each.error for each in found)) / seeds
        miss = np.mean([each.value for each in found]) - p
        ratio = p * (1 - p) / np.mean([each.error**2 * (each.trials or 0) for each in found])
        return Finding(miss / (error + _LEAST_ERROR * p), f"variance ratio {ratio:,.1f}")

    return _each_method(f"beyond the {100 * confidence:g}% VaR", 0.0, 4.0, run)


def _var(name: str, trials: int | None, tolerance: float | None = None) -> hv.VaRResult[float]:
    loss, method = short_options(), _METHODS[name]
    return hv.var(loss, _TIMED_LEVEL, method, trials, backend="cpu", tolerance=tolerance)


def _enough_trials(name: str, tolerance: float) -> int:
    """Return the trials that reach a relative error, which a run to that tolerance overshoots."""
    met, error = _var(name, None, tolerance), tolerance * SHORT_OPTIONS_VAR[_TIMED_LEVEL]
    trials = met.trials or 0
    if name == "random":  # the baseline is charged for no margin at all
        return round(trials * (met.var_error / error) ** 2)
    while "importance" in name and trials >= _FEWEST and _var(name, trials // 2).var_error <= error:
        trials //= 2
    return trials


def _time_to_error(tolerance: float) -> hv.BenchStage:
    """Time each method from the book on, with trials that a first run has found to be enough."""
    trials = {name: _enough_trials(name, tolerance) for name in _METHODS}
    var = SHORT_OPTIONS_VAR[_TIMED_LEVEL]

    def run(name: str, _: int) -> Finding:
        found = _var(name, trials[name])
        note = f"{found.trials:,} valuations, standard error {found.var_error / var:.3%}"
        return Finding(found.var, note)

    return _each_method(f"99.9% VaR to {tolerance:.1%}", var, 4 * tolerance * var, run)


def stages(quick: bool) -> Iterator[hv.BenchStage]:
    """Yield the stages of the deep tail."""
    yield _one_in_a_million(2**16 if quick else 2**20)
    if not quick:
        yield from (variance_ratios(level, 2**16, seeds=32) for level in SHORT_OPTIONS_VAR)
    yield _time_to_error(0.01 if quick else 0.001)
