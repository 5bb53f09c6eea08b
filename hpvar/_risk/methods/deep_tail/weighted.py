"""VaR, ES and tail probabilities of a weighted sample, with errors from its replicates."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._risk import tail
from hpvar._risk.figures import RiskFigures, TailProbability
from hpvar._risk.valuations.base import Losses


class Tails(NamedTuple):
    """The tails that a sample is for: those of some probabilities, or beyond some thresholds."""

    probabilities: list[float]
    thresholds: list[float]


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """Draws whose weights, summed over any set of them, estimate its probability.

    Attributes
    ----------
    losses : Losses
    weights : ndarray
    replicates : ndarray
        The independent replicate that each draw belongs to.
    sizes : sequence of ndarray
        The sizes of the replicates, in runs of those that were drawn in the same way.
    strata : ndarray or None
        A stratum for each draw. The weights in all but stratum 0 add up to its true probability.
    """

    losses: Losses
    weights: FloatArray
    replicates: IntArray
    sizes: list[IntArray]
    strata: IntArray | None = None

    def stratified(self, strata: IntArray, probabilities: FloatArray) -> Self:
        """Scale the weights of strata 1, 2, … to their known probabilities."""
        factors = np.append(1.0, probabilities / np.bincount(strata, self.weights)[1:])
        return replace(self, weights=self.weights * factors[strata], strata=strata)

    @cached_property
    def _sorted(self) -> tuple[IntArray, FloatArray]:
        """The draws from the worst down, and the probability up to and including each."""
        order = np.argsort(-self.losses.total)
        return order, np.cumsum(self.weights[order])

    def _place(self, probability: float) -> int:
        order, masses = self._sorted
        place = int(np.searchsorted(masses[:-1], probability * (1 + 1e-12), "right"))
        return int(order[place])

    def quantile(self, probability: float) -> float:
        """Return the least loss that is exceeded with at most this probability."""
        return float(self.losses.total[self._place(probability)])

    def starts(self, tails: Tails) -> list[float]:
        """Return the loss at which each tail starts."""
        return [*map(self.quantile, tails.probabilities), *tails.thresholds]

    def effective_size(self, threshold: float) -> float:
        """Return the number of equal weights that those from `threshold` on are as good as."""
        weights = self.weights[self.losses.total >= threshold]
        weights = weights / (weights.max(initial=0.0) or 1.0)
        return float(weights.sum() ** 2 / (np.square(weights).sum() or 1.0))

    def _error(self, values: FloatArray) -> float:
        """Return the standard error of the weighted sum of a value of each draw."""
        if self.strata is not None:
            totals = np.bincount(self.strata, self.weights * values)
            masses = np.bincount(self.strata, self.weights)
            values = values - np.append(0.0, totals[1:] / masses[1:])[self.strata]
        ends = np.cumsum([len(sizes) for sizes in self.sizes])
        sums = np.split(np.bincount(self.replicates, self.weights * values, ends[-1]), ends[:-1])
        errors = np.array(list(map(tail.error_of_sum, sums, self.sizes)))
        return float(np.hypot.reduce(errors) * _student_factor(sums[errors.argmax()].astype(float)))

    @cached_property
    def _parts(self) -> list[tuple[float, "WeightedSample"]]:
        """The samples of the jackknife, each with its coefficient."""
        halves = [replace(self, losses=Losses(half)) for half in self.losses.halves]
        return list(zip(tail.jackknife(halves), [self, *halves], strict=True))

    def figures(self, confidence: float, least_error: float) -> RiskFigures:
        """Return the figures at a confidence."""
        p, found = 1 - confidence, []
        beyond, excess = np.zeros((2, len(self.weights)))
        for coefficient, part in self._parts:
            var = part.quantile(p)
            over = np.maximum(part.losses.total - var, 0.0)
            found.append(np.array([var, var + (self.weights * over).sum() / p]))
            beyond += coefficient * (over > 0)
            excess += coefficient * over
        # The quantile is itself a draw, which leaves the probability uncertain by its weight.
        relative = math.hypot(self._error(beyond), self.weights[self._place(p)]) / p
        # The slope of VaR in the log of the probability is taken over enough errors to be smooth.
        reach = min(max(6 * relative, 0.1), 1.0)
        low, high = (self.quantile(p * math.exp(side * reach)) for side in (1, -1))
        errors = relative * (high - low) / (2 * reach), self._error(excess) / p
        return tail.corrected(found, errors, least_error)

    def probability(self, threshold: float, least_error: float) -> TailProbability:
        """Return the probability of a loss beyond a threshold."""
        beyond = [part.losses.total > threshold for _, part in self._parts]
        error = self._error(np.dot([coefficient for coefficient, _ in self._parts], beyond))
        # Replicates can agree by chance, which leaves the sum uncertain by about one weight.
        total = self.losses.total
        one = self.weights[
            np.where(beyond[0], total, np.inf).argmin() if beyond[0].any() else total.argmax()
        ]
        shifted = self.weights[np.abs(self.losses.total - threshold) < least_error].sum() / 2
        values = [float(self.weights[each].sum()) for each in beyond]
        return tail.corrected_probability(values, math.hypot(error, one, shifted))


def _student_factor(sums: FloatArray) -> float:
    """Return how much wider Student's interval of two errors is than the normal one.

    Skewed replicates leave their variance less certain than their number suggests, so the degrees
    of freedom come from their kurtosis.
    """
    if not (spread := np.ptp(sums)):
        return 1.0
    squares = np.square((sums - sums.mean()) / spread)
    per_dof = squares.var() / (2 * len(sums) * squares.mean() ** 2)  # Satterthwaite's
    # Student's quantile is z·(1 + (z² + 1) / (4·dof)) to first order, and here z is 2.
    return float(1 + (2**2 + 1) / 4 * per_dof)
