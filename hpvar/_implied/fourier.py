"""The distribution of a model's log return, by Fourier inversion.

Each figure has its own contour, through the point of the real axis where its integrand is least.
Nothing then cancels, so prices and probabilities keep their relative accuracy far into the wings.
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
_DOUBT = 1e-5
_CHUNK = 256  # figures at a time
_FARTHEST = 1e4  # the largest power of the price that is used, times the deviation
_CANDIDATES = special.expit(np.linspace(-18, 18, 240))
_CIRCLE = np.exp(1j * math.tau * np.arange(64) / 64)


class Moments(NamedTuple):
    """Those of a log return. The kurtosis of a normal is 3."""

    mean: float
    std: float
    skewness: float
    kurtosis: float


class LogReturn:
    """The law of X = log(S / forward) after some years. A `sign` of 1 means X, and −1 means −X."""

    def __init__(self, model: Dynamics, years: float) -> None:
        self._model, self._years = model, checks.within("years", years, 1e-6, 100.0)
        self.deviation = math.sqrt(-8 * float(self._cgf(0.5).real))
        """That of the normal law with the same mean square root of the price."""

    def _cgf(self, z: ArrayLike) -> ComplexArray:
        model = self._model
        return model._cgf(np.asarray(z, dtype=complex), self._years, *model._values)

    @cached_property
    def _strip(self) -> tuple[float, float]:
        """The least and the greatest power of the price that has a mean."""
        _, _, kappa, sigma = self._model._variance

        def excess(power: float) -> float:
            return riccati.explosion_rate(power, kappa, sigma, self._model.rho) * self._years - 1

        def end(near: float, far: float) -> float:
            return far if excess(far) <= 0 else float(optimize.brentq(excess, near, far))

        return end(0, -_FARTHEST / self.deviation), end(1, 1 + _FARTHEST / self.deviation)

    @cached_property
    def _apexes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Points of the real axis, their distance from any singularity, and K there."""
        edges = self._strip[0], 0.0, 1.0, self._strip[1]
        spans = [(low, high) for low, high in pairwise(edges) if high - low > 1e-4]
        points = np.concatenate([low + (high - low) * _CANDIDATES for low, high in spans])
        room = np.abs(points[:, np.newaxis] - edges).min(axis=1)
        points, room = points[room > 1e-7], room[room > 1e-7]
        return points, room, self._cgf(points).real

    def _invert(
        self, x: FloatArray, kernel: Callable[[ComplexArray], ComplexArray]
    ) -> tuple[FloatArray, FloatArray]:
        """Integrate exp(K(z) − z·x) / kernel(z). Return that, and where each contour crossed."""
        if x.size > _CHUNK:
            parts = (self._invert(x[i : i + _CHUNK], kernel) for i in range(0, x.size, _CHUNK))
            values, apexes = map(np.concatenate, zip(*parts, strict=True))
            return values, apexes
        points, room, heights = self._apexes
        cost = heights - np.log(
            np.abs(kernel(points.astype(complex))) * np.minimum(room, 1) ** 0.25
        )
        best = np.argmin(cost - np.outer(x, points), axis=1)

        far = self._model._far_slope(self._years)
        slope = x + far.real
        decay = np.abs(slope) * math.sin(ANGLE) + far.imag * math.cos(ANGLE)
        reach = 20 / self.deviation + 50 / np.maximum(decay, 1e-6 * self.deviation)
        reach = 2 ** np.ceil(np.log2(reach))
        width = np.minimum(room[best] / 4, 1 / self.deviation)
        contour = np.array([x, points[best], width, np.where(slope < 0, -1, 1), reach])
        values, doubts = self._integrate(contour, kernel, _STEP)
        # On the way there it may have another slope, and so grow. Then other bends are tried.
        for turn in (-1, 0):
            if not len(rows := np.flatnonzero(doubts > _DOUBT)):
                break
            other = contour[:, rows] * np.array([[1, 1, 1, turn, 1]]).T
            again, less = self._integrate(other, kernel, _STEP / 8)
            better = less < doubts[rows]
            values[rows[better]], doubts[rows[better]] = again[better], less[better]
        if (doubts > 1).any():
            raise InputError(
                f"The transform of {self._model!r} cannot be inverted that far out: move rho "
                "away from ±1, or simulate."
            )
        return values, points[best]

    def _integrate(
        self, contour: FloatArray, kernel: Callable[[ComplexArray], ComplexArray], step: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the integrals, and about the relative error that twice the step would have."""
        shapes, which = np.unique(contour[1:], axis=1, return_inverse=True)  # neighbours share one
        z, weights = hyperbola(shapes[0], shapes[1], shapes[2], shapes[3], step)
        weights *= np.abs(first := kernel(z[:, 0]))[:, np.newaxis] / kernel(z)
        which = which.ravel()
        exponent = self._cgf(z)[which] - z[which] * contour[0, :, np.newaxis]
        weights = weights[which]
        height = exponent.real[:, 0].copy()
        exponent.real = np.minimum(exponent.real - height[:, np.newaxis], 200)
        # From where the integrand is negligible, the contour could go straight up.
        weights[np.logical_or.accumulate(exponent.real < -45, axis=1)] = 0
        terms = weights * complex_functions.exp(exponent)
        aliased = np.abs(terms.imag @ (-1.0) ** np.arange(terms.shape[1])) + np.abs(terms[:, -1])
        doubts = aliased + 1e-8 * np.abs(terms).max(axis=1)
        values = terms.real.sum(axis=1) * np.exp(height) / np.abs(first)[which]
        return values, doubts * self.deviation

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
