"""The distribution of a model's log return, by Fourier inversion.

Each figure has its own contour, through the point of the real axis where its integrand is least.
Nothing then cancels, so prices and probabilities keep their relative accuracy far into the wings.
The integral and K are those of `contours`. A contour that crosses on the far side of a pole at 0
or 1 gives another quantity, such as a call for a put, and the pole's residue turns it back.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from hpvar._base import checks
from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError
from hpvar._base.typing import ComplexArray, FloatArray
from hpvar._compute import complex_functions
from hpvar._implied import riccati
from hpvar._implied.contours import ANGLE, hyperbola
from hpvar._implied.dynamics import Dynamics

_STEP = 0.055  # for an error of exp(−2π ANGLE / step)
_TOLERANCE = 1e-5  # an estimated relative error above this makes a contour try another bend
_CHUNK = 256  # figures at a time
_FARTHEST = 1e4  # the largest power of the price that is used, times the deviation
# Where a contour may cross between two singularities, as shares of the way: dense near both.
_CROSSINGS = special.expit(np.linspace(-18, 18, 240))
_CIRCLE = np.exp(1j * math.tau * np.arange(64) / 64)
_OVERFLOW, _NEGLIGIBLE = 200, -45  # logs of the integrand, relative to its value at the crossing

_Denominator = Callable[[ComplexArray], ComplexArray]


class Moments(NamedTuple):
    """Those of a log return. The kurtosis of a normal is 3."""

    mean: float
    std: float
    skewness: float
    kurtosis: float


class LogReturn:
    """The distribution of X = log(S / forward) after some years. A `sign` is 1 or −1."""

    def __init__(self, model: Dynamics, years: float) -> None:
        self._model, self._years = model, checks.within("years", years, 1e-6, 100.0)
        self.deviation = math.sqrt(-8 * float(self._cgf(0.5).real))
        """A scale for X: the total volatility of the lognormal price that has the same E[√S]."""

    def _cgf(self, z: ArrayLike) -> ComplexArray:
        model = self._model
        return model._cgf(np.asarray(z, dtype=complex), self._years, *model._values)

    @cached_property
    def _strip(self) -> tuple[float, float]:
        """The range of p in which E[S^p], and so K(p), is finite."""
        _, _, kappa, sigma = self._model._variance

        def excess(power: float) -> float:
            return riccati.explosion_rate(power, kappa, sigma, self._model.rho) * self._years - 1

        def end(near: float, far: float) -> float:
            return far if excess(far) <= 0 else float(optimize.brentq(excess, near, far))

        return end(0, -_FARTHEST / self.deviation), end(1, 1 + _FARTHEST / self.deviation)

    @cached_property
    def _apexes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Candidate crossings of the real axis, their distance from any singularity, and K."""
        edges = self._strip[0], 0.0, 1.0, self._strip[1]
        spans = [(low, high) for low, high in pairwise(edges) if high - low > 1e-4]
        points = np.concatenate([low + (high - low) * _CROSSINGS for low, high in spans])
        room = np.abs(points[:, np.newaxis] - edges).min(axis=1)
        points, room = points[room > 1e-7], room[room > 1e-7]
        return points, room, self._cgf(points).real

    def _invert(self, x: FloatArray, denominator: _Denominator) -> tuple[FloatArray, FloatArray]:
        """Return the integrals of exp(K(z) − z·x) / denominator(z), and where they crossed."""
        if x.size > _CHUNK:
            parts = (self._invert(x[i : i + _CHUNK], denominator) for i in range(0, x.size, _CHUNK))
            values, apexes = map(np.concatenate, zip(*parts, strict=True))
            return values, apexes
        points, room, heights = self._apexes
        # Cross where the integrand is least, with a mild penalty for being near a singularity.
        divisor = np.abs(denominator(points.astype(complex))) * np.minimum(room, 1) ** 0.25
        cost = heights - np.log(divisor)
        best = np.argmin(cost - np.outer(x, points), axis=1)

        # Bend to the side where it decays, and go on until both the normal-like bell and the
        # exponential tail have died out. Powers of two let neighbours share a contour.
        far = self._model._far_slope(self._years)
        slope = x + far.real
        decay = np.abs(slope) * math.sin(ANGLE) + far.imag * math.cos(ANGLE)
        reach = 20 / self.deviation + 50 / np.maximum(decay, 1e-6 * self.deviation)
        reach = 2 ** np.ceil(np.log2(reach))
        width = np.minimum(room[best] / 4, 1 / self.deviation)
        contour = np.array([x, points[best], width, np.where(slope < 0, -1, 1), reach])
        values, errors = self._integrate(contour, denominator, _STEP)
        # It may grow before it decays. Then try the opposite bend, and the upright line.
        for turn in (-1, 0):
            if not len(rows := np.flatnonzero(errors > _TOLERANCE)):
                break
            other = contour[:, rows] * np.array([[1, 1, 1, turn, 1]]).T
            new_values, new_errors = self._integrate(other, denominator, _STEP / 8)
            better = new_errors < errors[rows]
            values[rows[better]], errors[rows[better]] = new_values[better], new_errors[better]
        if (errors > 1).any():
            raise InputError(
                f"The transform of {self._model!r} cannot be inverted that far out: move rho "
                "away from ±1, or simulate."
            )
        return values, points[best]

    def _integrate(
        self, contour: FloatArray, denominator: _Denominator, step: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the integrals, and about the relative error that twice the step would have.

        The rows of `contour` are x, and then the arguments of `hyperbola`.
        """
        shapes, which = np.unique(contour[1:], axis=1, return_inverse=True)  # neighbours share one
        z, weights = hyperbola(shapes[0], shapes[1], shapes[2], shapes[3], step)
        weights *= np.abs(first := denominator(z[:, 0]))[:, np.newaxis] / denominator(z)
        which = which.ravel()
        exponent = self._cgf(z)[which] - z[which] * contour[0, :, np.newaxis]
        weights = weights[which]
        height = exponent.real[:, 0].copy()
        exponent.real = np.minimum(exponent.real - height[:, np.newaxis], _OVERFLOW)
        # From where the integrand is negligible, the contour could go straight up.
        weights[np.logical_or.accumulate(exponent.real < _NEGLIGIBLE, axis=1)] = 0
        terms = weights * complex_functions.exp(exponent)
        # The alternating sum shows too long a step, and the last term too short a contour.
        aliased = np.abs(terms.imag @ (-1.0) ** np.arange(terms.shape[1])) + np.abs(terms[:, -1])
        errors = aliased + 1e-8 * np.abs(terms).max(axis=1)
        values = terms.real.sum(axis=1) * np.exp(height) / np.abs(first)[which]
        return values, errors * self.deviation

    def otm_prices(self, k: FloatArray) -> FloatArray:
        """Value the put (k < 0) or call struck at e^k, undiscounted, for a forward of one."""
        values, apex = self._invert(k, lambda z: z * (z - 1))
        strike, call = np.exp(k), k >= 0
        residues = np.where(call, 1.0, 0.0) - (apex > 1), np.where(call, 0.0, 1.0) - (apex < 0)
        return np.asarray(np.maximum(strike * values + (residues[0] + strike * residues[1]), 0))

    def density(self, x: FloatArray) -> FloatArray:
        """Return the density of X."""
        return np.asarray(np.maximum(self._invert(x, np.ones_like)[0], 0))

    def survival(self, sign: int, level: float) -> float:
        """Return P(sign·X > level)."""
        [value], [apex] = self._invert(np.array([sign * level]), lambda z: z)
        return float(np.clip(sign * value + (sign * apex < 0), 0, 1))

    def tail(self, sign: int, confidence: float) -> tuple[float, float]:
        """Return the VaR and ES of the loss sign·X."""
        mean = sign * self.moments.mean

        def excess(level: float) -> float:
            if confidence < 0.5:
                return confidence - self.survival(-sign, -level)
            return self.survival(sign, level) - (1 - confidence)

        reach = 2 * self.moments.std
        while excess(mean - reach) < 0 or excess(mean + reach) > 0:
            reach *= 2
        var = optimize.brentq(excess, mean - reach, mean + reach, xtol=1e-13 * self.deviation)
        [area], [apex] = self._invert(np.array([sign * var]), lambda z: z * z)
        return float(var), float(var + (area + (sign * apex < 0) * (mean - var)) / (1 - confidence))

    @cached_property
    def moments(self) -> Moments:
        """The first four, from the Taylor coefficients of K by Cauchy's formula."""
        radius = min(-self._strip[0] / 2, self._strip[1] / 2, 1 / self.deviation)
        series = np.fft.fft(self._cgf(radius * _CIRCLE)).real / len(_CIRCLE)
        k1, k2, k3, k4 = (float(series[n]) * math.factorial(n) / radius**n for n in range(1, 5))
        return Moments(k1, math.sqrt(k2), k3 / k2**1.5, 3 + k4 / k2**2)
