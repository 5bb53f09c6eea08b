"""The share of a run on the CPU that the CUDA backend would leave on the host.

It needs no GPU. The stages that the CUDA backend has its own code for are timed on the CPU, and
the rest of the run is the host's. So is setting out a stage's inputs.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

from hpvar._base.timings import Timings
from hpvar._compute.backends.base import Backend, Demand, Engine, Sample
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.backends.cuda import is_prepared_on_device
from hpvar._compute.backends.cuda.engine import CudaEngine
from hpvar._compute.backends.cuda.products import DeviceProducts
from hpvar._compute.backends.cuda.sample import DeviceSample
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import Curvature
from hpvar._compute.linalg.products import Products

T = TypeVar("T")


class _Stopwatch:
    """The seconds spent inside stages. One that calls another counts once."""

    def __init__(self) -> None:
        self.seconds, self._is_running = 0.0, False

    def watch(self, on_cpu: T, on_gpu: type, interface: type) -> T:
        """Time the methods of an interface that the GPU's class does not just inherit from it."""
        for name, default in vars(interface).items():
            if callable(default) and name[0] != "_" and getattr(on_gpu, name) is not default:
                setattr(on_cpu, name, self._timed(getattr(on_cpu, name)))
        return on_cpu

    def _timed(self, stage: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any, **named: Any) -> Any:
            if self._is_running:
                return stage(*arguments, **named)
            for each in arguments:
                getattr(each, "fields", dict)()  # which keeps whatever is dear to work out
            self._is_running, started = True, time.perf_counter()
            try:
                found = stage(*arguments, **named)
            finally:
                self._is_running = False
                self.seconds += time.perf_counter() - started
            return self.watch(found, DeviceSample, Sample) if isinstance(found, Sample) else found

        return run


@dataclass(frozen=True)
class _Metered(CPU):
    stopwatch: _Stopwatch = field(default_factory=_Stopwatch)

    @contextmanager
    def _open(self, demand: Demand, timings: Timings) -> Iterator[Engine]:
        with super()._open(demand, timings) as engine:
            yield self.stopwatch.watch(engine, CudaEngine, Engine)

    @contextmanager
    def _products(
        self, curvature: Curvature, lapack: Lapack, timings: Timings
    ) -> Iterator[Products[Any]]:
        with super()._products(curvature, lapack, timings) as products:
            if is_prepared_on_device(curvature):
                self.stopwatch.watch(products, DeviceProducts, Products)
            yield products


def host_share(run: Callable[[Backend], object], cpu: CPU) -> float:
    """Measure it on one run of a job."""
    metered, started = _Metered(**asdict(cpu)), time.perf_counter()
    run(metered)
    return 1 - metered.stopwatch.seconds / (time.perf_counter() - started)
