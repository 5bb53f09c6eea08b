"""How many threads to run, and on which CPUs."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from hpvar._base import resources
from hpvar._kernels import runtime

_WORK_PER_THREAD = 2**19  # normals; with fewer, waking a thread takes longer than the work


def default_count() -> int:
    """Return the most threads that OpenMP's limit, the CPU set and a CPU quota all allow."""
    # An OpenMP runtime that binds threads has already confined this one to a single place.
    cpus = math.inf if runtime.binds_threads() else len(resources.allowed_cpus())
    return math.ceil(min(runtime.max_threads(), cpus, resources.cpu_quota()))


def useful(most: int, work: int) -> int:
    """Return how many threads are worth starting."""
    return max(min(most, work // _WORK_PER_THREAD), 1)


def placement(count: int, pin: bool) -> NDArray[np.intc]:
    """Return the CPU for each of `count` threads, or -1 for all if they are to run free.

    The calling thread stays where it is and the others follow on from there, so that concurrent
    calls and processes do not all crowd onto CPU 0. Every core gets one thread before any gets two.
    """
    allowed, here = resources.allowed_cpus(), runtime.current_cpu()
    if not pin or not 1 < count <= len(allowed) or here < 0 or runtime.binds_threads():
        return np.full(count, -1, dtype=np.intc)
    load: Counter[str] = Counter()
    sharers = {}
    for cpu in sorted(allowed, key=lambda cpu: (cpu < here, cpu)):
        core = resources.core_of(cpu)
        sharers[cpu] = load[core]
        load[core] += 1
    return np.array(sorted(sharers, key=sharers.__getitem__)[:count], dtype=np.intc)
