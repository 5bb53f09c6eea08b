"""Ways to estimate volatilities and correlations from daily returns."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.factor_covariance import FactorCovariance


@dataclass(frozen=True)
class Estimator:
    """The sample covariance (n − 1). Returns come as ``[day, asset]``."""

    name: ClassVar[str] = "sample"

    def _weighted(self, returns: FloatArray) -> FloatArray:
        """Return an X whose XᵀX is the covariance."""
        return np.asarray((returns - returns.mean(axis=0)) / np.sqrt(len(returns) - 1))

    def _deviations(self, returns: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.norm(self._weighted(returns), axis=0))

    def _unit(self, returns: FloatArray) -> FloatArray:
        """Return an X whose XᵀX is the correlations, which are zero for a constant factor."""
        weighted = self._weighted(returns)
        lengths = np.linalg.norm(weighted, axis=0)
        return np.asarray(weighted / np.where(lengths > 0, lengths, 1.0))

    def _correlation(self, returns: FloatArray, kinds: IntArray) -> FloatArray:
        """Return those. `kinds` has a number for each factor, which those of one kind share."""
        unit = self._unit(returns)
        return np.asarray(np.clip(unit.T @ unit, -1.0, 1.0))

    def _low_rank(self, returns: FloatArray, kinds: IntArray) -> FactorCovariance:
        """Return the same, with the days as common factors."""
        return FactorCovariance._of(
            np.ascontiguousarray(self._unit(returns).T), np.zeros(len(kinds))
        )


@public
@dataclass(frozen=True)
class EWMA(Estimator):
    """Exponentially weighted covariances about a mean of zero, as in RiskMetrics.

    Parameters
    ----------
    decay : float
        The weight of each day, relative to the next. The weights are scaled to add up to 1.

    Examples
    --------
    >>> prices = hv.read_prices("examples/data/prices.csv")
    >>> hv.Market.from_prices(prices, estimator=hv.EWMA(0.97))
    <Market: 5 assets on 2025-12-31>
    """

    decay: float = 0.94

    name = "ewma"

    def __post_init__(self) -> None:
        object.__setattr__(self, "decay", checked_decay("decay", self.decay))

    def _weighted(self, returns: FloatArray) -> FloatArray:
        weights = self.decay ** np.arange(len(returns))[::-1]
        return np.asarray(returns * np.sqrt(weights / weights.sum())[:, np.newaxis])


@dataclass(frozen=True)
class LedoitWolf(Estimator):
    """Sample correlations, shrunk towards their mean. The volatilities are the sample's.

    Each two kinds of factor have a mean of their own. The intensity is that of Ledoit and Wolf,
    "Honey, I Shrunk the Sample Covariance Matrix".
    """

    name = "ledoit-wolf"

    def _correlation(self, returns: FloatArray, kinds: IntArray) -> FloatArray:
        sample, (intensity, means, members) = (
            super()._correlation(returns, kinds),
            self._target(returns, kinds),
        )
        result = sample + intensity * (members @ means @ members.T - sample)
        np.fill_diagonal(result, sample.diagonal())
        return np.asarray(result)

    def _low_rank(self, returns: FloatArray, kinds: IntArray) -> FactorCovariance:
        intensity, means, members = self._target(returns, kinds)
        # Among many factors, a mean correlation can only be negative by next to nothing.
        values, vectors = np.linalg.eigh(means)
        target = members @ vectors * np.sqrt(intensity * values.clip(0))
        common = np.hstack([np.sqrt(1 - intensity) * self._unit(returns).T, target])
        specific = intensity * members.sum(axis=1) - np.square(target).sum(axis=1)
        return FactorCovariance._of(np.ascontiguousarray(common), specific.clip(0))

    def _target(self, returns: FloatArray, kinds: IntArray) -> tuple[float, FloatArray, FloatArray]:
        """Return the intensity, the mean correlations by kinds, and which kind each factor is of.

        Each sum over pairs of factors is taken over days instead, so no n² array is made.
        """
        days, variances = len(returns), returns.var(axis=0)
        y = self._unit(returns) * np.sqrt(
            days
        )  # standardised, so that a correlation is a mean product
        members = np.eye(kinds.max() + 1)[kinds] * y.any(axis=0)[:, np.newaxis]
        # The variances restore the scale of covariances.
        weighted = members * (variances / (variances.max() or 1.0))[:, np.newaxis]

        def pairs(one: FloatArray, other: FloatArray, weights: FloatArray) -> FloatArray:
            """Sum the mean products of distinct factors, for each two kinds."""
            alone = np.einsum("ti,ti->i", one, other) @ weights**2
            return np.asarray(((one @ weights).T @ (other @ weights) - np.diag(alone)) / len(one))

        ones, squares = np.ones((1, len(kinds))), y * y
        means = pairs(y, y, members) / np.maximum(pairs(ones, ones, members), 1)
        if members.sum() < 3:
            return 0.0, means, members
        scaled = y * np.sqrt(weighted.sum(axis=1) / days)
        gram = scaled.T @ scaled if len(kinds) < days else scaled @ scaled.T
        sample, squared = pairs(y, y, weighted), np.square(gram).sum() - np.square(weighted).sum()
        misfit = squared + (means * (means * pairs(ones, ones, weighted) - 2 * sample)).sum()
        noise = pairs(squares, squares, weighted).sum() - squared
        shared_with_target = (means * (pairs(squares * y, y, weighted) - sample)).sum()
        excess = (noise - shared_with_target) / days
        return float(np.clip(excess / misfit, 0, 1)) if misfit > 0 else 0.0, means, members


ESTIMATORS = {kind.name: kind for kind in (Estimator, EWMA, LedoitWolf)}


def resolve(estimator: str | Estimator) -> Estimator:
    """Turn the ``estimator`` argument of a public call into its settings."""
    if isinstance(estimator, Estimator):
        return estimator
    return ESTIMATORS[checks.choice("estimator", estimator, ESTIMATORS)]()


def checked_decay(name: str, value: object) -> float:
    """Check for the daily decay of exponential weights."""
    if not 0.5 <= (decay := checks.number(name, value)) < 1:
        raise InputError(f"{name} is {decay:g}: give a number from 0.5 to under 1, such as 0.94.")
    return decay
