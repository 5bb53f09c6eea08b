"""The sweeps over the particles of splitting, of ``include/hpvar/particles.h``."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.inputs.sweeps import Sweep, Tallies
from hpvar._compute.packing import Fields
from hpvar._compute.resident import Indexes, Resident


class Level(NamedTuple):
    """A threshold. Particles of equal loss are ranked by length, so on a flat loss they spread."""

    loss: float
    length: float

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict()


class Particles(NamedTuple):
    """Columns of a pool of points, with their losses, squared lengths and any inner paths' gaps."""

    columns: Indexes
    losses: Resident
    lengths: Resident
    gaps: Resident | None = None

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict()

    def above(self, level: Level) -> NDArray[np.bool_]:
        """Tell which are above a level, in plain NumPy."""
        losses, lengths = np.asarray(self.losses), np.asarray(self.lengths)
        return np.asarray((losses > level.loss) | (losses == level.loss) & (lengths > level.length))


@dataclass(frozen=True, eq=False)
class Cull(Sweep):
    """Counts the particles above a level, in each population.

    Given the `weights` of the populations, it counts the others instead, if they have any weight.
    """

    particles: Particles
    level: Level
    populations: Indexes
    population_count: int
    weights: FloatArray | None = None

    @property
    def count(self) -> int:
        """The number of particles."""
        return len(self.populations)

    @property
    def bins(self) -> int:
        """The number of bins."""
        return self.population_count

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return {name: value for name, value in vars(self).items() if name != "population_count"}

    def evaluate(self) -> Tallies:
        """Do the same in plain NumPy."""
        wanted, populations = self.particles.above(self.level), np.asarray(self.populations)
        if self.weights is not None:
            wanted = ~wanted & (self.weights[populations] > 0)
        return Tallies(np.where(wanted, populations, -1))


@dataclass(frozen=True, eq=False)
class Parents(Sweep):
    """Resamples each population evenly from its `counts` of the `survivors`, at a random offset.

    The populations are consecutive, and of one size. One that has died out borrows from them all.
    """

    out: Indexes
    survivors: Indexes
    populations: Indexes
    counts: IntArray
    offsets: FloatArray

    @property
    def count(self) -> int:
        """The number of particles."""
        return len(self.out)

    def _broods(self) -> tuple[IntArray, IntArray]:
        """Return where each population's parents start among the survivors, and their count."""
        counts = self.counts
        starts = np.cumsum(counts) - counts
        return np.where(counts > 0, starts, 0), np.where(counts > 0, counts, counts.sum())

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        starts, counts = self._broods()
        return {
            "out": self.out,
            "survivors": self.survivors,
            "populations": self.populations,
            "broods": {"start": starts, "count": counts, "offset": self.offsets},
            "size": self.count // len(counts),
        }

    def evaluate(self) -> None:
        """Do the same in plain NumPy."""
        starts, counts = self._broods()
        size = self.count // len(counts)
        shares = (np.arange(size)[:, np.newaxis] + self.offsets) / size
        places = starts + np.minimum((shares * counts).astype(np.int64), counts - 1)
        np.asarray(self.out)[:] = np.take(self.survivors, places.T.ravel())


@dataclass(frozen=True, eq=False)
class Accept(Sweep):
    """Replaces each particle whose proposal is above a level, and counts those.

    Any other takes the column of its own number, to which `ClimbPlan` has copied it.
    """

    particles: Particles
    proposals: Particles
    level: Level

    bins = 1

    @property
    def count(self) -> int:
        """The number of particles."""
        return len(self.particles.columns)

    def evaluate(self) -> Tallies:
        """Do the same in plain NumPy."""
        accepted = self.proposals.above(self.level)
        np.asarray(self.particles.columns)[:] = np.arange(self.count)
        for old, new in zip(self.particles, self.proposals, strict=True):
            if old is not None:
                np.asarray(old)[accepted] = np.asarray(new)[accepted]
        return Tallies(np.where(accepted, 0, -1))
