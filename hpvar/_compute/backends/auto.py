"""The backend that chooses for itself."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from hpvar._base.errors import BackendError, warn
from hpvar._base.timings import Timings
from hpvar._base.typing import Precision
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.backends.cuda import CUDA

# Normals in a job. With fewer, the CPU takes under a second, and a GPU's start-up may not pay.
GPU_FROM = 2**30

_failures: list[BackendError] = []  # a GPU that did not start is not tried again


@dataclass(frozen=True)
class Auto(Backend):
    """The first GPU if it is usable and the job is large, and otherwise the CPU."""

    threads: int | None = None
    precision: Precision = "float32"

    def __post_init__(self) -> None:
        self._cpu()  # which checks the settings

    def _cpu(self) -> CPU:
        return CPU(self.threads, precision=self.precision)

    def _host_threads(self) -> int:
        return self._cpu()._host_threads()

    @contextmanager
    def _open(self, demand: Demand, timings: Timings) -> Iterator[Engine]:
        with ExitStack() as stack:
            engine = None
            if demand.trials * demand.cost >= GPU_FROM and _gpu_is_usable():
                try:
                    engine = stack.enter_context(CUDA(0, self.precision)._open(demand, timings))
                except BackendError as error:
                    _failures.append(error)
                    warn(f"Jobs will run on the CPU, as the GPU did not start. {error}")
            yield engine or stack.enter_context(self._cpu()._open(demand, timings))


def _gpu_is_usable() -> bool:
    from hpvar._compute.backends.cuda import requirements

    return not _failures and requirements.usable()
