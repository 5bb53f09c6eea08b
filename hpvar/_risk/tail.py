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
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base.errors import InputError, warn
from hpvar._base.formatting import percent
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Sample
from hpvar._compute.sampling.stream import Stream
from hpvar._risk.figures import RiskFigures, TailProbability

DEFAULT_TRIALS = 2**20
JACKKNIFE = [2.0, -0.5, -0.5]
_LARGE_BIAS = 1 / 3  # of the mean excess
_ROUNDING = 1e-12  # of ES: the bias that the jackknife finds in halves that agree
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


def most_extreme(confidences: list[float]) -> float:
    """Return the confidence with the least probability on one side of it."""
    return min(confidences, key=lambda confidence: min(confidence, 1 - confidence))


def enough(confidences: list[float]) -> int:
    """Return the least power of two that gives each tail enough losses for its errors."""
    extreme = most_extreme(confidences)
    return 1 << math.ceil(math.log2(_ENOUGH_FOR_ERRORS / min(extreme, 1 - extreme)))


def usual_trials(most: int, confidences: list[float]) -> int:
    """Raise the trials that a costly loss can afford, if its tail needs more."""
    return max(most, min(enough([*confidences, 0.5]), DEFAULT_TRIALS))


def require_enough(trials: int, confidences: list[float]) -> None:
    """Refuse a sample too small to place a quantile, and warn of one too small for its error."""
    if not confidences:
        return
    extreme = most_extreme(confidences)
    count = thinner_tail(trials, extreme)
    problem = f"{trials:,} trials leave only {count:.3g} in the tail beyond {percent(extreme)}"

    def needed(losses: int) -> str:
        return f"{math.ceil(losses / min(extreme, 1 - extreme) * (1 - 1e-9)):,}"

    if count < _LEAST_IN_TAIL:
        other = ", or the method 'importance'" if extreme >= 0.5 else ""  # it has no lower tail
        raise InputError(f"{problem}: use at least {needed(_LEAST_IN_TAIL)} trials{other}.")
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
) -> list[RiskFigures]:
    """Return the figures at each confidence. No error is below `least_error`."""
    readings = [_read(part, trials, stream, confidences) for part in (sample, *sample.halves)]
    weights, sizes, levels = jackknife(sample.halves), stream.replicate_sizes(trials), []
    for confidence, found in zip(confidences, zip(*readings, strict=True), strict=True):
        *_, counts, excesses = (np.dot(weights, each) for each in zip(*found, strict=True))
        # The quantile is itself one of the losses, which leaves the count uncertain by one even
        # when well-stratified replicates all agree.
        var_error = found[0].spacing * math.hypot(error_of_sum(counts, sizes), 1.0)
        es_error = error_of_sum(excesses, sizes) / mass(trials, confidence)
        least = math.hypot(least_error, _starvation(sample, trials, confidence))
        levels.append(corrected([each[:2] for each in found], (var_error, es_error), least))
    return levels


def probabilities(
    sample: Sample, trials: int, stream: Stream, thresholds: list[float]
) -> list[TailProbability]:
    """Return the probability of a loss beyond each threshold."""
    found, sizes = [], stream.replicate_sizes(trials)
    for x in thresholds:
        counts = [part.excesses(x, stream.replicate_size)[0] for part in (sample, *sample.halves)]
        error = error_of_sum(np.dot(jackknife(sample.halves), counts), sizes) / trials
        found.append(counted_probability([each.sum() / trials for each in counts], error, trials))
    return found


def counted_probability(shares: list[float], error: float, trials: int) -> TailProbability:
    """Return a probability from shares of equally likely losses, and warn if it rests on few."""
    if (count := round(shares[0] * trials)) < _LEAST_IN_TAIL:
        warn(
            f"Only {count} of {trials:,} losses lie beyond the threshold, so its probability is "
            "rough: use more of them, or the method 'importance'."
        )
    return corrected_probability(shares, math.hypot(error, 1 / trials))


def jackknife(halves: Sequence[object]) -> list[float]:
    """Return the coefficients of a figure from a whole sample, and from any halves of it."""
    return JACKKNIFE if halves else [1.0]


def corrected(
    figures: Sequence[ArrayLike], errors: tuple[float, float], least_error: float
) -> RiskFigures:
    """Take the bias of inner paths off VaR and ES of a sample, given those of any halves."""
    table = np.array(figures, dtype=np.float64)
    var, es = np.dot(jackknife(figures[1:]), table).tolist()
    es = max(es, var)
    biases = (table[0] - [var, es]).tolist()
    # What the jackknife leaves is the next term of a series in the bias over the mean excess.
    bias = max(map(abs, biases))
    left = bias * bias / max(es - var, bias) if bias else 0.0
    if left > max(_LARGE_BIAS * bias, _ROUNDING * abs(es), *errors):
        warn(
            "The noise of the inner paths is as wide as the tail itself, so its bias cannot be "
            "corrected well: use more inner paths."
        )
    return RiskFigures(
        var, es, *(math.hypot(error, least_error, left) for error in errors), *biases
    )


def corrected_probability(values: list[float], error: float) -> TailProbability:
    """Do the same for a probability."""
    value = float(np.clip(np.dot(jackknife(values[1:]), values), 0.0, 1.0))
    bias = float(values[0] - value) if values[1:] else 0.0
    return TailProbability(value, math.hypot(error, bias * bias / values[0] if bias else 0.0), bias)


def _starvation(sample: Sample, trials: int, confidence: float) -> float:
    """Return how far the tail may be off if few of its inner paths pay, and warn of that.

    Such scenarios tie at the largest loss, and more of them do so with half the paths.
    """
    if not sample.halves:
        return 0.0
    (top,) = sample.order_statistics([trials - 1]).tolist()
    whole, half = (
        int(part.excesses(top - 1e-9 * abs(top), trials)[0][0])
        for part in (sample, sample.halves[0])
    )
    tied = half - int(sample.halves[0].excesses(top + 1e-9 * abs(top), trials)[0][0])
    if tied - whole < max(0.1 * mass(trials, confidence), 5):
        return 0.0
    warn(
        "In many scenarios of the tail no inner path pays anything, so the figures are too high by "
        "an amount that the correction cannot find: use more inner paths."
    )
    return float(top) - float(sample.order_statistics([max(trials - 2 * tied, 0)])[0])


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


def error_of_sum(totals: FloatArray | IntArray, sizes: IntArray) -> float:
    """Return the standard error of a sum over independent replicates of the given sizes."""
    residuals = totals - sizes * (math.fsum(totals.tolist()) / sizes.sum())
    return math.hypot(*residuals.tolist()) * math.sqrt(len(sizes) / (len(sizes) - 1))
