"""Calibration by Fourier prices and bounded least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._implied.objective import WEIGHTS, Fitter, SearchSpace, TargetQuotes
from hpvar._implied.smile import Smile
from hpvar._implied.smile_pricer import SmilePricer

_BUMP = 1e-6  # of a coordinate, for the Jacobian
_SCREENING_CALLS, _MOST_CALLS = 2, 100  # of the residuals: from each start, and from the best
_COST_TOLERANCE = 1e-4  # a step that gains less than this share of the cost is the last


class _SmileShape:
    """Coordinates in which the good fits to one smile lie nearly on a line, which saves steps.

    They are the mean level up to the expiry, kappa · years / 2, the share of the level that comes
    from theta, the sigma that gives the same skew without reversion, and rho. Each is of order one.
    Only the bounds of kappa and rho carry over.
    """

    def __init__(self, space: SearchSpace, quotes: TargetQuotes) -> None:
        self._years = float(np.median(quotes.years))
        vol, power = float(np.median(quotes.at_the_money)), space.kind._power
        self._units = np.array([vol**power, 2 / self._years, 1, power * vol / self._years**0.5, 1])
        low, high = space.values(np.array([space.low, space.high])) / self._units
        self.low = np.array([1e-3, low[1], 1e-6, 1e-3, low[4]])
        self.high = np.array([1e3, high[1], 1 - 1e-6, 1e3, high[4]])

    def _averages(self, kappa: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the weight of v0 in the mean level, and what reversion leaves of the skew."""
        v0_weight = special.exprel(-kappa * self._years)
        return v0_weight, 2 * (1 - v0_weight) / (kappa * self._years)

    def values(self, coordinates: FloatArray) -> FloatArray:
        level, kappa, share, sigma, rho = (coordinates * self._units).T
        v0_weight, damping = self._averages(kappa)
        levels = level * (1 - share) / v0_weight, level * share / (1 - v0_weight)
        v0, theta = np.clip(levels, 1e-8, 100)  # to what a model allows, as is sigma
        return np.array([v0, kappa, theta, np.clip(sigma / damping, 1e-4, 1e3), rho]).T

    def coordinates(self, values: FloatArray) -> FloatArray:
        v0, kappa, theta, sigma, rho = values.T
        v0_weight, damping = self._averages(kappa)
        level = v0_weight * v0 + (1 - v0_weight) * theta
        shape = np.array([level, kappa, (1 - v0_weight) * theta / level, sigma * damping, rho]).T
        return np.asarray(np.clip(shape / self._units, self.low, self.high))


def _descend(
    residuals: Callable[[FloatArray], FloatArray],
    axes: SearchSpace | _SmileShape,
    start: FloatArray,
    most: int,
) -> tuple[float, FloatArray]:
    """Go downhill from some parameters. Return the cost and the parameters at the end."""
    tried: dict[bytes, FloatArray] = {}

    def at(point: FloatArray) -> FloatArray:
        if (key := point.tobytes()) not in tried:
            tried[key] = residuals(axes.values(point[np.newaxis])).ravel()
        return tried[key]

    def jacobian(point: FloatArray) -> FloatArray:
        if len(tried) >= most:  # no evaluation is left for a step that could use it
            return np.ones((len(at(point)), len(point)))
        bumps = np.where(point + _BUMP > axes.high, -_BUMP, _BUMP)
        return np.asarray((residuals(axes.values(point + np.diag(bumps))) - at(point)).T / bumps)

    found = optimize.least_squares(
        at,
        axes.coordinates(start),
        jacobian,
        (axes.low, axes.high),
        ftol=_COST_TOLERANCE,
        gtol=1e-14,
        max_nfev=most,
    )
    return found.cost, axes.values(found.x)


@public
@dataclass(frozen=True)
class LeastSquares(Fitter):
    """Settings for a calibration by Fourier prices and bounded least squares.

    Parameters
    ----------
    starts : int
        Each is taken one step, and the best is taken to the end.
    weights : {"spread", "equal"}
        Errors in volatility are divided by the quote's spread in volatility, if it has one.
    """

    starts: int = 3
    weights: str = "spread"

    name = "least-squares"

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", checks.integer("starts", self.starts, 1, 1000))
        checks.choice("weights", self.weights, WEIGHTS)

    def _solve(self, smiles: Sequence[Smile], space: SearchSpace) -> FloatArray:
        quotes = TargetQuotes(smiles, self.weights)
        pricers = list(map(SmilePricer, quotes.k, quotes.years, quotes.at_the_money))

        def residuals(values: FloatArray) -> FloatArray:
            return quotes.residuals(np.hstack([price(space.kind, values) for price in pricers]))

        axes = _SmileShape(space, quotes) if space.free.all() else space
        starts = space.values(space.starts(quotes, self.starts))
        runs = [_descend(residuals, axes, start, _SCREENING_CALLS) for start in starts]
        _, best = _descend(residuals, axes, min(runs, key=lambda run: run[0])[1], _MOST_CALLS)
        # The shape's coordinates can leave the bounds. Then finish in those that cannot.
        if not np.allclose(space.values(space.coordinates(best)), best, atol=0):
            _, best = _descend(residuals, space, best, _MOST_CALLS)
        return space.coordinates(best)
