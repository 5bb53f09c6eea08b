"""Order statistics by radix selection, which neither sorts nor copies the sample.

Each loss has a 64-bit key that sorts as it does (``include/hpvar/order.h``). A histogram of the
leading bits shows which bin holds a rank, and the search goes on inside that bin.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Sample
from hpvar._compute.order import value_of

RADIX_BITS = 13


class RadixSample(Sample):
    """A sample that selects through histograms of its keys."""

    size: int
    small_bin: int
    """A bin with no more losses than this is quicker to copy out than to split."""

    @abstractmethod
    def _histogram(self, low: int, shift: int, bins: int) -> IntArray:
        """Count the keys in each of `bins` bins of ``2**shift``, from the key `low` on."""

    @abstractmethod
    def _gather(self, low: int, high: int, size: int) -> FloatArray:
        """Return the `size` losses with keys from `low` to `high`, in any order."""

    def order_statistics(self, ranks: Sequence[int]) -> FloatArray:
        """Return the losses that a sort would put at `ranks`, counted from zero."""
        return self._select(0, 64, self.size, np.array(ranks, dtype=np.int64))

    def _select(self, low: int, bits: int, size: int, ranks: IntArray) -> FloatArray:
        """Select among the `size` keys in the bin of ``2**bits`` that starts at `low`."""
        if bits == 0:
            return np.full(len(ranks), value_of(low))
        if size <= self.small_bin:
            return np.partition(self._gather(low, low + (1 << bits) - 1, size), ranks)[ranks]
        shift = max(bits - RADIX_BITS, 0)
        counts = self._histogram(low, shift, 1 << (bits - shift))
        ends = np.cumsum(counts)
        holders = np.searchsorted(ends, ranks, side="right")
        values = np.empty(len(ranks))
        for holder in set(holders.tolist()):
            inside, count = holders == holder, int(counts[holder])
            within = ranks[inside] - (ends[holder] - count)
            values[inside] = self._select(low + (holder << shift), shift, count, within)
        return values
