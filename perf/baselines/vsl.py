"""MKL's Sobol generator, with Joe and Kuo's direction numbers."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from hpvar._linalg.mkl import Mkl
from hpvar._sampling.sobol import direction_numbers
from hpvar._typing import FloatArray

from . import mkl_loop

Floats = NDArray[np.float32]

_BLOCK = 2**17  # normals at a time: the fastest size from 2¹¹ to 2¹⁸
BOX_MULLER, INVERSE_NORMAL = 1, 2
_SOBOL, _USER_INITIAL_VALUES, _USER_DIRECTION_NUMBERS = 6 << 20, 1, 4


def _check(status: int) -> None:
    if status:
        raise RuntimeError(f"MKL's generator failed with status {status}.")


@contextmanager
def sobol_stream(mkl: Mkl, dimension: int, first: int) -> Iterator[ctypes.c_void_p]:
    """Yield a stream that starts at point `first`."""
    library, stream = mkl.library, ctypes.c_void_p()
    header = np.array([dimension, _USER_INITIAL_VALUES, _USER_DIRECTION_NUMBERS], dtype=np.uint32)
    settings = np.append(header, direction_numbers(dimension, 32).T)
    pointer = ctypes.c_void_p(settings.ctypes.data)
    _check(library.vslNewStreamEx(ctypes.byref(stream), _SOBOL, len(settings), pointer))
    try:
        _check(library.vslSkipAheadStream(stream, ctypes.c_longlong(first * dimension)))
        yield stream
    finally:
        library.vslDeleteStream(ctypes.byref(stream))


def draw(mkl: Mkl, stream: ctypes.c_void_p, method: int, out: Floats) -> None:
    """Fill an array with the stream's next normals."""
    pointer, mean, deviation = (
        ctypes.c_void_p(out.ctypes.data),
        ctypes.c_float(0),
        ctypes.c_float(1),
    )
    _check(mkl.library.vsRngGaussian(method, stream, out.size, pointer, mean, deviation))


def diagonal_losses(
    mkl: Mkl, stream: ctypes.c_void_p, linear: Floats, quadratic: Floats, out: FloatArray
) -> None:
    """Fill an array with ``Σ (linear·z + quadratic·z²)`` for z by the inverse normal."""
    gaussian = ctypes.cast(mkl.library.vsRngGaussian, ctypes.c_void_p)
    assert gaussian.value
    assert stream.value
    z = np.empty((_BLOCK // len(linear) + 1, len(linear)), dtype=np.float32)
    _check(mkl_loop.run(gaussian.value, INVERSE_NORMAL, stream.value, linear, quadratic, z, out))
