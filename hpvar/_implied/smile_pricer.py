"""The Fourier pricer inside a calibration."""

import math

import numpy as np

from hpvar._base.typing import ComplexArray, FloatArray
from hpvar._compute import complex_functions
from hpvar._implied.black import upper_bound
from hpvar._implied.contours import hyperbola
from hpvar._implied.models import VolatilityModel

_REACH = 1000.0  # the height of the contours, times the total volatility at the money
_STEP = 0.15


class SmilePricer:
    """Prices fixed strikes under many parameters, to a few parts in 1e5 of the price at the money.

    Three contours serve all strikes, so that a smile is a product of a fixed matrix with a few
    hundred values of the transform. Puts take the one bent left, and calls the one bent right.
    Where the correlation makes that the wrong way, they take the upright one.
    """

    def __init__(self, k: FloatArray, years: float, vol: float) -> None:
        reach = _REACH / (vol * math.sqrt(years))
        self._k, self._years, self._split = k, years, int((k < 0).sum())
        # They cross midway between the poles of a payoff's transform, 1 / z(z − 1).
        self._z, weights = hyperbola(0.5, 1.0, [-1, 1, 0], reach, _STEP)
        weights /= self._z * (self._z - 1)
        served = k[: self._split], k[self._split :], k
        self._matrices = [
            _real_rows(w * complex_functions.exp(np.outer(strikes, 1 - z)))
            for z, w, strikes in zip(self._z, weights, served, strict=True)
        ]
        self._residue = upper_bound(k)

    def __call__(self, kind: type[VolatilityModel], values: FloatArray) -> FloatArray:
        """Turn rows of parameters into rows of prices out of the money."""
        cgf = kind._cgf(self._z[:, np.newaxis], self._years, *values.T[..., np.newaxis])
        np.minimum(cgf.real, 200.0, out=cgf.real)  # it may overflow on a contour that goes unused
        transforms = complex_functions.exp(cgf).view(float)
        puts, calls, upright = (t @ m for t, m in zip(transforms, self._matrices, strict=True))
        slope = kind._unchecked(values[0].tolist())._steepest_slope(self._years)
        wrong_way = self._k * (self._k + slope) < 0
        return np.asarray(np.where(wrong_way, upright, np.hstack([puts, calls])) + self._residue)


def _real_rows(matrix: ComplexArray) -> FloatArray:
    """Return what gives Re(matrix @ v) from the interleaved parts of a row v."""
    return np.asarray(matrix.conj().view(float).T)
