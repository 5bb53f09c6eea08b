"""Nothing but multiply-adds, as ``include/hpvar/peak.h`` runs them."""

from dataclasses import dataclass

import numpy as np

from hpvar._plans.program import Program
from hpvar._typing import FloatArray

_CHAINS, _LENGTH = 10, 32
_FACTOR, _TERM = 0.984375, 0.125


@dataclass(frozen=True)
class PeakPlan(Program):
    """In each pass, chains of ``x·factor + term`` start from a number, which becomes their mean."""

    passes: int

    kernel, module, width, rows = "peak", "peak", 1, 1

    @property
    def operations(self) -> int:
        """The additions and multiplications of one trial."""
        return self.passes * _CHAINS * 2 * (_LENGTH + 1)

    @property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return self.operations // 16

    @property
    def packed(self) -> FloatArray:
        """The numbers that the kernel reads."""
        return np.array([self.passes, _FACTOR, _TERM])

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Return where each trial's first normal ends up, as one row."""
        shrink = _FACTOR**_LENGTH
        limit = _TERM / (1 - _FACTOR) + shrink / (1 - shrink) * (_CHAINS - 1) / 2
        return np.asarray(limit + shrink**self.passes * (normals.T[:1] - limit))
