"""The VaR of a delta-gamma loss of any size that is nearly normal, from four cumulants."""

import math
from statistics import NormalDist

import numpy as np

from hpvar._base.typing import FloatArray

from ..problems import FactorModel

_PROBES, _COLUMNS_AT_A_TIME = 256, 128


def _cumulants(model: FactorModel) -> FloatArray:
    """Return the first four of the P&L, ``b·z + ½ zᵀA z``, with the common drivers first in z.

    The traces of the higher powers of A are exact along the drivers, and probed by random signs
    along the specific risks.
    """
    delta, gamma, loadings, specific = model
    own, (n, k) = np.sqrt(specific)[:, np.newaxis], loadings.shape
    rng, probes = np.random.default_rng(0), _PROBES if specific.any() else 0

    def gathered(block: FloatArray) -> FloatArray:
        return np.vstack([loadings.T @ block, own * block])

    def bent(block: FloatArray) -> FloatArray:
        return gathered(gamma @ (loadings @ block[:k] + own * block[k:]))

    def powers(block: FloatArray) -> FloatArray:
        """Return the sums of zᵀA z, zᵀA²z, zᵀA³z and zᵀA⁴z over the columns z."""
        twice = bent(once := bent(block))
        pairs = (block, once), (once, once), (once, twice), (twice, twice)
        return np.array([np.vdot(*pair) for pair in pairs])

    traces = np.zeros(4)
    for first in range(0, k, _COLUMNS_AT_A_TIME):
        traces += powers(np.eye(k + n, min(k - first, _COLUMNS_AT_A_TIME), -first))
    trace = traces[0] + specific @ gamma.diagonal()
    for _ in range(probes // _COLUMNS_AT_A_TIME):
        signs = rng.choice([-1.0, 1.0], (k + n, _COLUMNS_AT_A_TIME))
        signs[:k] = 0
        traces += powers(signs) / probes
    traces[0], b = trace, gathered(delta[:, np.newaxis])
    along = np.array([0, np.vdot(b, b), *powers(b)[:2]])
    return np.asarray(traces * [0.5, 0.5, 1, 3] + along * [0, 1, 3, 12])


def var(model: FactorModel, confidence: float) -> tuple[float, float]:
    """Return the VaR by Cornish and Fisher's expansion, and the deviation of the loss."""
    mean, variance, third, fourth = _cumulants(model) * [-1, 1, -1, 1]
    z, skew, excess = NormalDist().inv_cdf(confidence), third / variance**1.5, fourth / variance**2
    z += (z**2 - 1) * skew / 6 + (z**3 - 3 * z) * excess / 24 - (2 * z**3 - 5 * z) * skew**2 / 36
    return float(mean + z * math.sqrt(variance)), math.sqrt(variance)
