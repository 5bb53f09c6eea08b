"""The backend on Cython/OpenMP kernels."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from hpvar._base import checks
from hpvar._base.errors import BackendError, listing
from hpvar._base.public import public
from hpvar._base.timings import Timings
from hpvar._base.typing import PRECISIONS, Precision
from hpvar._compute.backends import threads
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.backends.cpu.engine import CpuEngine
from hpvar._kernels import simulation

_MOST_THREADS = 1024


@public
@dataclass(frozen=True)
class CPU(Backend):
    """Settings for the vectorised, threaded CPU kernels.

    Parameters
    ----------
    threads : int, optional
        The most threads to use. By default, every CPU that the process's CPU set, its container's
        quota and ``OMP_NUM_THREADS`` allow. For one prepared loss, results do not depend on it.
    pin : bool
        Keep each thread on its own CPU while a kernel runs (Linux only).
    precision : {"float32", "float64"}
        The type of the normals and their products. Long sums are float64 either way.
    isa : {"avx512", "avx2", "baseline"}, optional
        The instruction set. By default, the best that the processor has.

    Examples
    --------
    >>> loss = hv.DeltaGamma([1.0], None, [[4.0]])
    >>> hv.var(loss, backend=hv.CPU(threads=2, precision="float64")).precision
    'float64'
    """

    threads: int | None = None
    pin: bool = True
    precision: Precision = "float32"
    isa: str | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            count = checks.integer("threads", self.threads, 1, _MOST_THREADS)
            object.__setattr__(self, "threads", count)
        checks.flag("pin", self.pin)
        checks.choice("precision", self.precision, PRECISIONS)
        if self.isa is not None:
            checks.choice("isa", self.isa, ("avx512", "avx2", "baseline"))

    def _host_threads(self) -> int:
        return self.threads or threads.default_count()

    def _open(self, demand: Demand, timings: Timings) -> AbstractContextManager[Engine]:
        return nullcontext(CpuEngine(*self._engine_settings(demand)))

    def _engine_settings(self, demand: Demand) -> tuple[str, int, bool, Precision]:
        """Return the arguments of a `CpuEngine`, or refuse a job that it cannot run."""
        available = simulation.instruction_sets()
        if self.isa not in (None, *available):
            raise BackendError(
                f"This processor cannot run isa={self.isa!r}: choose from {listing(available)}."
            )
        demand.require_host_memory()
        count = threads.useful(self._host_threads(), demand.trials * demand.cost)
        return self.isa or available[0], count, self.pin, self.precision
