"""A stand-in for the CUDA driver, which runs kernels on the host. See README.md."""

from .controls import POISON, clear_error, configured, counters, environment, launches
from .loading import activate, missing, require
from .toolchain import real_nvcc

__all__ = [
    "POISON",
    "activate",
    "clear_error",
    "configured",
    "counters",
    "environment",
    "launches",
    "missing",
    "real_nvcc",
    "require",
]
