"""Nothing but multiply-adds, as ``include/hpvar/peak.h`` runs them."""

from dataclasses import dataclass

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.trials import TrialPlan

_CHAINS, _LENGTH = 12, 32
_FACTOR = -1 / 64


@dataclass(frozen=True)
class PeakPlan(TrialPlan):
    """In each pass, chains of multiply-adds start from a number, which becomes their mean."""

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
        return np.array([self.passes, _FACTOR])

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Return where each trial's first normal ends up, as one row."""
        value = normals.T[:1]
        for _ in range(self.passes):
            x = value + np.arange(_CHAINS)[:, np.newaxis]
            for c in list(range(_CHAINS)) * _LENGTH:
                x[c] = x[c] * _FACTOR + x[(c + 1) % _CHAINS]
            value = x.mean(axis=0, keepdims=True)
        return value
