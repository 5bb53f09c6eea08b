"""The backend on CUDA kernels. Nothing here touches PyCUDA or a device until it is opened."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from hpvar._base import checks
from hpvar._base.errors import warn
from hpvar._base.public import public
from hpvar._base.timings import Timings
from hpvar._base.typing import PRECISIONS, Precision
from hpvar._compute.backends.base import Backend, Demand, Engine


@public
@dataclass(frozen=True)
class CUDA(Backend):
    """Settings for the CUDA kernels, which need ``hpvar[cuda]``, nvcc and an NVIDIA GPU.

    They draw the same random numbers as the CPU's. The preparation of a loss stays on the host.

    Parameters
    ----------
    device : int
        The GPU's number, among those that ``CUDA_VISIBLE_DEVICES`` leaves.
    precision : {"float32", "float64"}
        The type of the normals and their products. Long sums are float64 either way.

    Examples
    --------
    >>> hv.CUDA(device=1, precision="float64")
    CUDA(device=1, precision='float64')
    """

    device: int = 0
    precision: Precision = "float32"

    def __post_init__(self) -> None:
        object.__setattr__(self, "device", checks.integer("device", self.device, 0))
        checks.choice("precision", self.precision, PRECISIONS)

    def _host_name(self) -> str:
        from hpvar._compute.backends.cuda import requirements

        requirements.require(self.device)
        warn("A method without simulation has no work for the GPU, so it ran on the CPU.")
        return super()._host_name()

    @contextmanager
    def _open(self, demand: Demand, timings: Timings) -> Iterator[Engine]:
        from hpvar._compute.backends.cuda import device
        from hpvar._compute.backends.cuda.engine import CudaEngine
        from hpvar._compute.backends.cuda.session import Session

        with timings.stage("start"):
            chosen = device.get(self.device)
        timings.update(compile=0.0, transfer=0.0, kernel=0.0)
        with closing(Session(chosen, self.precision, timings)) as session:
            yield CudaEngine(session, demand)
        if "prepare" in timings:
            timings["host"] = timings["prepare"]
