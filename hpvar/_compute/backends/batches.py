"""Cuts a range of trials into batches, so that Ctrl-C and progress reports get through."""

import time
from collections.abc import Iterator

import numpy as np

from hpvar._base import progress
from hpvar._base.typing import FloatArray
from hpvar._compute.sampling.stream import Stream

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
        progress.report("simulate", batch.stop - trials.start, len(trials))
        start = batch.stop
        size = int(size * _SECONDS_PER_BATCH / max(elapsed, _SECONDS_PER_BATCH / 8))


def cut(trials: range, size: int) -> Iterator[range]:
    """Yield the parts of `trials` between multiples of `size`."""
    for start in range(trials.start - trials.start % size, trials.stop, size) if trials else ():
        yield range(max(start, trials.start), min(start + size, trials.stop))


def chunks(trials: range, size: int) -> Iterator[range]:
    """Yield those parts whatever their speed, and report the progress."""
    for chunk in cut(trials, size):
        with progress.part("simulate", chunk.start - trials.start, len(trials), len(chunk)):
            yield chunk


def by_replicate(sums: FloatArray, stream: Stream, tile: int) -> FloatArray:
    """Turn sums over tiles of `tile` trials, as ``[scenario, tile]``, into sums by replicate."""
    return np.add.reduceat(sums, range(0, sums.shape[1], stream.replicate_size // tile), axis=1)


def part(column: FloatArray, batch: range) -> FloatArray:
    """Return a batch's contiguous share of a column, or the whole if it is one entry for all."""
    return np.ascontiguousarray(column if len(column) == 1 else column[batch.start : batch.stop])


def rows(batch: range, trials: range) -> slice:
    """Return where a batch lies in an array that holds `trials`."""
    return slice(batch.start - trials.start, batch.stop - trials.start)
