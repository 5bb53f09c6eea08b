"""Losses in host memory."""

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends import threads
from hpvar._compute.backends.selection import RadixSample
from hpvar._kernels import tail


class CpuSample(RadixSample):
    """A sample that threaded passes select from."""

    small_bin = 2**15

    def __init__(self, losses: FloatArray, most_threads: int) -> None:
        self.size = len(losses)
        self._losses = losses
        self._threads = threads.useful(most_threads, self.size)

    def values(self) -> FloatArray:
        """Return the losses."""
        return self._losses

    def excesses(self, threshold: float, group: int) -> tuple[IntArray, FloatArray]:
        """Count the losses above `threshold`, and sum their excess, in each run of `group`."""
        groups = -(-self.size // group)
        counts, sums = np.empty(groups, dtype=np.int64), np.empty(groups)
        tail.excesses(self._losses, threshold, group, self._threads, counts, sums)
        return counts, sums

    def _histogram(self, low: int, shift: int, bins: int) -> IntArray:
        counts = np.zeros((self._threads, bins), dtype=np.int64)
        tail.histogram(self._losses, low, shift, counts)
        return np.asarray(counts.sum(axis=0))

    def _gather(self, low: int, high: int, size: int) -> FloatArray:
        members = np.empty(size)
        tail.gather(self._losses, low, high, self._threads, members)
        return members
