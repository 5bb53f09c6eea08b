"""Calls BLAS and LAPACK in place, on views of column-major arrays, without the GIL.

SciPy's Python wrappers copy any block that is not contiguous, and MKL has none, so both libraries
are called through their Fortran interface.
"""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray

Argument = str | int | float | NDArray[Any]


class Lapack(ABC):
    """One implementation of BLAS and LAPACK."""

    name: str
    integer: type[np.int32] | type[np.int64]

    @abstractmethod
    def threads(self, count: int) -> AbstractContextManager[object]:
        """Run the calls inside the block on `count` threads."""

    @abstractmethod
    def _routine(self, name: str) -> Callable[..., object]:
        """Return a foreign function that takes pointers."""

    def call(self, name: str, *arguments: Argument) -> None:
        """Call a routine. A 2-D array stands for itself and then its leading dimension."""
        held: list[NDArray[Any]] = []
        for argument in arguments:
            if isinstance(argument, str):
                held.append(np.array(argument.encode()))
            elif isinstance(argument, int | float):
                held.append(
                    np.array(argument, self.integer if isinstance(argument, int) else float)
                )
            elif argument.ndim == 1:
                held.append(argument)
            else:
                rows, (step, stride) = len(argument), argument.strides
                assert rows == 1 or step == argument.itemsize, "the array is not column-major"
                held += [argument, np.array(max(stride // argument.itemsize, rows), self.integer)]
        self._routine(name)(*(ctypes.c_void_p(array.ctypes.data) for array in held))

    def call_with_info(self, name: str, *arguments: Argument) -> int:
        """Call a routine whose last argument is ``info``, and return that."""
        info = np.zeros(1, self.integer)
        self.call(name, *arguments, info)
        if info[0] < 0:
            raise RuntimeError(f"{self.name}'s {name} rejected its argument {-info[0]}.")
        return int(info[0])

    def call_with_workspace(self, name: str, *arguments: Argument) -> int:
        """Call a routine that ends in ``work, lwork, info``, with the workspace it asks for."""
        size = np.zeros(1)
        self.call_with_info(name, *arguments, size, -1)
        work = np.empty(max(int(size[0]), 1))
        return self.call_with_info(name, *arguments, work, len(work))

    def product(self, matrix: FloatArray, vector: FloatArray, transpose: bool) -> FloatArray:
        """Return ``matrix @ vector``, or ``matrix.T @ vector``."""
        out = np.zeros(matrix.shape[1 if transpose else 0])
        form = "T" if transpose else "N"
        self.call("dgemv", form, *matrix.shape, 1.0, matrix, vector, 1, 0.0, out, 1)
        return out

    def times(
        self, left: FloatArray, right: FloatArray, less: FloatArray | None = None
    ) -> FloatArray:
        """Return ``left @ right``, column-major, or take it off `less` in place.

        Either matrix may be stored by rows or by columns.
        """
        out = np.empty((len(left), right.shape[1]), order="F") if less is None else less
        (one, a), (other, b) = _as_columns(left), _as_columns(right)
        scales = (1.0, 0.0) if less is None else (-1.0, 1.0)
        self.call("dgemm", one, other, *out.shape, len(right), scales[0], a, b, scales[1], out)
        return out

    def orthonormalise(self, block: FloatArray) -> FloatArray:
        """Overwrite a tall column-major block by the Q of its QR factorisation."""
        height, width = block.shape
        self.call_with_workspace("dgeqrf", height, width, block, reflectors := np.zeros(width))
        self.call_with_workspace("dorgqr", height, width, width, block, reflectors)
        return block

    def eigen(self, matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the ascending eigenvalues of a symmetric matrix, and its eigenvectors."""
        vectors, values = np.array(matrix, order="F"), np.zeros(n := len(matrix))
        work, places = np.empty(1 + 6 * n + 2 * n * n), np.empty(3 + 5 * n, self.integer)
        self.call_with_info(
            "dsyevd", "V", "L", n, vectors, values, work, len(work), places, len(places)
        )
        return values, vectors

    def tridiagonalise(
        self, matrix: FloatArray, *, one_stage: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """Reduce a lower triangle, keeping the first axis. Return the diagonal and subdiagonal."""
        n = len(matrix)
        diagonal, below, reflectors = np.zeros((3, n))
        self.call_with_workspace("dsytrd", "L", n, matrix, diagonal, below, reflectors)
        return diagonal, below[:-1]


def _as_columns(matrix: FloatArray) -> tuple[str, FloatArray]:
    """Return a column-major matrix, and whether it is the transpose of the one given."""
    for form, view in (("N", matrix), ("T", matrix.T)):
        if view.strides[0] == view.itemsize and view.strides[1] >= view.itemsize * len(view):
            return form, view
    return "N", np.array(matrix, order="F")
