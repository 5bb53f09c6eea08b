"""MKL's generators. Its Sobol points get Joe and Kuo's direction numbers."""

import ctypes
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray, WordArray
from hpvar._compute.linalg.mkl import Mkl
from hpvar._compute.sampling.sobol import direction_numbers

from . import mkl_loop

Floats = NDArray[np.float32]

_BLOCK = 2**17  # normals at a time: the fastest size from 2¹¹ to 2¹⁸
BOX_MULLER, INVERSE_NORMAL = 1, 2
MRG32K3A, MERSENNE_TWISTER, SFMT19937 = 3 << 20, 8 << 20, 13 << 20
_SOBOL, _USER_INITIAL_VALUES, _USER_DIRECTION_NUMBERS = 6 << 20, 1, 4


def _check(status: int) -> None:
    if status:
        raise RuntimeError(f"MKL's generator failed with status {status}.")


@contextmanager
def _stream(mkl: Mkl, generator: int, settings: WordArray, skip: int) -> Iterator[ctypes.c_void_p]:
    library, stream = mkl.library, ctypes.c_void_p()
    pointer = ctypes.c_void_p(settings.ctypes.data)
    _check(library.vslNewStreamEx(ctypes.byref(stream), generator, len(settings), pointer))
    try:
        if skip:
            _check(library.vslSkipAheadStream(stream, ctypes.c_longlong(skip)))
        yield stream
    finally:
        library.vslDeleteStream(ctypes.byref(stream))


def sobol_stream(mkl: Mkl, dimension: int, first: int) -> AbstractContextManager[ctypes.c_void_p]:
    """Open a stream that starts at point `first`."""
    header = np.array([dimension, _USER_INITIAL_VALUES, _USER_DIRECTION_NUMBERS], dtype=np.uint32)
    settings = np.append(header, direction_numbers(dimension, 32).T)
    return _stream(mkl, _SOBOL, settings, first * dimension)


def random_stream(mkl: Mkl, generator: int, *seeds: int) -> AbstractContextManager[ctypes.c_void_p]:
    """Open a pseudo-random stream."""
    words = np.random.SeedSequence(seeds).generate_state(6).astype(np.uint32)
    return _stream(mkl, generator, words, 0)


def draw(mkl: Mkl, stream: ctypes.c_void_p, method: int, out: Floats) -> None:
    """Fill an array with the stream's next normals."""
    pointer = ctypes.c_void_p(out.ctypes.data)
    mean = ctypes.c_float(0)
    deviation = ctypes.c_float(1)
    _check(mkl.library.vsRngGaussian(method, stream, out.size, pointer, mean, deviation))


def diagonal_losses(
    mkl: Mkl,
    stream: ctypes.c_void_p,
    linear: Floats,
    quadratic: Floats,
    out: FloatArray,
    method: int = INVERSE_NORMAL,
) -> None:
    """Fill an array with ``Σ (linear·z + quadratic·z²)`` for normals z."""
    gaussian = ctypes.cast(mkl.library.vsRngGaussian, ctypes.c_void_p)
    assert gaussian.value
    assert stream.value
    z = np.empty((_BLOCK // len(linear) + 1, len(linear)), dtype=np.float32)
    _check(mkl_loop.run(gaussian.value, method, stream.value, linear, quadratic, z, out))
