"""A step of the particles of splitting, as the kernel of ``include/hpvar/climb.h`` takes it."""

import math
from dataclasses import dataclass

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.packing import Fields
from hpvar._compute.resident import Indexes, Resident


@dataclass(frozen=True, eq=False)
class ClimbPlan(TrialPlan):
    """Proposes ``(x + step·z) / √(1 + step²)`` for each particle x, which keeps it standard normal.

    The particle of trial ``first_trial + i`` is column ``parents[i]`` of the `pool`. An infinite
    step forgets it. The rows that come out are each coordinate of the particles and then of their
    proposals, in turn, and last the proposals' squared lengths.
    """

    pool: Resident
    parents: Indexes
    first_trial: int
    step: float

    kernel, rows, is_reused = "climb", 2, False

    @property
    def width(self) -> int:
        """The numbers that a trial gives."""
        return 2 * len(self.pool) + 1

    @property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return 4 * len(self.pool)

    @property
    def _weights(self) -> tuple[float, float]:
        angle = math.atan(self.step)
        return math.cos(angle), math.sin(angle)

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return {
            "dimension": len(self.pool),
            "first_trial": self.first_trial,
            "pool_size": self.pool.shape[1],
            "parents": self.parents,
            "pool": self.pool,
            "kept": self._weights[0],
            "step": self._weights[1],
        }

    def evaluate_at(self, normals: FloatArray, trials: range) -> FloatArray:
        """Turn the normals of some trials into ``[width, trial]``, in plain NumPy."""
        now = np.take(self.pool, self.parents[trials.start - self.first_trial :][: len(trials)], 1)
        proposals = self._weights[0] * now + self._weights[1] * normals.T
        both = np.stack([now, proposals], axis=1).reshape(-1, len(trials))
        return np.vstack([both, np.square(proposals).sum(axis=0)])

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Do the same for the first trials."""
        return self.evaluate_at(normals, range(self.first_trial, self.first_trial + len(normals)))
