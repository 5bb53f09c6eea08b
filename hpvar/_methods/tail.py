"""VaR and ES of a sample, with standard errors from its independent replicates.

To first order, the error of a quantile is the error in the share of losses beyond it, over the
density there, and the error of ES is that of the mean excess beyond it. Both are plain means, so
their variance shows in the spread between replicates, however the points within one depend on
each other. Nothing is estimated from a single replicate, so small ones bring no bias.

The noise of inner paths spreads the losses, and biases both figures by an amount that is inversely
proportional to the number of paths. Each half of the paths has twice the bias, which gives the
jackknife of Gordy and Juneja, "Nested Simulation in Portfolio Risk Measurement".
"""

import math
from typing import NamedTuple

import numpy as np

from hpvar._backends.base import Sample
from hpvar._errors import InputError, warn
from hpvar._formatting import percent
from hpvar._methods.base import Level
from hpvar._sampling.stream import Stream
from hpvar._typing import FloatArray, IntArray

_LEAST_IN_TAIL = 10
_ENOUGH_FOR_ERRORS = 50


def _whole(count: float) -> float:
    """Undo the rounding that makes ``(1 - 0.99) * 1000`` a little more than 10."""
    return float(round(count)) if math.isclose(count, round(count), rel_tol=1e-15) else count


def rank(trials: int, confidence: float) -> int:
    """Return the place of VaR among the sorted losses, counted from zero."""
    return math.ceil(_whole(confidence * trials)) - 1


def mass(trials: int, confidence: float) -> float:
    """Return how many losses' worth of probability ES averages."""
    return trials - _whole(confidence * trials) or trials * (1 - confidence)


def reach(trials: int, confidence: float) -> int:
    """Return how many losses on each side of VaR count as near it."""
    count = thinner_tail(trials, confidence)
    # The power 4/5 balances the bias of a difference quotient against its noise.
    return round(max(0.5 * math.pow(count, 0.8), 2 * math.sqrt(count)))


def of_sorted(losses: FloatArray, confidence: float) -> tuple[float, float]:
    """Return VaR and ES of ascending losses."""
    place = rank(len(losses), confidence)
    var = float(losses[place])
    return var, var + math.fsum(losses[place:] - var) / mass(len(losses), confidence)


def thinner_tail(trials: int, confidence: float) -> float:
    """Return how many losses lie on the emptier side of VaR."""
    below = _whole(confidence * trials)
    return min(below, trials - below)


def enough(confidences: list[float]) -> int:
    """Return the least power of two that gives each tail enough losses for its errors."""
    return 1 << math.ceil(math.log2(_ENOUGH_FOR_ERRORS / min(min(c, 1 - c) for c in confidences)))


def require_enough(trials: int, confidences: list[float]) -> None:
    """Refuse a sample too small to place a quantile, and warn of one too small for its error."""
    extreme = min(confidences, key=lambda confidence: thinner_tail(trials, confidence))
    count = thinner_tail(trials, extreme)
    problem = f"{trials:,} trials leave only {count:.3g} in the tail beyond {percent(extreme)}"

    def needed(losses: int) -> str:
        return f"{math.ceil(losses / min(extreme, 1 - extreme) * (1 - 1e-9)):,}"

    if count < _LEAST_IN_TAIL:
        raise InputError(
            f"{problem}: use at least {needed(_LEAST_IN_TAIL)} trials, or the method 'exact'."
        )
    if count < _ENOUGH_FOR_ERRORS:
        warn(f"{problem}, so the errors are rough: {needed(_ENOUGH_FOR_ERRORS)} would do.")


class _Reading(NamedTuple):
    """The plain figures of one sample, and the counts and sums behind them, by replicate."""

    var: float
    es: float
    spacing: float
    counts: IntArray
    excesses: FloatArray


def estimate(
    sample: Sample, trials: int, stream: Stream, confidences: list[float], least_error: float
) -> list[Level]:
    """Return the figures at each confidence. No error is below `least_error`."""
    readings = [_read(part, trials, stream, confidences) for part in (sample, *sample.halves)]
    weights = [2.0, -0.5, -0.5] if sample.halves else [1.0]
    sizes, levels = stream.replicate_sizes(trials), []
    for confidence, found in zip(confidences, zip(*readings, strict=True), strict=True):
        var, es, _, counts, excesses = (np.dot(weights, each) for each in zip(*found, strict=True))
        plain, es = found[0], max(es, var)
        # The quantile is itself one of the losses, which leaves the count uncertain by one even
        # when well-stratified replicates all agree.
        var_error = plain.spacing * math.hypot(_error_of_sum(counts, sizes), 1.0)
        es_error = _error_of_sum(excesses, sizes) / mass(trials, confidence)
        biases = plain.var - var, plain.es - es
        least = math.hypot(least_error, residual_bias(max(map(abs, biases)), es - var))
        errors = math.hypot(var_error, least), math.hypot(es_error, least)
        levels.append(Level(*map(float, (var, es, *errors, *biases))))
    return levels


def residual_bias(bias: float, mean_excess: float) -> float:
    """Return about what the jackknife leaves: the next term of a series in bias / mean excess."""
    return bias * bias / max(3 * mean_excess, abs(bias)) if bias else 0.0


def _read(sample: Sample, trials: int, stream: Stream, confidences: list[float]) -> list[_Reading]:
    ranks = [rank(trials, c) + side * reach(trials, c) for c in confidences for side in (-1, 0, 1)]
    readings = []
    for confidence, values in zip(
        confidences, sample.order_statistics(ranks).reshape(-1, 3), strict=True
    ):
        low, var, high = values.tolist()
        counts, excesses = sample.excesses(var, stream.replicate_size)
        es = var + math.fsum(excesses) / mass(trials, confidence)
        spacing = (high - low) / (2 * reach(trials, confidence))
        readings.append(_Reading(var, es, spacing, counts, excesses))
    return readings


def _error_of_sum(totals: FloatArray | IntArray, sizes: IntArray) -> float:
    """Return the standard error of a sum over independent replicates of the given sizes."""
    residuals = totals - sizes * (math.fsum(totals.tolist()) / sizes.sum())
    return math.hypot(*residuals.tolist()) * math.sqrt(len(sizes) / (len(sizes) - 1))
