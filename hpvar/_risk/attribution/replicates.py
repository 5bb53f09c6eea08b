"""How a sample falls into independent parts, whose spread gives the errors of sums over it."""

from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray, IntArray

_LEAST_IN_RUN = 8


class Replicates(NamedTuple):
    """Where each ends among the scenarios, and where each run of like ones ends among them all."""

    ends: IntArray
    runs: IntArray

    @classmethod
    def alike(cls, ends: IntArray) -> "Replicates":
        """Return some that were all drawn in one way."""
        return cls(np.asarray(ends, dtype=np.int64), np.array([len(ends)]))

    def joined(self, count: int) -> "Replicates":
        """Join so many at a time, if every run is then left with whole ones, and enough."""
        lengths = np.diff(self.runs, prepend=0)
        if (lengths % count).any() or lengths.min() < _LEAST_IN_RUN * count:
            return self
        return Replicates(np.ascontiguousarray(self.ends[count - 1 :: count]), self.runs // count)

    @property
    def slices(self) -> list[slice]:
        """The scenarios of each."""
        return [*map(slice, [0, *self.ends[:-1].tolist()], self.ends.tolist())]

    def error(self, sums: FloatArray) -> FloatArray:
        """Return the standard error of a total, given each one's part of it along the last axis."""
        # In this unit no square overflows.
        unit = max(sums.max(initial=0.0), -sums.min(initial=0.0)) or 1.0
        variances = np.zeros(sums.shape[:-1])
        for run in np.split(sums, self.runs[:-1], axis=-1):
            if (count := run.shape[-1]) > 1:
                gaps = run - run.mean(axis=-1, keepdims=True)
                gaps /= unit
                variances += count / (count - 1) * np.einsum("...r,...r", gaps, gaps)
        return np.asarray(unit * np.sqrt(variances))
