"""Backends: where the hot stages run."""

from hpvar import _checks
from hpvar._backends.auto import Auto
from hpvar._backends.base import Backend
from hpvar._backends.cpu import CPU
from hpvar._backends.cuda import CUDA
from hpvar._backends.reference import Reference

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
