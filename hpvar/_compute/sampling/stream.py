"""Which uniform belongs to each trial and coordinate.

Every uniform is ``(bits + ½) / 2³²`` for a 32-bit word that depends only on the stream, the trial
and the coordinate. So any range of trials can be drawn anywhere, in any order.

Pseudo-random
    Coordinate j of trial t is word ``j % 4`` of Philox at the counter
    ``(low word of t, high word of t, j // 4, 0)``, with the seed as the key.
Sobol
    Trial t is point ``t % 2**replicate_bits`` of replicate ``r = t >> replicate_bits``, in natural
    (not Gray-code) order. Each replicate is the same net under its own digital shift: word 0 of
    Philox at ``(low word of r, high word of r, j, 1)``. Coordinates past 21,201 are pseudo-random.
    Coordinate j uses dimension j of the sequence, or dimension ``order[j]`` if there is an order.
Picked
    Trial t is trial ``picks.trials[t]`` of either, or takes that column of a table of normals.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base.caching import cached_property
from hpvar._base.typing import IntArray, WordArray
from hpvar._compute.packing import Fields
from hpvar._compute.resident import DeviceArray, Indexes, Resident
from hpvar._compute.sampling import sobol
from hpvar._compute.sampling.philox import Purpose, philox

Generator = Literal["sobol", "random"]

# Errors come from the spread between replicates. Fewer, longer Sobol replicates would be a little
# more accurate, but their spread is too skewed for two errors to cover the truth 95% of the time.
_LEAST_REPLICATES = {"sobol": 64, "random": 1024}
LONGEST_TILE = 1024


@dataclass(frozen=True, eq=False)
class Picks:
    """The trials that a stream's first ones stand for, or the columns of `points` that they take.

    `points` are normals that are given, as ``[coordinate, point]``. Either may be on a device.
    """

    trials: Indexes
    points: Resident | None = None

    @cached_property
    def padded(self) -> Indexes:
        """The trials, with enough more for a kernel to fill its last tile."""
        if isinstance(self.trials, DeviceArray):  # `Engine.indexes` has left zeros behind them
            return self.trials
        return np.concatenate(
            [self.trials, self.trials[-1:].repeat(-len(self.trials) % LONGEST_TILE)]
        )


@dataclass(frozen=True)
class Stream:
    """An endless table of uniforms, one row a trial, cut into independent replicates."""

    generator: Generator
    seed: int
    dimension: int
    replicate_bits: int
    order: tuple[int, ...] | None = None
    picks: Picks | None = None

    @classmethod
    def for_trials(
        cls,
        generator: Generator,
        seed: int,
        dimension: int,
        trials: int,
        *,
        replicates: int | None = None,
        order: tuple[int, ...] | None = None,
    ) -> Self:
        """Return the stream whose first `trials` rows hold enough replicates for an error."""
        size = max(trials // (replicates or _LEAST_REPLICATES[generator]), 1)
        return cls(generator, seed, dimension, min(size.bit_length() - 1, 32), order)

    @classmethod
    def of_points(cls, points: Resident, columns: Indexes | None = None) -> Self:
        """Return the stream whose normals are given, as columns of ``[coordinate, point]``."""
        picked = np.arange(points.shape[1]) if columns is None else columns
        table = points if isinstance(points, DeviceArray) else np.ascontiguousarray(points)
        return cls("random", 0, len(points), 0, picks=Picks(picked, table))

    def picking(self, trials: Indexes) -> Self:
        """Return the stream that has only some of these trials."""
        return replace(self, picks=Picks(trials))

    @property
    def picked(self) -> range:
        """All the trials of a stream that has `picks`."""
        assert self.picks
        return range(len(self.picks.trials))

    @property
    def replicate_size(self) -> int:
        """The number of trials in a replicate."""
        return 1 << self.replicate_bits

    @property
    def sobol_dimension(self) -> int:
        """The number of leading coordinates that come from the Sobol sequence."""
        return min(self.dimension, sobol.MAX_DIMENSION) if self.generator == "sobol" else 0

    def replicate_sizes(self, trials: int) -> IntArray:
        """Return how many of the first `trials` rows each replicate holds."""
        return np.diff(np.arange(0, trials, self.replicate_size), append=trials)

    def tile_length(self, longest: int) -> int:
        """Return the trials that a kernel takes together. A Sobol tile lies in one replicate."""
        return (
            min(self.replicate_size, longest)
            if self.sobol_dimension and not self.picks
            else longest
        )

    @cached_property
    def directions(self) -> WordArray:
        """The direction numbers, padded as ``include/hpvar/inputs.h`` asks."""
        numbers = sobol.direction_numbers(self.sobol_dimension, max(self.replicate_bits, 10))
        padded = np.zeros((len(numbers), (self.sobol_dimension // 16 + 1) * 16), dtype=np.uint32)
        padded[:, : self.sobol_dimension] = (
            numbers if self.order is None else numbers[:, self.order]
        )
        return padded

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        points = self.picks.points if self.picks else None
        return {
            "picked": self.picks and self.picks.padded,
            "points": points,
            "point_count": 0 if points is None else points.shape[1],
            "seed": self.seed,
            "directions": self.directions,
            "sobol_width": self.directions.shape[1],
            "sobol_dimension": self.sobol_dimension,
            "replicate_bits": self.replicate_bits,
        }

    def bits(self, start: int, stop: int) -> WordArray:
        """Return the words of a range of trials, as ``[trial, coordinate]``."""
        trials = np.asarray(self.picks.trials[start:stop]) if self.picks else np.arange(start, stop)
        split = self.sobol_dimension
        quads = np.arange(split // 4, -(-self.dimension // 4))
        random = self._philox(trials, quads, Purpose.VARIATES).reshape(len(trials), 4 * len(quads))
        return np.hstack([self._sobol(trials), random[:, split % 4 :][:, : self.dimension - split]])

    def _sobol(self, trials: IntArray) -> WordArray:
        replicates, which = np.unique(trials >> self.replicate_bits, return_inverse=True)
        words = self._philox(replicates, np.arange(self.sobol_dimension), Purpose.SHIFTS)[
            which, :, 0
        ]
        for bit in range(self.replicate_bits):
            words[trials >> bit & 1 == 1] ^= self.directions[bit, : self.sobol_dimension]
        return words

    def _philox(self, rows: IntArray, columns: ArrayLike, purpose: int) -> WordArray:
        rows = rows[:, np.newaxis]
        return philox((rows & 0xFFFFFFFF, rows >> 32, columns, purpose), self.seed)


NO_STREAM = Stream("random", seed=0, dimension=1, replicate_bits=0)
"""For a kernel that can draw normals, when it is to draw none."""
