"""VaR, ES and tail probabilities by inversion of the characteristic function.

Each warns if the quadrature does not converge.
"""

import math
from functools import cache

from hpvar._base.errors import warn
from hpvar._compute.forms import DiagonalForm
from hpvar._risk.methods.analytic.cgf import CGF, negated
from hpvar._risk.methods.analytic.contour import (
    Contour,
    TailIntegrals,
    rough_log_probability,
    threshold,
)
from hpvar._risk.methods.analytic.normal import delta_normal
from hpvar._risk.methods.analytic.tails import var_and_es

# A tail probability this close to its target, relatively, is within the rounding of the sums.
_ROUNDING = 1e-13


def exact(form: DiagonalForm, confidence: float) -> tuple[float, float]:
    """Return VaR and ES, exact but for rounding."""
    if not form.quadratic.any():
        return delta_normal(form, confidence)
    return var_and_es(_solve, form, confidence, upper=confidence >= 0.5)


def survival(form: DiagonalForm, x: float) -> float:
    """Return ``P(loss > x)``, with relative accuracy in the upper tail."""
    cgf = CGF(form)
    y = (float(x) - cgf.origin) / cgf.scale
    if y >= cgf.cumulant(1):
        return _upper_probability(cgf, y)
    return 1 - _upper_probability(CGF(negated(form)), -y)


def _upper_probability(cgf: CGF, y: float) -> float:
    """Return ``P(Y > y)`` for a y at or above the mean."""
    if y >= cgf.support[1]:
        return 0.0
    tilt = cgf.find_tilt(lambda s: threshold(cgf, s) - y)
    # No saddle point is found for a y beyond, or too close to, the end of the representable tail.
    if tilt * (y - threshold(cgf, tilt)) > 0.1 or math.exp(1 - cgf.rate(tilt)) == 0:
        return 0.0
    return math.exp(_checked(Contour(cgf, y, tilt).integrate()).log_probability)


def _solve(cgf: CGF, probability: float) -> tuple[float, float]:
    """Return the start of the upper tail of the given mass, and the mean excess over it.

    The unknown is the tilt, not the quantile. Every trial then lies inside the support and comes
    with its saddle point, and a bound is approached on a logarithmic scale.
    """
    target = math.log(probability)

    @cache
    def tail(tilt: float) -> TailIntegrals:
        return Contour(cgf, threshold(cgf, tilt), tilt).integrate()

    def residual(tilt: float) -> float:
        difference = target - tail(tilt).log_probability
        return difference if abs(difference) > _ROUNDING else 0.0

    guess = cgf.find_tilt(lambda s: target - rough_log_probability(cgf, s))
    tilt = cgf.find_tilt(residual, start=guess, step=0.1)
    return threshold(cgf, tilt), _checked(tail(tilt)).mean_excess


def _checked(tail: TailIntegrals) -> TailIntegrals:
    if not tail.converged:
        warn(
            "The inversion of the characteristic function did not converge: the tail has a "
            f'relative error of about {tail.error:.0e}. Check the result with method="sobol".'
        )
    return tail
