"""Backends: where the hot stages run."""

from hpvar import _checks
from hpvar._backends.base import Backend
from hpvar._backends.cpu import CPU
from hpvar._backends.reference import Reference

BACKENDS: dict[str, type[Backend]] = {
    "cpu": CPU,
    "reference": Reference,
}
NAMES = ("auto", *BACKENDS)


def resolve(backend: str | Backend) -> Backend:
    """Turn the ``backend`` argument of a public call into its settings."""
    if isinstance(backend, Backend):
        return backend
    name = _checks.choice("backend", backend, NAMES)
    return CPU() if name == "auto" else BACKENDS[name]()
