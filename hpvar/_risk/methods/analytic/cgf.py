"""The cumulant generating function of a quadratic loss, and what follows directly from it."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from hpvar._base.typing import ComplexArray
from hpvar._compute.forms import DiagonalForm

# No probability that a float can hold comes from normal variates beyond this size.
_REACH = 40.0

# With tilts below the first bound, and coefficients below the second taken as zero, no
# intermediate overflows. The price is that losses 1e-100 of the scale apart are not told apart.
_MAX_TILT = 1e100
_MIN_COEFFICIENT = 1e-130

# Where |2qs| is below the radius, this many powers of it give a term of K to rounding.
_SERIES_RADIUS = 1e-3
_SERIES_LENGTH = 6

# Taylor coefficients of (a / (1 − a) + log(1 − a)) / a², exact to rounding for |a| < 0.1.
_RATE_SERIES = np.arange(1, 18) / np.arange(2, 19)


class CGF:
    """``K(s) = log E[exp(sY)]`` for the reduced loss Y, where ``loss = origin + scale·Y``.

    Every argument and result refers to Y, and s is called the tilt. A term ``b·z + q·z²`` adds
    ``b²s² / (2w) − log(w) / 2`` to K, where ``w = 1 − 2qs``.

    The scale is a power of two near the largest coefficient. The origin takes the constant, and
    the vertex ``−b² / 4q`` of each parabola whose vertex z can reach; the first part of such a
    term becomes ``b²s / (4qw)``. A bound of the loss, or a singular point of its density, then
    lies at Y = 0, where floats are densest. A remote vertex stays in its term, since moving it
    would cause cancellation.

    Attributes
    ----------
    origin, scale : float
        The map from Y to the loss.
    loss_mean : float
        The mean of the loss itself, free of the rounding in `origin`.
    terms : int
        The number of terms that are not zero.
    support : tuple of float
        The least and greatest values of Y, which may be infinite.
    """

    def __init__(self, form: DiagonalForm) -> None:
        coefficients = np.array([form.linear, form.quadratic], dtype=np.float64)
        self.scale = math.ldexp(0.5, math.frexp(np.abs(coefficients).max(initial=0.0))[1])
        coefficients /= self.scale
        coefficients[np.abs(coefficients) < _MIN_COEFFICIENT] = 0.0
        b, q = coefficients[:, coefficients.any(axis=0)]

        vertex_depth = np.divide(b * b, 4 * q, out=np.zeros_like(q), where=q != 0)
        reachable = np.abs(b) <= 2 * _REACH * np.abs(q)
        self.terms = q.size
        self._q = q
        self._b2 = b * b
        # The first part of each term is (alpha·s + beta·s²) / w.
        self._alpha = np.where(reachable, vertex_depth, 0.0)
        self._beta = np.where(reachable, 0.0, self._b2 / 2)

        self.origin = float(form.constant) - self.scale * float(self._alpha.sum())
        self.loss_mean = float(form.constant) + self.scale * float(q.sum())
        vertex = float((self._alpha - vertex_depth).sum())
        self.support = (
            vertex if (q > 0).all() else -math.inf,
            vertex if (q < 0).all() else math.inf,
        )

    def __call__(self, s: ComplexArray) -> ComplexArray:
        """Return K at nonzero points, continued to the plane cut along the real axis.

        Time and memory grow as points × terms, leaving out the terms that are small at every
        point. So it pays to pass points of similar modulus together.
        """
        radius = np.abs(s).max()
        small = np.abs(self._q) < _SERIES_RADIUS / (2 * radius)
        q, alpha, beta = self._q[~small], self._alpha[~small], self._beta[~small]

        # Real arithmetic is several times faster than NumPy's complex logarithm and division.
        real = 1 - np.outer(s.real, 2 * q)
        imag = np.outer(s.imag, -2 * q)
        norm = real * real + imag * imag
        logs = np.log(norm).sum(axis=1) / 2 + 1j * np.arctan2(imag, real).sum(axis=1)
        real /= norm
        imag /= norm
        first = real @ alpha - 1j * (imag @ alpha)
        second = real @ beta - 1j * (imag @ beta)

        if small.any():
            powers = np.vander(2 * radius * self._q[small], _SERIES_LENGTH, increasing=True)
            basis = np.vander(s / radius, _SERIES_LENGTH, increasing=True)
            first += basis @ (self._alpha[small] @ powers)
            second += basis @ (self._beta[small] @ powers)
            logs -= basis[:, 1:] @ (powers[:, 1:].sum(axis=0) / np.arange(1, _SERIES_LENGTH))
        return np.asarray(s * (first + s * second) - logs / 2)

    def cumulant(self, order: int, s: float = 0.0) -> float:
        """Return a derivative of K at s: a cumulant of Y under its density times ``exp(sY)``."""
        r = 1 / (1 - 2 * s * self._q)
        if order == 1:
            shift = (self._alpha + 2 * s * self._beta * (1 - s * self._q)) * r
            return float((shift + self._q) @ r)
        a = 2 * self._q * r
        terms = a ** (order - 2) * (order * self._b2 * r * r * r + a * a)
        return math.factorial(order - 1) / 2 * float(terms.sum())

    def mean_shift(self, s: float) -> float:
        """Return ``K'(s) − K'(0)``, without cancellation at small s."""
        q = self._q
        r = 1 / (1 - 2 * s * q)
        return s * float((self._b2 * (1 - s * q) * r + 2 * q * q) @ r)

    def rate(self, s: float) -> float:
        """Return ``s·K'(s) − K(s)``, without cancellation. Chernoff's bound is ``exp(−rate)``."""
        a = 2 * s * self._q
        r = 1 / (1 - a)
        central = a * r + np.log1p(-a)
        small = np.abs(a) < 0.1
        powers = np.vander(a[small], len(_RATE_SERIES), increasing=True)
        central[small] = a[small] ** 2 * (powers @ _RATE_SERIES)
        return float(self._b2 @ (s * r) ** 2 + central.sum()) / 2

    def find_tilt(
        self, function: Callable[[float], float], start: float | None = None, step: float = 1.0
    ) -> float:
        """Find the positive tilt at which an increasing function of the tilt is zero.

        Parameters
        ----------
        function : callable
            Called only where K is finite, and once for each tilt.
        start : float, optional
            A first guess.
        step : float, optional
            The expected relative error of the guess.

        Returns
        -------
        float
            The root or, if there is none, the nearer end of the range of usable tilts.
        """
        # v = −log(1/s − 1/pole) spreads the tilts between 0 and the first pole over the line.
        inverse_pole = 2 * float(self._q.max(initial=0.0))
        # Usable tilts start at 1e-20, and stop 1e-8 short of the pole, relatively.
        least, most = math.log(1e-20), -math.log(max(1e-8 * inverse_pole, 1 / _MAX_TILT))

        def tilt(v: float) -> float:
            return 1 / (inverse_pole + math.exp(-v))

        @cache
        def residual(v: float) -> float:
            return function(tilt(v))

        v = 0.0 if start is None else -math.log(1 / start - inverse_pole)
        step = -step if residual(v) > 0 else step
        while residual(v) != 0:  # double the step until the root is bracketed
            previous, v = v, min(max(v + step, least), most)
            if v == previous:
                break
            if (residual(v) > 0) != (residual(previous) > 0):
                return tilt(brentq(residual, previous, v, xtol=1e-14, maxiter=200, disp=False))
            step *= 2
        return tilt(v)

    def saddle_point(self, y: float) -> float:
        """Return the tilt that moves the mean of Y up to y. For y below the mean it is about 0."""
        return self.find_tilt(lambda s: self.cumulant(1, s) - y)


def negated(form: DiagonalForm) -> DiagonalForm:
    """Return the form of minus the loss, whose upper tail is the lower tail of the loss."""
    return DiagonalForm(-form.constant, -form.linear, -form.quadratic)
