"""Ways to estimate volatilities and correlations from daily returns."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import FloatArray, IntArray


@dataclass(frozen=True)
class Estimator:
    """The sample covariance (n − 1). Returns come as ``[day, asset]``."""

    name: ClassVar[str] = "sample"

    def _weighted(self, returns: FloatArray) -> FloatArray:
        """Return an X whose XᵀX is the covariance."""
        return np.asarray((returns - returns.mean(axis=0)) / np.sqrt(len(returns) - 1))

    def _deviations(self, returns: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.norm(self._weighted(returns), axis=0))

    def _correlation(self, returns: FloatArray, kinds: IntArray) -> FloatArray:
        """Return the correlations, which are zero for a factor that never moves.

        `kinds` has a number for each factor, which those of one kind share.
        """
        weighted = self._weighted(returns)
        lengths = np.linalg.norm(weighted, axis=0)
        unit = weighted / np.where(lengths > 0, lengths, 1.0)
        return np.asarray(np.clip(unit.T @ unit, -1.0, 1.0))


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
        result = super()._correlation(returns, kinds)
        moving = np.flatnonzero(np.diagonal(result))
        if len(moving) < 3:
            return result
        sample = result[np.ix_(moving, moving)]
        variances = returns[:, moving].var(axis=0)
        y = (returns[:, moving] - returns[:, moving].mean(axis=0)) / np.sqrt(variances)
        mean, days = _mean_by_kinds(sample, kinds[moving]), len(y)
        # Each term is of standardised returns, and this weight restores the scale of covariances.
        weights = np.outer(variances, variances)
        np.fill_diagonal(weights, 0.0)
        noise = (y**2).T @ y**2 / days - sample**2
        shared_with_target = mean * ((y**3).T @ y / days - sample)
        misfit = (weights * (sample - mean) ** 2).sum()
        excess = (weights * (noise - shared_with_target)).sum() / days
        sample += (np.clip(excess, 0.0, misfit) / misfit if misfit else 0.0) * (mean - sample)
        np.fill_diagonal(sample, 1.0)
        result[np.ix_(moving, moving)] = sample
        return result


def _mean_by_kinds(correlation: FloatArray, kinds: IntArray) -> FloatArray:
    """Replace each entry by the mean of those off the diagonal, between the same two kinds."""
    members = np.eye(kinds.max() + 1)[kinds]
    sizes = members.sum(axis=0)
    sums = members.T @ correlation @ members - np.diag(sizes)
    means = sums / np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
    return np.asarray(means[np.ix_(kinds, kinds)])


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
