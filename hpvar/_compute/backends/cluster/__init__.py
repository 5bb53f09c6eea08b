"""The backend that spreads work over Dask's workers. Nothing here loads Dask until it is opened."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Self

from hpvar._base import checks, optional
from hpvar._base.errors import InputError, warn
from hpvar._base.public import public
from hpvar._base.timings import Timings
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.backends.cpu import CPU
from hpvar._kernels.simulation import instruction_sets

if TYPE_CHECKING:
    from distributed import Client

_NOTHING_TO_SPREAD = "Some or all of this work cannot be spread, so it ran on this machine."


@public
@dataclass(frozen=True)
class Cluster(Backend):
    """Settings to spread trials or outer paths over Dask's workers. It needs ``hpvar[dask]``.

    The results have the same bits as one machine's. See ``docs/clusters.md``.

    Parameters
    ----------
    client : distributed.Client or str
        A client, or the address of a scheduler to connect to for each call.
    backend : str, CPU or CUDA
        What the workers run. A task takes one thread, unless `CPU` says otherwise. The workers
        of a machine share out its GPUs, unless `CUDA` names a device other than 0.
    timeout : float
        The seconds to wait for the scheduler's answers, and for a worker whenever there is none.

    Examples
    --------
    >>> hv.Cluster("tcp://127.0.0.1:8786", backend="cuda").backend
    CUDA(device=0, precision='float32')
    """

    client: "Client | str"
    backend: str | Backend = "auto"
    _: KW_ONLY
    timeout: float = 10.0

    def __post_init__(self) -> None:
        if not isinstance(self.client, str) and not hasattr(self.client, "submit"):
            raise InputError(
                f"client cannot be {self.client!r}: give a distributed.Client, or the address of "
                "a scheduler."
            )
        if getattr(self.client, "asynchronous", False):
            raise InputError("This client is asynchronous: give an ordinary one.")
        if isinstance(self.backend, Cluster):
            raise InputError("A cluster's workers cannot run a cluster: give 'cpu' or 'cuda'.")
        object.__setattr__(self, "backend", backends.resolve(self.backend))
        object.__setattr__(self, "timeout", checks.positive("timeout", self.timeout))

    def _host_name(self) -> str:
        warn(_NOTHING_TO_SPREAD)
        return super()._host_name()

    def _in_float64(self) -> Self:
        return replace(self, backend=backends.resolve(self.backend)._in_float64())

    @contextmanager
    def _open(self, demand: Demand, timings: Timings) -> Iterator[Engine]:
        for package in ("cloudpickle", "dask", "distributed"):
            optional.load(package, "install what a cluster needs, with the extra hpvar[dask]")
        from hpvar._compute.backends.cluster.engine import ClusterEngine
        from hpvar._compute.backends.cluster.workers import Workers

        theirs = backends.resolve(self.backend)
        ours = CPU(precision=getattr(theirs, "precision", "float64"))
        if isinstance(theirs, CPU) and theirs.isa in instruction_sets():
            ours = replace(ours, isa=theirs.isa)
        settings = ours._engine_settings(demand)
        with Workers.connected(self.client, theirs, self.timeout, demand, timings) as workers:
            yield ClusterEngine(workers, *settings)
        if not workers.engines:
            warn(_NOTHING_TO_SPREAD)
