"""VaR and ES by the saddlepoint approximation of Lugannani and Rice.

At the tilt s, let ``y = K'(s)``, ``w = ±√(2(sy − K(s)))`` with the sign of s, ``u = s·√K''(s)``
and ``d = y − K'(0)``. With the normal density φ and Mills' ratio M::

    P(Y > y)    ≈ φ(w)·(M(w) + 1/u − 1/w)
    E[(Y − y)⁺] ≈ φ(w)·(d/w − d·M(w) + 1/(su) − d/w³)
"""

import math

import numpy as np
from scipy.special import erfcx

from hpvar._compute.forms import DiagonalForm
from hpvar._risk.methods.analytic.cgf import CGF
from hpvar._risk.methods.analytic.normal import delta_normal
from hpvar._risk.methods.analytic.tails import var_and_es

# Both formulas have a removable singularity at the mean. For tilts within _GAP / deviation of it
# they are interpolated from these multiples of that tilt. Rounding costs 1e-16 / _GAP².
_GAP = 2e-3
_NODES = (-2.0, -1.0, 1.0, 2.0)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


def saddlepoint(form: DiagonalForm, confidence: float) -> tuple[float, float]:
    """Return approximate VaR and ES, with ``VaR ≤ ES`` and both inside the support of the loss."""
    if not form.quadratic.any():
        return delta_normal(form, confidence)
    above_mean = math.log1p(-confidence) <= _tail(CGF(form), 0.0)[0]
    return var_and_es(_solve, form, confidence, upper=above_mean)


def _solve(cgf: CGF, probability: float) -> tuple[float, float]:
    """Return the start of an upper tail that excludes the mean, and the mean excess over it."""
    tilt = tilt_for(cgf, probability)
    return cgf.cumulant(1, tilt), _tail(cgf, tilt)[1]


def tilt_for(cgf: CGF, probability: float) -> float:
    """Return the tilt that moves the mean to the start of an upper tail."""
    target = math.log(probability)
    return cgf.find_tilt(lambda s: target - _tail(cgf, s)[0])


def _tail(cgf: CGF, tilt: float) -> tuple[float, float]:
    """Return the log of the probability beyond ``K'(tilt)``, and the mean excess over it."""
    gap = _GAP / math.sqrt(cgf.cumulant(2))
    if abs(tilt) >= gap:
        return _formulas(cgf, tilt)
    values = np.array([_formulas(cgf, gap * node) for node in _NODES])
    log_probability, excess = (tilt / gap) ** np.arange(len(_NODES)) @ _TO_POWERS @ values
    return float(log_probability), float(excess)


def _formulas(cgf: CGF, s: float) -> tuple[float, float]:
    """Return what `_tail` does, for a tilt that is not close to zero."""
    rate, d = cgf.rate(s), cgf.mean_shift(s)
    w = math.copysign(math.sqrt(2 * rate), s)
    u = s * math.sqrt(cgf.cumulant(2, s))
    mills = math.sqrt(math.pi / 2) * float(erfcx(w / math.sqrt(2)))
    probability = mills + (1 / u - 1 / w)
    stop_loss = d * (1 / w - mills) + (1 / (s * u) - d / w**3)
    return math.log(probability / math.sqrt(2 * math.pi)) - rate, stop_loss / probability
