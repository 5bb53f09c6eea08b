"""The upper tail of a quadratic loss as a contour integral.

For a contour that runs upwards between 0 and the first positive pole of K::

    P(Y > y)    = 1/(2πi) ∫ exp(K(s) − sy) / s  ds
    E[(Y − y)⁺] = 1/(2πi) ∫ exp(K(s) − sy) / s² ds

The contour crosses the real axis at the saddle point of the first integrand, so that little
cancels however small the tail is. On a vertical line the integrand may oscillate and decay as
slowly as ``|s|^(−3/2)``. All its singularities are real, so the line can be bent into a hyperbola,
on which the oscillation becomes decay. In the hyperbola's parameter t, ``|s|`` grows as
``exp(t)``: even a power law decays exponentially, terms of every size are resolved alike, and the
trapezoidal rule converges geometrically.
"""

import math
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import ComplexArray, FloatArray
from hpvar._risk.methods.analytic.cgf import CGF

# The angle between the asymptotes and the vertical. A normal term decays at angles up to π/4 and
# an oscillating one at angles above 0, so the middle leaves the widest strip for the rule.
_ANGLE = math.pi / 8

# The size of the hyperbola, in widths of the saddle. The nearest singularity is at least 1/√2
# widths away, and the strip reaches sin(_ANGLE) times this size, so the two stay apart.
_SIZE = 1.5

# The rule's error is about exp(−2π·_ANGLE / step): 2e-11 at twice this step.
_STEP = 0.05
_MAX_HALVINGS = 4
_TOLERANCE = 1e-9

# The contour ends where the integrand has fallen by exp(_NEGLIGIBLE). The slowest possible
# decay, exp(−t/2), gets there well before _MAX_LENGTH.
_NEGLIGIBLE = -37.0
_MAX_LENGTH = 96
_PROBES = np.arange(1, 9) / 2

# Nodes are evaluated in blocks of about this many nodes × terms, which fit in the cache.
_BLOCK = 50_000


class TailIntegrals(NamedTuple):
    """``log P(Y > y)``, ``E[Y − y | Y > y]``, and an estimate of their relative error."""

    log_probability: float
    mean_excess: float
    error: float

    @property
    def converged(self) -> bool:
        """Whether the quadrature met its tolerance."""
        return self.error <= _TOLERANCE


def threshold(cgf: CGF, tilt: float) -> float:
    """Return the y whose integrand has its saddle point at this tilt. It grows with the tilt."""
    return cgf.cumulant(1, tilt) - 1 / tilt


def rough_log_probability(cgf: CGF, tilt: float) -> float:
    """Return Laplace's approximation to ``log P(Y > threshold(cgf, tilt))``."""
    return 1 - cgf.rate(tilt) + math.log(_width(cgf, tilt) / (tilt * math.sqrt(2 * math.pi)))


def _width(cgf: CGF, tilt: float) -> float:
    """Return the standard deviation of the bell that the integrand forms at its saddle point."""
    return 1 / math.sqrt(cgf.cumulant(2, tilt) + tilt**-2)


class Contour:
    """The integrals for the tail beyond y, given the tilt whose `threshold` is about y."""

    def __init__(self, cgf: CGF, y: float, tilt: float) -> None:
        self._cgf, self._y, self._tilt = cgf, y, tilt
        self._size = _SIZE * _width(cgf, tilt)
        self._peak = float(cgf(np.array([complex(tilt)]))[0].real) - tilt * y

    def integrate(self) -> TailIntegrals:
        """Apply the trapezoidal rule, halving the step until two results agree."""
        angle, length, remainder = self._route()
        step, count = 2 * _STEP, math.ceil(length / (2 * _STEP))
        # The lower half of the contour mirrors the upper, and the two share the node at t = 0.
        sums = self._sums(step * (np.arange(count) + 1.0), angle) + math.cos(angle) / 2
        for _ in range(1 + _MAX_HALVINGS):
            midpoints = self._sums(step * (np.arange(count) + 0.5), angle)
            change = np.abs(midpoints - sums)
            sums += midpoints
            step, count = step / 2, 2 * count
            if (change <= _TOLERANCE * sums).all():
                break
        if not (np.isfinite(sums) & (sums > 0)).all():
            return TailIntegrals(rough_log_probability(self._cgf, self._tilt), 1 / self._tilt, 1.0)
        return TailIntegrals(
            self._peak + math.log(sums[0] * step * self._size / (math.pi * self._tilt)),
            float(sums[1] / sums[0]) / self._tilt,
            float((change / sums).max()) + remainder,
        )

    def _route(self) -> tuple[float, float, float]:
        """Return the angle to bend by, the t to stop at, and the size of the integrand there.

        A term acts as a normal one while ``|qs| < 1``, and beyond that as a shift by its vertex.
        So the side on which the integrand decays changes with ``|s|``, and the side that is right
        at infinity can overflow on the way. Both sides are probed, and the first on which the
        integrand becomes negligible is taken. The rest of the contour may be thought of as
        vertical, and so stays negligible.
        """
        angles = np.tile([_ANGLE, -_ANGLE], _PROBES.size)
        for start in np.arange(0, _MAX_LENGTH, _PROBES[-1]):
            t = np.repeat(start + _PROBES, 2)
            level = self._log_integrand(t, angles)[1].real
            if level.min() < _NEGLIGIBLE:
                break
        first = t[np.argmax(level <= max(_NEGLIGIBLE, level.min()))]
        best = np.argmin(np.where(t == first, level, np.inf))
        return float(angles[best]), float(first), math.exp(min(level[best], 0.0))

    def _sums(self, t: FloatArray, angle: float) -> FloatArray:
        """Sum the two integrands over the nodes t."""
        sums = np.zeros(2)
        nodes = max(_BLOCK // self._cgf.terms, 8)
        for start in range(0, t.size, nodes):
            s, logs = self._log_integrand(t[start : start + nodes], angle)
            with np.errstate(all="ignore"):  # `integrate` reports a sum that is not finite
                values = np.exp(logs)
                sums += values.real.sum(), (values * (self._tilt / s)).real.sum()
        return sums

    def _log_integrand(
        self, t: FloatArray, angle: float | FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return s(t) and the log of the first integrand in t, scaled to cos(angle) at t = 0."""
        turned = t - 1j * angle
        s = self._tilt + self._size * (1j * np.sinh(turned) - np.sin(angle))
        logs = self._cgf(s) - s * self._y - self._peak
        return s, logs + np.log(np.cosh(turned) * self._tilt / s)
