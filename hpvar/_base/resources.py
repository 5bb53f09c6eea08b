"""The processors and the memory that this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from hpvar._base.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_NOT_WORTH_CHECKING = 32 * 2**20


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield this process's control groups and their ancestors, in versions 1 and 2."""
    for line in _words(_MEMBERSHIP):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            for folder in (relative, *relative.parents):
                yield _CGROUPS / (controller if controllers else "") / folder


@cache
def cpu_quota() -> float:
    """Return the CPUs' worth of time that control groups allow, or infinity."""
    quota = math.inf
    for folder in _cgroup_folders("cpu"):
        limit = _words(folder / "cpu.max") or [
            *_words(folder / "cpu.cfs_quota_us"),
            *_words(folder / "cpu.cfs_period_us"),
        ]
        if len(limit) == 2 and limit[0].isdigit():
            quota = min(quota, int(limit[0]) / int(limit[1]))
    return quota


def allowed_cpus() -> list[int]:
    """Return the CPUs that the calling thread may run on."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


@cache
def core_of(cpu: int) -> str:
    """Return a name that the hardware threads of one core share."""
    siblings = _words(Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list"))
    return siblings[0] if siblings else str(cpu)


def address_space() -> float:
    """Return the bytes of address space that ``ulimit -v`` leaves, or infinity."""
    if sys.platform != "linux":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    pages = _words(Path("/proc/self/statm")) if limit != resource.RLIM_INFINITY else []
    return limit - int(pages[0]) * resource.getpagesize() if pages else math.inf


def available_memory() -> int:
    """Return the bytes that can still be allocated without swapping or passing a limit."""
    import psutil

    room = [psutil.virtual_memory().available, address_space()]
    for folder in _cgroup_folders("memory"):
        limit = _words(folder / "memory.max") or _words(folder / "memory.limit_in_bytes")
        if limit and limit[0].isdigit():
            # Cached files give way to new allocations, so only anonymous memory counts as used.
            words = _words(folder / "memory.stat")
            usage = dict(zip(words[::2], words[1::2], strict=True))
            room.append(int(limit[0]) - int(usage.get("anon", usage.get("total_rss", 0))))
    return int(max(min(room), 0))


def require_memory(size: int, job: str, remedy: str) -> None:
    """Refuse a job that is about to allocate `size` bytes and cannot."""
    if size > _NOT_WORTH_CHECKING and size > (available := available_memory()):
        raise InputError(
            f"{job} needs {size / 1e9:,.2f} GB of memory, and {available / 1e9:,.2f} GB is "
            f"available: {remedy}."
        )
