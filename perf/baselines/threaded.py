"""Splits trials evenly among pinned Python threads. The work inside releases the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends import threads
from hpvar._kernels import runtime


def on_pinned_threads(
    fill: Callable[[int, FloatArray], None], trials: int, cost: int, *, pin: bool = True
) -> FloatArray:
    """Return the losses that ``fill(first_trial, out)`` writes, one share to a core.

    `cost` is the work of a trial, in normals drawn.
    """
    cpus = threads.placement(threads.useful(threads.default_count(), trials * cost), pin).tolist()
    losses = np.empty(trials)

    def share(index: int) -> None:
        if cpus[index] >= 0:
            os.sched_setaffinity(0, {cpus[index]})
        elif runtime.binds_threads():  # or they would all inherit the main thread's one place
            os.sched_setaffinity(0, range(os.cpu_count() or 1))
        start, stop = (trials * i // len(cpus) for i in (index, index + 1))
        fill(start, losses[start:stop])

    with ThreadPoolExecutor(len(cpus)) as pool:
        list(pool.map(share, range(len(cpus))))
    return losses
