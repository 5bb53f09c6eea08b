"""Calibration by Fourier prices and bounded least squares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from hpvar import _checks
from hpvar._implied.contours import hyperbola
from hpvar._implied.models import Model
from hpvar._implied.objective import WEIGHTS, Box, Fitter, Quotes
from hpvar._implied.smile import Smile
from hpvar._typing import ComplexArray, FloatArray

_REACH, _STEP = 1000.0, 0.12  # the first is times the deviation at the money
_BUMP = 1e-6


class SmilePricer:
    """Prices fixed strikes under many parameters, to about 1e-7 of the price at the money.

    Three contours serve all strikes, so that a smile is a product of a fixed matrix with a few
    hundred values of the transform. Puts take the one bent left, and calls the one bent right.
    Where the correlation makes that the wrong way, they take the upright one.
    """

    def __init__(self, k: FloatArray, years: float, vol: float) -> None:
        reach = _REACH / (vol * math.sqrt(years))
        count = math.ceil(math.asinh(reach) / _STEP)
        self._k, self._years, self._split = k, years, int((k < 0).sum())
        self._z, weights = hyperbola(0.5, 1.0, [-1, 1, 0], reach, count)
        weights /= self._z * (self._z - 1)
        served = k[: self._split], k[self._split :], k
        self._matrices = [
            _real_rows(w * np.exp(np.outer(strikes, 1 - z)))
            for z, w, strikes in zip(self._z, weights, served, strict=True)
        ]
        self._residue = np.exp(np.minimum(k, 0))

    def __call__(self, kind: type[Model], values: FloatArray) -> FloatArray:
        """Turn rows of parameters into rows of prices out of the money."""
        cgf = kind._cgf(self._z[:, np.newaxis], self._years, *values.T[..., np.newaxis])
        np.minimum(cgf.real, 200.0, out=cgf.real)  # on a contour that goes unused
        transforms = np.exp(cgf).view(float)
        puts, calls, upright = (t @ m for t, m in zip(transforms, self._matrices, strict=True))
        wrong_way = self._k * (self._k + kind(*values[0])._far_slope(self._years).real) < 0
        return np.asarray(np.where(wrong_way, upright, np.hstack([puts, calls])) + self._residue)


def _real_rows(matrix: ComplexArray) -> FloatArray:
    """Return what gives Re(matrix @ v) from the interleaved parts of a row v."""
    return np.asarray(matrix.conj().view(float).T)


@dataclass(frozen=True)
class LeastSquares(Fitter):
    """Settings for a calibration by Fourier prices and bounded least squares.

    Parameters
    ----------
    starts : int
        Each is taken a few steps, and the best is taken to the end.
    weights : {"spread", "equal"}
        Errors in volatility are divided by the quote's spread in volatility, if it has one.
    """

    starts: int = 4
    weights: str = "spread"

    name = "least-squares"

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", _checks.integer("starts", self.starts, 1, 1000))
        _checks.choice("weights", self.weights, WEIGHTS)

    def _solve(self, smiles: Sequence[Smile], box: Box) -> FloatArray:
        quotes = Quotes(smiles, self.weights)
        pricers = list(map(SmilePricer, quotes.k, quotes.years, quotes.at_the_money))
        last: dict[bytes, FloatArray] = {}

        def residuals(points: FloatArray) -> FloatArray:
            values = box.values(points)
            return quotes.residuals(np.hstack([price(box.kind, values) for price in pricers]))

        def at(point: FloatArray) -> FloatArray:
            return last.setdefault(point.tobytes(), residuals(point[np.newaxis])[0])

        def jacobian(point: FloatArray) -> FloatArray:
            bumps = np.where(point + _BUMP > box.high, -_BUMP, _BUMP)
            centre = last.pop(point.tobytes(), None)
            moved = residuals(point + np.diag(bumps))
            return np.asarray((moved - (at(point) if centre is None else centre)).T / bumps)

        def descend(start: FloatArray, ftol: float, most: int) -> optimize.OptimizeResult:
            # The optimiser's first step is as long as its start, so that is put at one.
            return optimize.least_squares(
                lambda y: at(y + (start - 0.5)),
                np.full(len(start), 0.5),
                lambda y: jacobian(y + (start - 0.5)),
                (box.low - (start - 0.5), box.high - (start - 0.5)),
                ftol=ftol,
                gtol=1e-14,
                max_nfev=most,
            )

        starts = box.starts(quotes, self.starts)
        runs = [(descend(start, 1e-2, 6), start) for start in starts]
        run, start = min(runs, key=lambda pair: pair[0].cost)
        start = np.clip(run.x + (start - 0.5), box.low, box.high)
        return np.asarray(descend(start, 1e-6, 300).x + (start - 0.5))
