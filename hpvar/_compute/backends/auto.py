"""The backend that chooses for itself.

It takes the GPU when the CPU would need longer than it takes to get the GPU ready. Which modules a
job needs shows only as it runs. So one that cannot repay nvcc's time starts on those that are
loaded or in the cache, and begins again on the CPU if it comes to another.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from hpvar._base.errors import BackendError
from hpvar._base.timings import Timings
from hpvar._base.typing import Precision
from hpvar._compute.backends import fallback
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.backends.cuda import CUDA
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import Curvature, LowRankRoot
from hpvar._compute.linalg.products import Products

T = TypeVar("T")

# Seconds of the CPU's time that repay a GPU that is ready, and then its start, and nvcc's work.
GPU_FROM, _START, _COMPILE = 0.25, 1.75, 15.0

# Seconds on one core. Most jobs are within a factor of five of these.
_PER_NORMAL = {"float32": 0.6e-9, "float64": 2e-9}
_PER_CUBE = 1.2e-11  # of the number of factors, for Cholesky's factorisation
_PER_ENTRY = 15e-9  # of the matrices, for a round of a Krylov reduction
_BASIS_COLUMNS = 200  # which count among those entries


def repays_compiling(seconds: float) -> bool:
    """Tell whether so much of the CPU's time is worth a GPU, however little of it is ready."""
    return seconds >= GPU_FROM + _START + _COMPILE


@dataclass(frozen=True)
class _LimitedCUDA(CUDA):
    """A GPU whose preparation, where it falls to the host, keeps to so many threads."""

    threads: int = 1

    def _host_threads(self) -> int:
        return self.threads


@dataclass(frozen=True)
class Auto(Backend):
    """The first GPU if it is usable and the job repays getting it ready, and otherwise the CPU."""

    threads: int | None = None
    precision: Precision = "float32"

    def __post_init__(self) -> None:
        self._cpu()  # which checks the settings

    def _cpu(self) -> CPU:
        return CPU(self.threads, precision=self.precision)

    def _device(self) -> int:
        return 0

    def _gpu(self) -> CUDA:
        return _LimitedCUDA(self._device(), self.precision, self._host_threads())

    def _host_threads(self) -> int:
        return self._cpu()._host_threads()

    def _open(self, demand: Demand, timings: Timings) -> AbstractContextManager[Engine]:
        work = demand.work * _PER_NORMAL[self.precision]
        return self._chosen(work, lambda backend: backend._open(demand, timings))

    @contextmanager
    def _products(
        self, curvature: Curvature, lapack: Lapack, timings: Timings
    ) -> Iterator[Products[Any]]:
        work = _to_prepare(curvature)
        with self._chosen(work, lambda own: own._products(curvature, lapack, timings)) as products:
            yield products

    def _chosen(
        self, work: float, opened: Callable[[Backend], AbstractContextManager[T]]
    ) -> AbstractContextManager[T]:
        """Open something on the backend that suits its `work`, in seconds on one core."""
        if work >= GPU_FROM and fallback.is_possible() and not fallback.failures:
            seconds = work / self._host_threads()
            if self._repays(seconds) and _gpu_is_usable():
                fallback.expect(may_compile=repays_compiling(seconds))
                return self._on_gpu(opened)
        return opened(self._cpu())

    def _repays(self, seconds: float) -> bool:
        """Tell whether a job is worth what the GPU still needs, as far as that is known."""
        if seconds < GPU_FROM:
            return False
        if repays_compiling(seconds):
            return True
        if fallback.has_turned_back():
            return False
        from hpvar._compute.backends.cuda import compiler, device

        if device.running(0) is not None:
            return True
        return seconds >= GPU_FROM + _START and compiler.has_cached_any()

    @contextmanager
    def _on_gpu(self, opened: Callable[[Backend], AbstractContextManager[T]]) -> Iterator[T]:
        with ExitStack() as stack:
            try:
                ready = stack.enter_context(opened(self._gpu()))
            except BackendError as error:
                fallback.after_failure(error)
                raise
            yield ready


def _to_prepare(curvature: Curvature) -> float:
    """Return the seconds that one core takes to factorise a covariance and to reduce a loss."""
    root, gamma = curvature.root, curvature.gamma
    if isinstance(root, LowRankRoot):
        work, entries = 0.0, root.loadings.size
    else:
        work, entries = root.dimension**3 * _PER_CUBE, root.matrix.size
    if gamma is not None:
        work += (entries + gamma.size + _BASIS_COLUMNS * root.dimension) * _PER_ENTRY
    return work


def _gpu_is_usable() -> bool:
    from hpvar._compute.backends.cuda import device, requirements

    return device.running(0) is not None or requirements.usable()
