"""Cuts a range of trials into batches, so that Ctrl-C and progress reports get through."""

import time
from collections.abc import Iterator

from hpvar import _progress

_SECONDS_PER_BATCH = 0.1


def batches(trials: range, unit: int, first: int, most: int | None = None) -> Iterator[range]:
    """Yield consecutive parts of `trials` that each take the caller about a tenth of a second.

    The first has about `first` trials and none has more than `most`, in whole multiples of `unit`.
    A trial's value never depends on its batch.
    """
    start, size = trials.start, first
    while start < trials.stop:
        size = max(min(size, most or size) // unit, 1) * unit
        batch = range(start, min(start + size, trials.stop))
        began = time.perf_counter()
        yield batch
        elapsed = time.perf_counter() - began
        _progress.report("simulate", batch.stop - trials.start, len(trials))
        start = batch.stop
        size = int(size * _SECONDS_PER_BATCH / max(elapsed, _SECONDS_PER_BATCH / 8))


def rows(batch: range, trials: range) -> slice:
    """Return where a batch lies in an array that holds `trials`."""
    return slice(batch.start - trials.start, batch.stop - trials.start)
