"""The backend on CUDA kernels. Nothing here touches PyCUDA or a device until it is opened."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpvar._base import checks
from hpvar._base.errors import warn
from hpvar._base.public import public
from hpvar._base.timings import Timings
from hpvar._base.typing import PRECISIONS, Precision
from hpvar._compute import linalg
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import Curvature, LowRankRoot
from hpvar._compute.linalg.products import Products

if TYPE_CHECKING:
    from hpvar._compute.backends.cuda.session import Session

_PREPARES_FROM = 192  # factors. With fewer the host is done in a few milliseconds.


def is_prepared_on_device(curvature: Curvature) -> bool:
    """Tell whether a loss has enough to prepare for a GPU, given room there."""
    is_trivial = curvature.gamma is None and isinstance(curvature.root, LowRankRoot)
    return curvature.factors >= _PREPARES_FROM and not is_trivial


@public
@dataclass(frozen=True)
class CUDA(Backend):
    """Settings for the CUDA kernels, which need an NVIDIA GPU, nvcc and ``hpvar install-cuda``.

    They draw the same random numbers as the CPU's. A delta-gamma loss of 192 factors or more is
    also prepared on the GPU, in float64, if it fits there.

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
        warn(
            "A method without simulation finds its figures on the CPU: it has no work for the GPU "
            "but to prepare a large loss."
        )
        return super()._host_name()

    def _session(self, timings: Timings) -> "closing[Session]":
        from hpvar._compute.backends.cuda import device
        from hpvar._compute.backends.cuda.session import Session

        with timings.stage("start"):
            chosen = device.get(self.device)
        timings.use_device()
        return closing(Session(chosen, self.precision, timings))

    @contextmanager
    def _products(
        self, curvature: Curvature, lapack: Lapack, timings: Timings
    ) -> Iterator[Products[Any]]:
        if is_prepared_on_device(curvature):
            from hpvar._compute.backends.cuda.matrices import Matrices
            from hpvar._compute.backends.cuda.products import DeviceProducts, bytes_needed

            with self._session(timings) as session:
                with session.stage():
                    fits = bytes_needed(curvature) <= session.room()
                if fits:
                    threads = linalg.useful(self._host_threads(), curvature.factors)
                    yield DeviceProducts(Matrices(session), curvature, lapack, threads)
                    return
        with super()._products(curvature, lapack, timings) as on_host:
            yield on_host

    @contextmanager
    def _open(self, demand: Demand, timings: Timings) -> Iterator[Engine]:
        from hpvar._compute.backends.cuda.engine import CudaEngine

        with self._session(timings) as session:
            yield CudaEngine(session, demand)
