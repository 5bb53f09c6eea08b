"""Intel's MKL, found and loaded at run time."""

import ctypes
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from hpvar._base import resources
from hpvar._base.typing import FloatArray
from hpvar._compute.linalg.lapack import Lapack

_LIBRARY = "libmkl_rt.so*"
_THREADING_GNU = 3
_ADDRESS_SPACE = 2**30
_BANDWIDTH = 48
_TWO_STAGES_FROM = 800


class Mkl(Lapack):
    """MKL's single dynamic library.

    The ``_64`` routines take 64-bit integers whichever interface the rest of the process chose.
    """

    name = "mkl"
    integer = np.int64

    def __init__(self, file: Path) -> None:
        self.library = ctypes.CDLL(str(file))
        self._routine("dsyrdb")  # too old a release fails here, before anything is changed
        # The kernels' own runtime, if GCC built them. This does nothing if MKL is already in use.
        if not os.environ.get("MKL_THREADING_LAYER"):
            self.library.MKL_Set_Threading_Layer(_THREADING_GNU)
        os.register_at_fork(before=_release_gnu_threads)
        text = ctypes.create_string_buffer(256)
        self.library.MKL_Get_Version_String(text, len(text))
        version = re.search(rb"Version (\S+)", text.value)
        self.version = version[1].decode() if version else "unknown"

    @contextmanager
    def threads(self, count: int) -> Iterator[None]:
        """Run the calls inside the block on `count` threads. Other callers are not affected."""
        previous = self.library.MKL_Set_Num_Threads_Local(count)
        try:
            yield
        finally:
            self.library.MKL_Set_Num_Threads_Local(previous)

    def _routine(self, name: str) -> Callable[..., object]:
        return getattr(self.library, f"{name}_64")  # type: ignore[no-any-return]

    def tridiagonalise(
        self, matrix: FloatArray, *, one_stage: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """Reduce a large matrix through a band, which turns most of the work into products.

        Intel does not promise that this keeps the first axis, so the caller has to check it.
        """
        n = len(matrix)
        if one_stage or n < _TWO_STAGES_FROM:
            return super().tridiagonalise(matrix)
        diagonal, below, reflectors, unused = np.zeros((4, n))
        self.call_with_workspace(
            "dsyrdb", "N", "L", n, _BANDWIDTH, matrix, diagonal, below, reflectors, unused, n
        )
        return diagonal, below[:-1]


def _release_gnu_threads() -> None:
    """Do for MKL's OpenMP runtime what `hpvar._kernels` does for its own, which may be Clang's."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD).omp_pause_resource_all(1)


def _candidates() -> Iterator[Path]:
    """Yield the wheel's library, which lies outside site-packages, and then conda's."""
    from importlib import metadata

    try:
        files = metadata.files("mkl") or []
    except metadata.PackageNotFoundError:
        files = []
    yield from (Path(file.locate()).resolve() for file in files if file.match(_LIBRARY))
    yield from sorted(Path(sys.prefix, "lib").glob(_LIBRARY), reverse=True)


@cache
def load() -> Mkl | None:
    """Return MKL, or None where it is not installed, or has no room."""
    if resources.address_space() < _ADDRESS_SPACE:  # MKL would end the process, not fail
        return None
    for file in _candidates():
        try:
            return Mkl(file)
        except (OSError, AttributeError):
            continue
    return None
