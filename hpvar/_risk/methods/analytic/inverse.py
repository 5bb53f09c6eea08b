"""VaR and ES of a loss that is monotone in one normal factor, by Tan's inverse-function method.

The quantile of the loss is then the loss at the quantile of the factor, and ES is its integral from
there.
"""

import math

import numpy as np
from scipy import integrate, special

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.moves import Moves
from hpvar._risk.losses.base import LossDistribution
from hpvar._risk.losses.revaluation import Revaluation

_REACH = 8.5  # deviations, beyond which no confidence that a float can hold lies
_GRID = np.linspace(-_REACH, _REACH, 2049)
_BISECTIONS = 36  # of a step of the grid, down to 1e-13
_REMEDY = "use the method 'sobol', or valuation='delta-gamma' for the exact figure of that form"


class OneFactorLoss(LossDistribution):
    """A loss as a function of its one factor, which is turned so that the higher end comes last."""

    def __init__(self, prepared: Revaluation, engine: Engine) -> None:
        self._prepared, self._engine, self._direction = prepared, engine, _direction(prepared)
        self.error = prepared.valuation.shared_error
        prepared.valuation.warn_of_unseen_paths("The method 'exact'")
        self._on_grid = self._losses(_GRID)
        if self._on_grid[-1] < self._on_grid[0]:
            self._direction, self._on_grid = -self._direction, self._on_grid[::-1]
        # A turn no larger than this is put down to rounding.
        self._slack = 1e-9 * np.abs(self._on_grid).max() + 100 * prepared.least_error("float64")

    def _losses(self, z: FloatArray) -> FloatArray:
        moves = self._prepared.model.mean[:, np.newaxis] + np.outer(self._direction, z)
        valuation = self._prepared.valuation
        return valuation.losses(self._engine, Moves.of(valuation.factors, moves)).total

    def _loss(self, z: float) -> float:
        return float(self._losses(np.array([z]))[0])

    def tail(self, confidence: float) -> tuple[float, float]:
        """Return VaR and ES."""
        z, p = float(special.ndtri(confidence)), 1 - confidence
        var = self._loss(z)
        # What matters is that the loss crosses its quantile only once, but for a negligible mass.
        wrong = np.sign(z - _GRID) * (self._on_grid - var) > self._slack
        if special.ndtr(-np.abs(_GRID[wrong])).max(initial=0.0) > 1e-7 * p:
            raise InputError(
                "The method 'exact' needs a loss that is monotone in its factor, and this one "
                f"turns back: {_REMEDY}."
            )

        def excess(u: float) -> float:
            return (self._loss(u) - var) * math.exp(-u * u / 2) / math.sqrt(math.tau)

        tolerances = {"epsabs": 1e-3 * self._slack * p, "epsrel": 1e-9}
        area = integrate.quad(excess, z, z + 2 * _REACH, limit=60, full_output=1, **tolerances)[0]
        return var, var + max(area, 0.0) / p

    def survival(self, threshold: float) -> float:
        """Return the probability beyond a threshold. For that the loss need not be monotone."""
        beyond = self._on_grid > threshold
        # Each crossing upwards adds the mass above it, and each one downwards takes that away.
        terms = [float(beyond[0])]
        for i in np.flatnonzero(np.diff(beyond)):
            low, high = _GRID[i : i + 2]
            for _ in range(_BISECTIONS):  # which, unlike a root finder, copes with a flat loss
                middle = (low + high) / 2
                like_low = (self._loss(middle) > threshold) == beyond[i]
                low, high = (middle, high) if like_low else (low, middle)
            terms.append((-1 if beyond[i] else 1) * float(special.ndtr(-low)))
        return max(math.fsum(terms), 0.0)


def _direction(prepared: Revaluation) -> FloatArray:
    """Return the moves for one deviation of the only factor that the loss depends on."""
    loadings = prepared.model.loadings
    exposures = prepared.valuation.exposures(loadings)
    if exposures is None:
        raise InputError(f"The method 'exact' cannot value positions on inner paths: {_REMEDY}.")
    _, sizes, axes = np.linalg.svd(exposures, full_matrices=False)
    count = (
        np.count_nonzero(sizes > 1e-7 * sizes[0])
        if prepared.model.specific is None
        else len(loadings)
    )
    if count > 1:
        raise InputError(
            "The method 'exact' can revalue a book in full only if it depends on one factor, "
            f"and this one has {count:,}: {_REMEDY}."
        )
    return np.asarray(loadings @ axes[0])
