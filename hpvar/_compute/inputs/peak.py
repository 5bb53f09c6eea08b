"""Nothing but multiply-adds, as ``include/hpvar/peak.h`` runs them."""

from dataclasses import dataclass

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.declarations import CONSTANTS
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.packing import Fields

_CHAINS, _LENGTH = CONSTANTS["PEAK_CHAINS"], CONSTANTS["PEAK_LENGTH"]
_FACTOR = -1 / 64  # small and negative, so that the chains stay finite


@dataclass(frozen=True)
class PeakPlan(TrialPlan):
    """In each pass, chains of multiply-adds start from a number, which becomes their mean."""

    passes: int

    kernel, width, rows = "peak", 1, 1

    @property
    def operations(self) -> int:
        """The additions and multiplications of one trial."""
        return self.passes * _CHAINS * 2 * (_LENGTH + 1)

    @property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return self.operations // 16

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return {"passes": self.passes, "factor": _FACTOR}

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Return where each trial's first normal ends up, as one row."""
        value = normals.T[:1]
        for _ in range(self.passes):
            x = value + np.arange(_CHAINS)[:, np.newaxis]
            for c in list(range(_CHAINS)) * _LENGTH:
                x[c] = x[c] * _FACTOR + x[(c + 1) % _CHAINS]
            value = x.mean(axis=0, keepdims=True)
        return value
