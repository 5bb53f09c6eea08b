"""Tests of a sequence of exceptions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

BASEL_DAYS = 250
_ZONES = np.array(["green", "yellow", "red"])
_ZONE_STARTS = (0.95, 0.9999)


class Verdict(NamedTuple):
    """A likelihood ratio statistic, and the probability of one so large if the model is right."""

    statistic: float
    p_value: float


def _verdict(statistic: float, dof: int) -> Verdict:
    statistic = max(float(statistic), 0.0)
    return Verdict(statistic, float(special.chdtrc(dof, statistic)))


def _g_statistic(observed: Any, expected: Any) -> float:
    return float(2 * special.rel_entr(observed, expected).sum())


def kupiec(exceptions: NDArray[np.bool_], confidence: float) -> Verdict:
    """Test that exceptions come as often as they should."""
    n, count = len(exceptions), exceptions.sum()
    return _verdict(_g_statistic([count, n - count], [n * (1 - confidence), n * confidence]), 1)


def independence(exceptions: NDArray[np.bool_]) -> Verdict:
    """Test, after Christoffersen, that one exception does not make the next more or less likely."""
    pairs = np.bincount(2 * exceptions[:-1] + exceptions[1:], minlength=4).reshape(2, 2)
    expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(pairs.sum(), 1)
    return _verdict(_g_statistic(pairs, expected), 1)


def conditional_coverage(exceptions: NDArray[np.bool_], confidence: float) -> Verdict:
    """Test both at once."""
    return _verdict(kupiec(exceptions, confidence)[0] + independence(exceptions)[0], 2)


def zones(counts: Any, observations: Any, confidence: float) -> NDArray[np.str_]:
    """Return the Basel Committee's traffic light for so many exceptions.

    Yellow starts where a right model has no more exceptions 95% of the time, and red at 99.99%.
    """
    at_most = special.bdtr(counts, observations, 1 - confidence) * (np.asarray(counts) > 0)
    return np.asarray(_ZONES[np.searchsorted(_ZONE_STARTS, at_most, side="right")])
