"""The sweeps over the scenarios of a position, of ``include/hpvar/scenarios.h``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.sweeps import Sweep, Tallies
from hpvar._compute.packing import Fields
from hpvar._compute.resident import Resident


@dataclass(frozen=True, eq=False)
class Combine(Sweep):
    """Sums ``slope·x + curvature·x²`` over some `rows` x of moves, as ``[factor, scenario]``.

    Each is first held within `largest_move`. Given a `level`, it writes ``level·exp(sum)``.
    """

    out: Resident
    moves: Resident
    rows: Sequence[int]
    slopes: FloatArray
    curvatures: FloatArray | float = 0.0
    largest_move: float = math.inf
    level: float = 0.0

    @property
    def count(self) -> int:
        """The number of scenarios."""
        return len(self.out)

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        starts = self.count * np.array(self.rows, np.int64)
        used = np.flatnonzero(np.abs(self.slopes) + np.abs(self.curvatures))
        columns = np.broadcast_arrays(starts, self.slopes, self.curvatures)
        terms = zip(("start", "slope", "curvature"), columns, strict=True)
        return {
            "out": self.out,
            "moves": self.moves,
            "terms": {name: column[used] for name, column in terms} if len(used) else None,
            "term_count": len(used),
            "largest_move": self.largest_move,
            "level": self.level,
        }

    def evaluate(self) -> None:
        """Do the same in plain NumPy."""
        x = np.take(self.moves, self.rows, axis=0).T.clip(-self.largest_move, self.largest_move)
        sums = (x * (self.slopes + x * self.curvatures)).sum(axis=1)
        np.asarray(self.out)[:] = self.level * np.exp(sums) if self.level else sums


@dataclass(frozen=True, eq=False)
class InBox(Sweep):
    """Counts the points, as ``[axis, point]``, that are from `low` on and below `high`."""

    points: Resident
    low: FloatArray
    high: FloatArray

    bins = 1

    @property
    def count(self) -> int:
        """The number of points."""
        return self.points.shape[1]

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return vars(self) | {"count": self.count, "axes": len(self.low)}

    def evaluate(self) -> Tallies:
        """Do the same in plain NumPy."""
        x = np.asarray(self.points).T
        return Tallies(np.where(((self.low <= x) & (x < self.high)).all(axis=1), 0, -1))
