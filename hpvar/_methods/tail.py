"""VaR and ES of a sample, with standard errors from its independent replicates.

To first order, the error of a quantile is the error in the share of losses beyond it, over the
density there, and the error of ES is that of the mean excess beyond it. Both are plain means, so
their variance shows in the spread between replicates, however the points within one depend on
each other. Nothing is estimated from a single replicate, so small ones bring no bias.
"""

import math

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


def _thinner_tail(trials: int, confidence: float) -> float:
    below = _whole(confidence * trials)
    return min(below, trials - below)


def require_enough(trials: int, confidences: list[float]) -> None:
    """Refuse a sample too small to place a quantile, and warn of one too small for its error."""
    extreme = min(confidences, key=lambda confidence: _thinner_tail(trials, confidence))
    count = _thinner_tail(trials, extreme)
    problem = f"{trials:,} trials leave only {count:.3g} in the tail beyond {percent(extreme)}"

    def needed(losses: int) -> str:
        return f"{math.ceil(losses / min(extreme, 1 - extreme) * (1 - 1e-9)):,}"

    if count < _LEAST_IN_TAIL:
        raise InputError(
            f"{problem}: use at least {needed(_LEAST_IN_TAIL)} trials, or the method 'exact'."
        )
    if count < _ENOUGH_FOR_ERRORS:
        warn(f"{problem}, so the errors are rough: {needed(_ENOUGH_FOR_ERRORS)} would do.")


def estimate(
    sample: Sample, trials: int, stream: Stream, confidences: list[float], rounding: float
) -> list[Level]:
    """Return the figures at each confidence. `rounding` is the least error of a loss."""
    windows = [_window(trials, confidence) for confidence in confidences]
    statistics = sample.order_statistics([rank for window in windows for rank in window])
    sizes = stream.replicate_sizes(trials)
    levels = []
    for confidence, ranks, values in zip(
        confidences, windows, statistics.reshape(-1, 3), strict=True
    ):
        low, var, high = values.tolist()
        spacing = (high - low) / (ranks[2] - ranks[0])
        counts, excesses = sample.excesses(var, stream.replicate_size)
        tail = trials - _whole(confidence * trials)
        # The quantile is itself one of the losses, which leaves the count uncertain by one even
        # when well-stratified replicates all agree.
        var_error = spacing * math.hypot(_error_of_sum(counts, sizes), 1.0)
        es_error = _error_of_sum(excesses, sizes) / tail
        errors = math.hypot(var_error, rounding), math.hypot(es_error, rounding)
        levels.append(Level(var, var + math.fsum(excesses) / tail, *errors))
    return levels


def _window(trials: int, confidence: float) -> tuple[int, int, int]:
    """Return the rank of the quantile, between two that give the spacing of losses around it."""
    rank = math.ceil(_whole(confidence * trials)) - 1
    count = _thinner_tail(trials, confidence)
    # The power 4/5 balances the bias of a difference quotient against its noise.
    reach = round(max(0.5 * count**0.8, 2 * count**0.5))
    return rank - reach, rank, rank + reach


def _error_of_sum(totals: FloatArray | IntArray, sizes: IntArray) -> float:
    """Return the standard error of a sum over independent replicates of the given sizes."""
    residuals = totals - sizes * (math.fsum(totals.tolist()) / sizes.sum())
    return math.hypot(*residuals.tolist()) * math.sqrt(len(sizes) / (len(sizes) - 1))
