"""Backends: where the hot stages run."""

from contextlib import AbstractContextManager

from hpvar._base import checks
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray, Precision
from hpvar._compute.backends import threads
from hpvar._compute.backends.auto import Auto
from hpvar._compute.backends.base import Backend, Demand, Engine, Sample
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.backends.cpu.sample import CpuSample
from hpvar._compute.backends.cuda import CUDA
from hpvar._compute.backends.reference import Reference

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
    return BACKENDS[checks.choice("backend", backend, BACKENDS)]()


def host_engine(
    work: int, threads: int | None = None, precision: Precision = "float64"
) -> AbstractContextManager[Engine]:
    """Open the engine for preparation, so that what is prepared is the same for every backend."""
    return CPU(threads, precision=precision)._open(Demand(1, work), Timings())


def host_sample(losses: FloatArray) -> Sample:
    """Wrap losses that were put together on the host."""
    return CpuSample(losses, threads.default_count())
