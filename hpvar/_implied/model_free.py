"""Quantiles that need no model: the slope of a put's price in its strike is a probability.

Differences of neighbouring prices are mostly noise. So the slope is taken through Black's formula,
from a parabola fitted to the total volatilities around each strike (a local regression).
"""

import numpy as np
from scipy import special

from hpvar._base.typing import FloatArray
from hpvar._implied.black import vega

_NEIGHBOURS = 5  # The fewest quotes under each parabola.
_REACH = 0.6  # How far a parabola reaches where strikes are dense, in total volatilities.
_TOLERANCE = 0.3  # The largest standard error accepted, as a share of the tail's probability.


def quantile(p: float, k: FloatArray, s: FloatArray, spread: FloatArray) -> float | None:
    """Find the `p`-quantile of the log return, or None if the quotes do not show it.

    `k` and `s` are as in `black`, and `spread` is the ask's `s` less the bid's.
    """
    if len(k) < _NEIGHBOURS:
        return None
    below, error = _distribution(k, s, spread)
    # Noise may cross p more than once. Take the crossing that the fewest strikes contradict.
    last = int(np.cumsum(np.where(below < p, 1, -1)).argmax())
    pair = slice(last, last + 2)
    if last == len(k) - 1 or not 0 < below[last] < p <= below[last + 1] < 1:
        return None
    found = np.interp(special.ndtri(p), special.ndtri(below[pair]), k[pair])
    resolved = np.interp(found, k[pair], error[pair]) <= _TOLERANCE * min(p, 1 - p)
    return float(found) if resolved else None


def _distribution(
    k: FloatArray, s: FloatArray, spread: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the probability of ending below each strike, and its standard error."""
    offset = k - k[:, None]
    nearest = np.partition(np.abs(offset), _NEIGHBOURS - 1)[:, _NEIGHBOURS - 1]
    reach = np.maximum(_REACH * s, 1.2 * nearest)
    u = offset / reach[:, None]
    # A biweight kernel over the squared spread, with a floor so that no quote dominates.
    width = np.hypot(spread, max(np.median(spread), 1e-4 * s.min()))
    weight = np.maximum(1 - u * u, 0.0) ** 2 / width**2
    powers = np.stack([np.ones_like(u), u, u * u], axis=1)
    weighted = powers * weight[:, None]
    smoother = np.linalg.pinv(weighted @ powers.swapaxes(1, 2), hermitian=True) @ weighted
    # Row 0 of the smoother gives each parabola's level, and row 1 its slope.
    level = np.maximum(smoother[:, 0] @ s, s / 2)
    to_slope = smoother[:, 1] / reach[:, None]
    # A true price lies anywhere in its spread, and a quote far from the curve is worth less still.
    variance = np.maximum(spread**2 / 12, (s - level) ** 2)
    # P(S < K) = N(−d₂) + vega · (the slope of the smile) / K
    sensitivity = vega(k, level) * np.exp(-k)
    below = special.ndtr(k / level + level / 2) + sensitivity * (to_slope @ s)
    return below, sensitivity * np.sqrt(to_slope**2 @ variance)
