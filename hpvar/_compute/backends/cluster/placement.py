"""What a backend means on one worker among several."""

from dataclasses import dataclass, replace
from typing import Any

import distributed
from distributed.comm.addressing import get_address_host
from distributed.utils import sync

from hpvar._base.errors import BackendError
from hpvar._compute.backends.auto import Auto, repays_compiling
from hpvar._compute.backends.base import Backend
from hpvar._compute.backends.cuda import CUDA, requirements


def on_this_worker(backend: Backend, slots: int, timeout: float) -> Backend:
    """Return the backend for a part of a job that `slots` of Dask's threads share."""
    if isinstance(backend, Auto):
        return _SharedAuto(backend.threads, backend.precision, slots, timeout)
    if isinstance(backend, CUDA) and backend.device == 0:
        return replace(backend, device=_own_device(timeout))
    return backend


@dataclass(frozen=True)
class _SharedAuto(Auto):
    """Takes no account of what is compiled already, so that workers that are alike choose alike."""

    slots: int = 1
    timeout: float = 0.0

    def _repays(self, seconds: float) -> bool:
        return repays_compiling(seconds / self.slots)

    def _device(self) -> int:
        return _own_device(self.timeout)


def _own_device(timeout: float) -> int:
    """Deal out the GPUs that this worker sees to the workers of its machine, by their addresses."""
    if (count := requirements.device_count()) < 2:
        return 0
    worker: Any = distributed.get_worker()
    try:
        addresses = sync(worker.loop, worker.scheduler.ncores, callback_timeout=timeout)
    except OSError as error:  # of which a timeout is one
        raise BackendError(f"A worker cannot reach its scheduler ({error!r}).") from None
    host = get_address_host(worker.address)
    before = sum(each < worker.address and get_address_host(each) == host for each in addresses)
    return int(before % count)
