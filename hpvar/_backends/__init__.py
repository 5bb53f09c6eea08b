"""Backends: where the hot stages run."""

from contextlib import AbstractContextManager

from hpvar import _checks
from hpvar._backends import threads
from hpvar._backends.auto import Auto
from hpvar._backends.base import Backend, Demand, Engine, Sample
from hpvar._backends.cpu import CPU
from hpvar._backends.cpu.sample import CpuSample
from hpvar._backends.cuda import CUDA
from hpvar._backends.reference import Reference
from hpvar._timings import Timings
from hpvar._typing import FloatArray

BACKENDS: dict[str, type[Backend]] = {
    "auto": Auto,
    "cpu": CPU,
    "cuda": CUDA,
    "reference": Reference,
}


def resolve(backend: str | Backend) -> Backend:
    """Turn the ``backend`` argument of a public call into its settings."""
    if isinstance(backend, Backend):
        return backend
    return BACKENDS[_checks.choice("backend", backend, BACKENDS)]()


def host_engine(work: int, threads: int | None = None) -> AbstractContextManager[Engine]:
    """Open the engine for preparation, so that what is prepared is the same for every backend."""
    return CPU(threads, precision="float64")._open(Demand(1, work), Timings())


def host_sample(losses: FloatArray) -> Sample:
    """Wrap losses that were put together on the host."""
    return CpuSample(losses, threads.default_count())
