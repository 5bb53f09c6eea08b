"""Calibration by Fourier prices and bounded least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._implied.objective import WEIGHTS, Box, Fitter, Quotes
from hpvar._implied.smile import Smile
from hpvar._implied.smile_pricer import SmilePricer

_BUMP = 1e-6
_TRIAL_STEPS, _MOST_STEPS, _PROGRESS = 2, 100, 1e-4


class _Shape:
    """Coordinates in which the valley of good fits to one smile is nearly straight.

    They are the mean level up to the expiry, kappa · years / 2, the share of the level that comes
    from theta, the sigma that gives the same skew without reversion, and rho. Each is of order one.
    Only the bounds of kappa and rho carry over.
    """

    def __init__(self, box: Box, quotes: Quotes) -> None:
        self._years = float(np.median(quotes.years))
        vol, power = float(np.median(quotes.at_the_money)), box.kind._power
        self._units = np.array([vol**power, 2 / self._years, 1, power * vol / self._years**0.5, 1])
        low, high = box.values(np.array([box.low, box.high])) / self._units
        self.low = np.array([1e-3, low[1], 1e-6, 1e-3, low[4]])
        self.high = np.array([1e3, high[1], 1 - 1e-6, 1e3, high[4]])

    def _averages(self, kappa: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the weight of v0 in the mean level, and what reversion leaves of the skew."""
        kept = special.exprel(-kappa * self._years)
        return kept, 2 * (1 - kept) / (kappa * self._years)

    def values(self, coordinates: FloatArray) -> FloatArray:
        level, kappa, share, sigma, rho = (coordinates * self._units).T
        kept, damping = self._averages(kappa)
        v0, theta = np.clip([level * (1 - share) / kept, level * share / (1 - kept)], 1e-8, 100)
        return np.array([v0, kappa, theta, np.clip(sigma / damping, 1e-4, 1e3), rho]).T

    def coordinates(self, values: FloatArray) -> FloatArray:
        v0, kappa, theta, sigma, rho = values.T
        kept, damping = self._averages(kappa)
        level = kept * v0 + (1 - kept) * theta
        shape = np.array([level, kappa, (1 - kept) * theta / level, sigma * damping, rho]).T
        return np.asarray(np.clip(shape / self._units, self.low, self.high))


def _descend(
    residuals: Callable[[FloatArray], FloatArray], space: Box | _Shape, start: FloatArray, most: int
) -> tuple[float, FloatArray]:
    """Go downhill from some parameters. Return the cost and the parameters at the end."""
    tried: dict[bytes, FloatArray] = {}

    def at(point: FloatArray) -> FloatArray:
        if (key := point.tobytes()) not in tried:
            tried[key] = residuals(space.values(point[np.newaxis])).ravel()
        return tried[key]

    def jacobian(point: FloatArray) -> FloatArray:
        if len(tried) >= most:  # no evaluation is left for a step that could use it
            return np.ones((len(at(point)), len(point)))
        bumps = np.where(point + _BUMP > space.high, -_BUMP, _BUMP)
        return np.asarray((residuals(space.values(point + np.diag(bumps))) - at(point)).T / bumps)

    found = optimize.least_squares(
        at,
        space.coordinates(start),
        jacobian,
        (space.low, space.high),
        ftol=_PROGRESS,
        gtol=1e-14,
        max_nfev=most,
    )
    return found.cost, space.values(found.x)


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

    def _solve(self, smiles: Sequence[Smile], box: Box) -> FloatArray:
        quotes = Quotes(smiles, self.weights)
        pricers = list(map(SmilePricer, quotes.k, quotes.years, quotes.at_the_money))

        def residuals(values: FloatArray) -> FloatArray:
            return quotes.residuals(np.hstack([price(box.kind, values) for price in pricers]))

        space = _Shape(box, quotes) if box.free.all() else box
        starts = box.values(box.starts(quotes, self.starts))
        runs = [_descend(residuals, space, start, _TRIAL_STEPS) for start in starts]
        _, best = _descend(residuals, space, min(runs, key=lambda run: run[0])[1], _MOST_STEPS)
        if not np.allclose(box.values(box.coordinates(best)), best, atol=0):
            _, best = _descend(residuals, box, best, _MOST_STEPS)
        return box.coordinates(best)
