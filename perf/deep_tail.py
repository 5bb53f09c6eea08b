"""The methods for the deep tail against plain sampling, on a book of short options."""

from collections.abc import Callable
from functools import partial

import numpy as np

import hpvar as hv
from hpvar._compute.backends import threads
from hpvar._risk.methods.base import Method

from .book_problems import short_options
from .harness import Row, compare, race, require_close

_LEVELS = (0.99, 0.999)
_METHODS: dict[str, str | Method] = {
    "`random`": "random",
    "`sobol`": "sobol",
    "`importance`, twist alone, pseudo-random": hv.Importance(strata=1, generator="random"),
    "`importance`, 40 strata, pseudo-random": hv.Importance(strata=40, generator="random"),
    "`importance`": "importance",
    "`splitting`": "splitting",
    "`stochastic-approximation`": "stochastic-approximation",
}
_BASELINE = "`random`"
_FEWEST = 2**13  # trials that are worth halving


def _variance_ratios(confidence: float, var: float, trials: int, seeds: int) -> list[Row]:
    """Compare the variance of the tail's probability with p(1 − p), for each valuation."""
    loss, p, rows = short_options(), 1 - confidence, []
    for name, method in _METHODS.items():
        found = [hv.tail_probability(loss, var, method, trials, s, "cpu") for s in range(seeds)]
        variance = np.mean([result.error**2 for result in found])
        mean = np.mean([result.value for result in found])
        require_close(name, float(mean), p, 4 * np.sqrt(variance / seeds) + 2e-3 * p)
        ratio = p * (1 - p) / np.mean([r.error**2 * (r.trials or 0) for r in found])
        measure = f"variance ratio at {confidence:.1%}: {name}".replace(".0%", "%")
        rows.append(Row(measure, "", "p(1 − p)", "", f"{ratio:,.{int(ratio < 100)}f}×"))
    return rows


def _times(var: float, tolerance: float, repeats: int) -> list[Row]:
    """Time each method from the book on, with trials that a first run has found to be enough."""
    runners: dict[str, Callable[[], hv.VaRResult[float]]] = {}

    def run(method: str | Method, trials: int | None) -> hv.VaRResult[float]:
        return hv.var(short_options(), _LEVELS[-1], method, trials, backend="cpu")

    for name, method in _METHODS.items():
        met = hv.var(short_options(), _LEVELS[-1], method, backend="cpu", tolerance=tolerance)
        assert met.trials is not None
        if name == _BASELINE:  # which is given no margin
            runners[name] = partial(
                run, method, round(met.trials * (met.var_error / var / tolerance) ** 2)
            )
        else:
            trials = met.trials  # which a tolerance may have overshot by far
            while (
                "importance" in name
                and trials >= _FEWEST
                and run(method, trials // 2).var_error <= tolerance * var
            ):
                trials //= 2
            runners[name] = partial(run, method, trials)
    times, rows = race(runners, repeats), []
    for name, timed in times.items():
        result = timed.value
        require_close(name, result.var, var, 4 * result.var_error)
        measure = f"{name}: {result.trials:,} valuations, error {result.var_error / var:.3%}"
        measure = f"time to a {tolerance:.1%} error in the 99.9% VaR, {measure}"
        rows.append(compare(measure, timed, _BASELINE, times[_BASELINE]))
    return rows


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    trials, seeds, tolerance, repeats = (2**15, 1, 0.01, 1) if quick else (2**16, 32, 0.001, 5)
    figures = hv.var(short_options(), _LEVELS, "importance", 2**17 if quick else 2**21).var.tolist()
    rows = [
        row
        for pair in zip(_LEVELS, figures, strict=True)
        for row in _variance_ratios(*pair, trials, seeds)
    ]
    title = f"The deep tail on {threads.default_count()} threads."
    return title, rows + _times(figures[-1], tolerance, repeats)
