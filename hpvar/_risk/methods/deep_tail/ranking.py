"""Quantiles of weighted values that stay on their engine.

As in `RadixSample`, a histogram of keys shows which bin holds a quantile, and the search goes on
inside that bin. Only one with few values is copied out and sorted.
"""

from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends import arrays
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.weighted import KeyBins
from hpvar._compute.order import LAST_KEY, keys_of, value_of
from hpvar._compute.resident import Resident

_SLACK = 1 + 1e-12  # so that rounding does not move a quantile of equal weights


class Place(NamedTuple):
    """A value, the mean weight of the draws that have it, and the weight of all greater ones."""

    value: float
    weight: float
    above: float


class _Bins(NamedTuple):
    """The bins that are not empty, from the top down. `above` is the weight before each."""

    keys: np.typing.NDArray[np.uint64]
    shift: int
    weights: FloatArray
    counts: FloatArray
    above: FloatArray


class Ranking:
    """Values and their weights. Searches share the bins that they have in common."""

    def __init__(self, engine: Engine, values: Resident, weights: Resident) -> None:
        self._engine, self._values, self._weights = engine, values, weights
        self._known: dict[tuple[int, int], _Bins] = {}

    def at(self, mass: float) -> Place:
        """Return the least value that is exceeded with at most this weight."""
        place = self._search(0, mass * _SLACK)
        assert place
        return place

    def after(self, value: float) -> Place | None:
        """Return the least value that is greater, if there is one."""
        return self._search(int(keys_of(value)) + 1, np.inf)

    def tied(self, value: float, by: Resident) -> "Ranking":
        """Return the draws that have a value, ranked by something else."""
        key = int(keys_of(value))
        return Ranking(self._engine, *self._within(key, key, by))

    def _search(self, low: int, mass: float) -> Place | None:
        high, count, above = LAST_KEY, len(self._values), 0.0
        while len((bins := self._bins(low, high, count)).keys):
            k = max(int(np.searchsorted(bins.above, mass - above, "right")) - 1, 0)
            low, count, above = int(bins.keys[k]), int(bins.counts[k]), above + float(bins.above[k])
            if not bins.shift:
                return Place(value_of(low), float(bins.weights[k]) / count, above)
            high = min(low + (1 << bins.shift) - 1, high)
        return None

    def _bins(self, low: int, high: int, count: int) -> _Bins:
        """Divide a range of keys that holds at most `count` values."""
        if (low, high) not in self._known:
            if count <= self._engine.small_bin:
                values, each = map(np.asarray, self._within(low, high, self._values))
                keys, which = np.unique(keys_of(values), return_inverse=True)
                shift, sums = 0, np.array([np.bincount(which, each), np.bincount(which)], float)
            else:
                shift = max((high - low).bit_length() - self._engine.tally_bits, 0)
                sums = self._engine.sweep(KeyBins(self._weights, self._values, low, high, shift))
                used = np.flatnonzero(sums[1])
                keys = np.uint64(low) + (used.astype(np.uint64) << np.uint64(shift))
                sums = sums[:, used]
            weights, counts = sums[:, ::-1]
            above = np.append(0.0, np.cumsum(weights[:-1]))
            self._known[low, high] = _Bins(keys[::-1], shift, weights, counts, above)
        return self._known[low, high]

    def _within(self, low: int, high: int, column: Resident) -> list[Resident]:
        """Return a column and the weights, of the draws in a range of keys."""
        if (low, high) == (0, LAST_KEY):
            return [column, self._weights]
        which = self._engine.select(KeyBins(self._weights, self._values, low, high, shift=63))
        return arrays.taken(self._engine, which, column, self._weights)
