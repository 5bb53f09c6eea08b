"""VaR and ES by the Cornish–Fisher expansion in four cumulants."""

import math

from numpy.polynomial.hermite_e import hermeder, hermeval

from hpvar._base.errors import warn
from hpvar._compute.forms import DiagonalForm
from hpvar._risk.methods.analytic.cgf import CGF
from hpvar._risk.methods.analytic.normal import standard_normal

# The normal quantile of the last float below 1. The slightest gamma can make the expansion turn
# back somewhere, but a turn beyond this does no harm.
_REACH = 8.21


def cornish_fisher(form: DiagonalForm, confidence: float) -> tuple[float, float]:
    """Return the expansion of the quantile as VaR, and its mean over the tail as ES.

    Warns
    -----
    HpvarWarning
        If the expansion is not increasing, and so is not the quantile function of any distribution.
    """
    cgf = CGF(form)
    variance = cgf.cumulant(2)
    if variance == 0:
        return cgf.loss_mean, cgf.loss_mean
    skewness = cgf.cumulant(3) / variance**1.5
    kurtosis = cgf.cumulant(4) / variance**2
    # The standardised quantile, as a series in the Hermite polynomials He₀ … He₃ of z.
    series = [0.0, 1 - skewness**2 / 36, skewness / 6, kurtosis / 24 - skewness**2 / 18]

    z, normal_es = standard_normal(confidence)
    if not _increasing(series, min(z, -_REACH), _REACH):
        warn(
            f"The Cornish-Fisher expansion is not monotone at skewness {skewness:.3g} and excess "
            f'kurtosis {kurtosis:.3g}, so its VaR and ES are unreliable. Use method="exact".'
        )
    var = float(hermeval(z, series))
    # The integral of Heₙ·φ from z upwards is Heₙ₋₁(z)·φ(z).
    es = normal_es * float(hermeval(z, series[1:]))
    deviation = cgf.scale * math.sqrt(variance)
    return cgf.loss_mean + deviation * var, cgf.loss_mean + deviation * es


def _increasing(series: list[float], low: float, high: float) -> bool:
    """Tell whether a cubic Hermite series increases from low to high."""
    slope = hermeder(series)
    candidates = [low, high]
    if 2 * slope[2] * low < -slope[1] < 2 * slope[2] * high:
        candidates.append(-slope[1] / (2 * slope[2]))
    return bool(hermeval(candidates, slope).min() >= 0)
