"""VaR, ES and tail probabilities of a weighted sample, with errors from its replicates."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.weighted import TailSums, WeightsBetween
from hpvar._compute.resident import Indexes, Resident
from hpvar._risk import tail
from hpvar._risk.figures import RiskFigures, TailProbability
from hpvar._risk.methods.deep_tail.ranking import Ranking
from hpvar._risk.valuations.base import ResidentLosses

_TINY = 1e-100  # a sum of weights whose squares may underflow


class Tails(NamedTuple):
    """The tails that a sample is for: those of some probabilities, or beyond some thresholds."""

    probabilities: list[float]
    thresholds: list[float]


class Stratification(NamedTuple):
    """The stratum of each draw, and the group that each stratum is `joined` in.

    The weights in groups 1, 2, … add up to their true `probabilities`.
    """

    strata: Resident
    joined: IntArray
    probabilities: FloatArray


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """Draws whose weights, summed over any set of them, estimate its probability.

    They stay on their engine, which must be open for as long as they are read.

    Attributes
    ----------
    engine : Engine
    losses : ResidentLosses
    weights : array
    replicates : array
        The independent replicate that each draw belongs to.
    sizes : sequence of ndarray
        The sizes of the replicates, in runs of those that were drawn in the same way.
    stratification : Stratification or None
    """

    engine: Engine
    losses: ResidentLosses
    weights: Resident
    replicates: Indexes
    sizes: list[IntArray]
    stratification: Stratification | None = None

    @cached_property
    def _parts(self) -> list[Resident]:
        """The losses of the jackknife: the whole, and then any halves."""
        return [self.losses.total, *self.losses.halves(self.engine)]

    @cached_property
    def _rankings(self) -> list[Ranking]:
        return [Ranking(self.engine, losses, self.weights) for losses in self._parts]

    def quantile(self, probability: float) -> float:
        """Return the least loss that is exceeded with at most this probability."""
        return self._rankings[0].at(probability).value

    def starts(self, tails: Tails) -> list[float]:
        """Return the loss at which each tail starts."""
        return [*map(self.quantile, tails.probabilities), *tails.thresholds]

    def _between(self, low: float, high: float, unit: float = 1.0) -> list[float]:
        """Return the sum of the weights of some losses, and that of their squares."""
        sums = self.engine.sweep(WeightsBetween(self.weights, self.losses.total, low, high, unit))
        return [float(each) for each in sums[:, 0]]

    def beyond(self, threshold: float) -> float:
        """Return the weight of the greater losses."""
        return self._between(math.nextafter(threshold, math.inf), math.inf)[0]

    def effective_size(self, threshold: float) -> float:
        """Return the number of equal weights that those from `threshold` on are as good as."""
        total, squares = self._between(threshold, math.inf)
        if 0 < total < _TINY:
            total, squares = self._between(threshold, math.inf, unit=total)
        return total**2 / (squares or 1.0)

    def _tail(self, losses: Resident, threshold: float) -> tuple[FloatArray, FloatArray]:
        """Return the weight beyond a threshold, and the weighted excess over it.

        Then come the same two by replicate, less the mean of each draw's group of strata.
        """
        given, sweep = partial(TailSums, self.weights, losses, threshold), self.engine.sweep
        replicates = self.replicates, sum(map(len, self.sizes))
        if self.stratification is None:
            sums = sweep(given(None, np.zeros((1, 2)), *replicates))
            return sums.sum(axis=1), sums
        strata, joined, probabilities = self.stratification
        totals = sweep(given(strata, np.zeros((len(joined), 2))))
        means = np.zeros((len(probabilities) + 1, 2))
        means[1:] = np.transpose([np.bincount(joined, row)[1:] / probabilities for row in totals])
        return totals.sum(axis=1), sweep(given(strata, means[joined], *replicates))

    def _tails(self, thresholds: list[float]) -> tuple[FloatArray, list[float]]:
        """Return those two sums as ``[2, part]``, and the standard errors of their jackknife."""
        totals, sums = zip(*map(self._tail, self._parts, thresholds), strict=True)
        combined = sum(map(np.multiply, tail.jackknife(self._parts[1:]), sums), np.zeros((2, 1)))
        return np.transpose(totals), [*map(self._error, combined)]

    def _error(self, by_replicate: FloatArray) -> float:
        """Return the standard error of a sum."""
        sums = np.split(by_replicate, np.cumsum([len(sizes) for sizes in self.sizes])[:-1])
        errors = np.array(list(map(tail.error_of_sum, sums, self.sizes)))
        return float(np.hypot.reduce(errors) * _student_factor(sums[errors.argmax()]))

    def figures(self, confidence: float, least_error: float) -> RiskFigures:
        """Return the figures at a confidence."""
        p = 1 - confidence
        places = [ranking.at(p) for ranking in self._rankings]
        (_, excesses), (of_mass, of_excess) = self._tails(starts := [each.value for each in places])
        found = [(var, var + excess / p) for var, excess in zip(starts, excesses, strict=True)]
        # The quantile is itself a draw, which leaves the probability uncertain by its weight.
        relative = math.hypot(of_mass, places[0].weight) / p
        # The slope of VaR in the log of the probability is taken over enough errors to be smooth.
        reach = min(max(6 * relative, 0.1), 1.0)
        low, high = (self.quantile(p * math.exp(side * reach)) for side in (1, -1))
        errors = relative * (high - low) / (2 * reach), of_excess / p
        return tail.corrected(found, errors, least_error)

    def probability(self, threshold: float, least_error: float) -> TailProbability:
        """Return the probability of a loss beyond a threshold."""
        (values, _), (error, _) = self._tails([threshold] * len(self._parts))
        # Replicates can agree by chance, which leaves the sum uncertain by about one weight.
        one = (self._rankings[0].after(threshold) or self._rankings[0].at(0.0)).weight
        near = threshold - least_error, threshold + least_error
        shifted = self._between(*near)[0] / 2 if least_error else 0.0
        return tail.corrected_probability(values.tolist(), math.hypot(error, one, shifted))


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
