"""What every way to calibrate shares: the residuals, the search space and the first guesses."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._implied import black
from hpvar._implied.dynamics import PARAMETERS
from hpvar._implied.models import VolatilityModel
from hpvar._implied.smile import Smile

WEIGHTS = ("spread", "equal")
_LOGGED = np.array([name != "rho" for name in PARAMETERS])
_STRIDES = np.array([0.8192, 0.6710, 0.5497])  # of a low-discrepancy sequence in a cube


class TargetQuotes:
    """The quotes to fit, from all the smiles end to end. `k` and s are as in `black`."""

    def __init__(self, smiles: Sequence[Smile], weights: str) -> None:
        self.k = [smile._log_strike for smile in smiles]
        self.years = [smile.years for smile in smiles]
        self.at_the_money = [
            float(np.interp(0, k, smile.vol)) for k, smile in zip(self.k, smiles, strict=True)
        ]
        root_years = np.repeat(np.sqrt(self.years), [len(k) for k in self.k])
        k, s = np.concatenate(self.k), root_years * np.concatenate([each.vol for each in smiles])
        self._price, self._vega = black.otm_price(k, s), black.vega(k, s)
        # Volga over vega is about k² / s³. The cap keeps the log in `residuals` finite.
        self._curvature = np.minimum(k**2 / s**3, 0.95 * self._vega / self._price) + 1e-9
        self._weights = _weights(smiles, weights) / root_years

    def residuals(self, prices: FloatArray) -> FloatArray:
        """Turn prices into weighted errors in volatility, whose squares sum to their mean square.

        They are right to second order in the error, without inverting Black's formula.
        """
        linear = (np.maximum(prices, 0) - self._price) / self._vega
        return np.asarray(self._weights * np.log1p(self._curvature * linear) / self._curvature)


def _weights(smiles: Sequence[Smile], kind: str) -> FloatArray:
    weights = np.ones(sum(len(smile.strike) for smile in smiles))
    if kind == "spread" and all(smile.bid_vol is not None for smile in smiles):
        spread = np.concatenate([smile._spread for smile in smiles])
        # The floor keeps a locked market from deciding the whole fit.
        weights = 1 / np.maximum(spread, max(float(np.median(spread)) / 2, 1e-5))
    return np.asarray(weights / np.linalg.norm(weights))


class SearchSpace:
    """The bounds of a model's parameters, and the coordinates in which an optimiser moves.

    Those are the parameters that are not fixed: rho itself, and the logs of the others.
    """

    def __init__(self, kind: type[VolatilityModel], bounds: Mapping[str, object] | None) -> None:
        if not isinstance(bounds, Mapping | None):
            raise InputError("bounds must be a mapping, such as {'kappa': (0.5, 10)}.")
        limits = dict(zip(PARAMETERS, kind._bounds, strict=True))
        for name, given in (bounds or {}).items():
            ends = checks.numbers(f"The bound of {checks.choice('A bound', name, limits)}", given)
            if len(ends) > 2 or ends[0] > ends[-1] or (name != "rho" and ends[0] <= 0):
                raise InputError(
                    f"The bounds of {name} cannot be {given!r}: give (low, high), or one number "
                    "to fix it. All but rho's are above zero."
                )
            limits[name] = ends[0], ends[-1]
        self.kind, (self._low, self._high) = kind, np.array([*limits.values()]).T
        kind(*self._low), kind(*self._high)  # refuses bounds that the model cannot take
        self.free = self._low < self._high
        self.low, self.high = self.coordinates(self._low), self.coordinates(self._high)

    def coordinates(self, values: FloatArray) -> FloatArray:
        """Return the coordinates of the nearest parameters within the bounds."""
        held = np.clip(values, self._low, self._high)
        return np.asarray(np.log(held, where=_LOGGED, out=held)[..., self.free])

    def values(self, coordinates: FloatArray) -> FloatArray:
        """Return all five parameters, along the last axis."""
        values = np.tile(self._low, (*coordinates.shape[:-1], 1))
        values[..., self.free] = np.where(_LOGGED[self.free], np.exp(coordinates), coordinates)
        return values

    def model(self, coordinates: FloatArray) -> VolatilityModel:
        """Return the nearest model within the bounds."""
        return self.kind(*np.clip(self.values(coordinates), self._low, self._high))

    def reached(self, coordinates: FloatArray) -> tuple[str, ...]:
        """Name the parameters that are within a thousandth of their range of a bound."""
        room = np.minimum(coordinates - self.low, self.high - coordinates) / (self.high - self.low)
        return tuple(np.array(PARAMETERS)[self.free][room < 1e-3].tolist())

    def starts(self, quotes: TargetQuotes, count: int) -> FloatArray:
        """Return coordinates that match the level of the smiles, with a variety of shapes."""
        u = ((0.4, 0.6, 0.15) + np.arange(count)[:, np.newaxis] * _STRIDES).T % 1
        years, power = float(np.median(quotes.years)), self.kind._power
        first, last = quotes.at_the_money[0], quotes.at_the_money[-1]
        # Sigma is 0.25 to 1.5 of its natural scale, kappa · years 0.1 to 5, and rho −0.85 to 0.45.
        sigma = 0.25 * 6 ** u[1] * power * first / np.sqrt(years)
        values = first**power, 0.1 * 50 ** u[0] / years, last**power, sigma, 1.3 * u[2] - 0.85
        return self.coordinates(np.column_stack(np.broadcast_arrays(*values)))


@dataclass(frozen=True)
class Fitter(ABC):
    """A way to calibrate."""

    name = ""

    @abstractmethod
    def _solve(self, smiles: Sequence[Smile], space: SearchSpace) -> FloatArray:
        """Return the best coordinates."""
