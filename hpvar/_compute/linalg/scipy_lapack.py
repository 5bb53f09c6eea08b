"""The BLAS and LAPACK that SciPy was built with, usually OpenBLAS."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy.linalg import cython_blas, cython_lapack
from threadpoolctl import ThreadpoolController

from hpvar._compute.linalg.lapack import Lapack

_CAPSULES = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class ScipyLapack(Lapack):
    """The function pointers that `scipy.linalg.cython_lapack` exports."""

    name = "scipy"

    def __init__(self) -> None:
        signature = _capsule_name(_CAPSULES["dpotrf"])
        self.integer = np.int64 if b"int64" in signature else np.int32
        self._pools = ThreadpoolController().select(user_api="blas")
        self._lock = threading.Lock()

    @contextmanager
    def threads(self, count: int) -> Iterator[None]:
        """Run the calls inside the block on `count` threads.

        The limit is the whole process's, so callers take turns.
        """
        with self._lock, self._pools.limit(limits=count):
            yield

    def _routine(self, name: str) -> Callable[..., object]:
        capsule = _CAPSULES[name]
        signature = _capsule_name(capsule)
        prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (signature.count(b",") + 1))
        return prototype(_capsule_pointer(capsule, signature))


@cache
def load() -> ScipyLapack:
    """Return SciPy's LAPACK."""
    return ScipyLapack()
