"""The sweeps over weighted draws, of ``include/hpvar/weighted.h``.

A draw's stratum is a float, as the kernel that draws it wrote it.
"""

from dataclasses import dataclass

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.sweeps import Sweep, Tallies
from hpvar._compute.order import keys_of
from hpvar._compute.packing import Fields
from hpvar._compute.resident import Indexes, Resident


@dataclass(frozen=True, eq=False)
class _OverWeights(Sweep):
    weights: Resident

    @property
    def count(self) -> int:
        """The number of draws."""
        return len(self.weights)


@dataclass(frozen=True, eq=False)
class KeyBins(_OverWeights):
    """The weight and the count of the losses with keys from `low` to `high`, by ``2**shift``."""

    losses: Resident
    low: int
    high: int
    shift: int

    @property
    def bins(self) -> int:
        """The number of bins."""
        return ((self.high - self.low) >> self.shift) + 1

    def evaluate(self) -> Tallies:
        """Do the same in plain NumPy."""
        keys, low, high = keys_of(self.losses), np.uint64(self.low), np.uint64(self.high)
        bins = ((keys - low) >> np.uint64(self.shift)).astype(np.int64)
        return Tallies(np.where((keys >= low) & (keys <= high), bins, -1), self.weights, 1.0)


@dataclass(frozen=True, eq=False)
class WeightsBetween(_OverWeights):
    """The sum of the weights over `unit`, and of their squares, of the losses in a closed range."""

    losses: Resident
    low: float
    high: float
    unit: float = 1.0

    bins = 1

    def evaluate(self) -> Tallies:
        """Do the same in plain NumPy."""
        losses = np.asarray(self.losses)
        inside = (losses >= self.low) & (losses <= self.high)
        weights = np.where(inside, self.weights, 0.0) / self.unit
        return Tallies(np.where(inside, 0, -1), weights, weights**2)


@dataclass(frozen=True, eq=False)
class StratumSums(_OverWeights):
    """The weight and the count of the draws in each of so many strata."""

    strata: Resident
    stratum_count: int

    @property
    def bins(self) -> int:
        """The number of bins."""
        return self.stratum_count

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return {"strata": self.strata, "weights": self.weights}

    def evaluate(self) -> Tallies:
        """Do the same in plain NumPy."""
        return Tallies(np.asarray(self.strata, np.int64), self.weights, 1.0)


@dataclass(frozen=True, eq=False)
class TailSums(_OverWeights):
    """Weighted sums of whether a loss is beyond `threshold`, and of its excess over that.

    `means`, as ``[stratum, 2]``, are first taken off the two. The sums are by replicate, or with no
    `replicates` by stratum. With no `strata` there is one.
    """

    losses: Resident
    threshold: float
    strata: Resident | None
    means: FloatArray
    replicates: Indexes | None = None
    replicate_count: int = 0

    @property
    def bins(self) -> int:
        """The number of bins."""
        return len(self.means) if self.replicates is None else self.replicate_count

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return {name: value for name, value in vars(self).items() if name != "replicate_count"}

    def evaluate(self) -> Tallies:
        """Do the same in plain NumPy."""
        strata = np.asarray(np.zeros(self.count) if self.strata is None else self.strata, np.int64)
        excess = np.maximum(np.asarray(self.losses) - self.threshold, 0.0)
        amounts = np.asarray(self.weights) * ([excess > 0, excess] - self.means[strata].T)
        return Tallies(strata if self.replicates is None else np.asarray(self.replicates), *amounts)


@dataclass(frozen=True, eq=False)
class Screen(Sweep):
    """Counts the draws to value, by replicate: the first `untwisted`, and shares of the others.

    A stratum's share is the first so many of each replicate, which are as even as the whole.
    """

    strata: Resident
    chances: FloatArray
    untwisted: int
    replicate_bits: int

    @property
    def count(self) -> int:
        """The number of draws."""
        return len(self.strata)

    @property
    def bins(self) -> int:
        """The number of bins."""
        return -(-self.count >> self.replicate_bits)

    def evaluate(self) -> Tallies:
        """Do the same in plain NumPy."""
        size = 1 << self.replicate_bits
        replicates, places = np.divmod(np.arange(self.count), size)
        kept = places / size < self.chances[np.asarray(self.strata, np.int64)]
        kept[: self.untwisted] = True
        return Tallies(np.where(kept, replicates, -1))


@dataclass(frozen=True, eq=False)
class Reweigh(_OverWeights):
    """Writes the weights of draws that were kept with the `chances` of their strata.

    The inverse of a weight is the density of the draws that are kept, over the true one. So many
    `untwisted` draws were all kept, and with none a weight is just divided by its chance.
    """

    out: Resident
    strata: Resident
    chances: FloatArray
    untwisted: float = 0.0

    def evaluate(self) -> None:
        """Do the same in plain NumPy."""
        chances, sure = self.chances[np.asarray(self.strata, np.int64)], self.untwisted
        np.asarray(self.out)[:] = 1 / (sure + chances * (1 / np.asarray(self.weights) - sure))
