"""Splits trials evenly among pinned Python threads. The work inside releases the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hpvar._backends import threads
from hpvar._typing import FloatArray


def on_pinned_threads(
    fill: Callable[[int, FloatArray], None], trials: int, *, pin: bool = True
) -> FloatArray:
    """Return the losses that ``fill(first_trial, out)`` writes, one share to a core."""
    cpus = threads.placement(threads.default_count(), pin).tolist()
    losses = np.empty(trials)

    def share(index: int) -> None:
        if cpus[index] >= 0:
            os.sched_setaffinity(0, {cpus[index]})
        start, stop = (trials * i // len(cpus) for i in (index, index + 1))
        fill(start, losses[start:stop])

    with ThreadPoolExecutor(len(cpus)) as pool:
        list(pool.map(share, range(len(cpus))))
    return losses
