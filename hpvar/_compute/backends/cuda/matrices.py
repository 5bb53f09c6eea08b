"""Float64 matrices on a GPU, and the few operations on them that a preparation is made of.

A matrix is a `DeviceArray` of two axes. One that is read may be stored either way, and one that is
written is column-major.
"""

import math
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpvar._base import progress
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.cuda.device import THREADS
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.resident import DeviceArray

# The shapes of the tiles of cuda/matrices.cu.
_TILE_ROWS, _TILE_WIDTHS = 128, (24, 32, 64)
_STRIP, _SPARSE_COLUMNS, _SPARSE_TEAM = 8 * THREADS, 8, 8
_STEP = 32  # columns of a triangle

_ENOUGH_TILES = 512  # to fill a card. It must not depend on the card, as the order of sums does.
_LEAST_SLICE, _MOST_SLICE = 64, 2**14  # of a product's depth
_LARGEST_EXPONENT = 1023
_SUMS_PER_NORMAL = 32  # multiply-adds that take about as long as drawing one


class Triangle(IntEnum):
    """The one that spares a product some of its work. Its zeros must be stored."""

    NONE = 0
    LOWER_LEFT = 1
    """The left matrix is lower triangular."""
    UPPER_LEFT = 2
    LOWER_OUT = 3
    """Only the lower triangle of the result is wanted. The rest may change."""


class Sparse(NamedTuple):
    """A square matrix by rows: where each starts, and the column and the value of each entry."""

    starts: DeviceArray
    places: DeviceArray
    values: DeviceArray


def transposed(matrix: DeviceArray) -> DeviceArray:
    """Return a view of the transpose."""
    return replace(matrix, shape=matrix.shape[::-1], steps=matrix.steps[::-1])


def diagonal_of(matrix: DeviceArray) -> DeviceArray:
    """Return a view of the diagonal, as one row."""
    return replace(matrix, shape=(1, min(matrix.shape)), steps=(1, sum(matrix.steps)))


def _pitched(matrix: DeviceArray | None) -> tuple[DeviceArray | int, int]:
    """Return the arguments for a column-major matrix, or for none."""
    if matrix is None:
        return 0, 0
    assert matrix.steps[0] == 1 or len(matrix) == 1, "the matrix is not column-major"
    return matrix, matrix.steps[1]


def _count(items: int, each: int) -> int:
    return -(-items // each)


def slicing(rows: int, columns: int, depth: int, triangle: Triangle) -> tuple[int, int, int]:
    """Return the width of a product's tiles, their number, and the slices of each one's depth."""
    width = next((each for each in _TILE_WIDTHS if columns <= each), _TILE_WIDTHS[-1])
    tiles = _count(rows, _TILE_ROWS) * _count(columns, width)
    idle = columns * (columns - _TILE_ROWS) // (2 * _TILE_ROWS * width)
    busy = max(tiles - max(idle, 0), 1) if triangle is Triangle.LOWER_OUT else tiles
    slices = min(_count(_ENOUGH_TILES, busy), depth // _LEAST_SLICE)
    return width, tiles, max(slices, 1)


class Matrices:
    """Each operation is a stage of the session, or a few."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._spare: DeviceArray | None = None
        with session.stage():
            session.kernel("matrices", "add_slices")  # so that a broken compiler fails at once

    def free_bytes(self) -> int:
        """Return the memory that is left."""
        with self._session.stage():
            return self._session.room()

    def empty(self, rows: int, columns: int, *, zero: bool = False) -> DeviceArray:
        """Return a new matrix."""
        with self._session.stage():
            return transposed(self._session.array(columns, rows, zero=zero))

    def put(self, array: NDArray[Any]) -> DeviceArray:
        """Copy a vector or a matrix to the device, stored as it is."""
        with self._session.stage():
            if array.ndim == 2 and array.flags.f_contiguous:
                return transposed(self._session.resident(array.T))
            return self._session.resident(array)

    def write(self, array: FloatArray, out: DeviceArray) -> None:
        """Copy an array to whole columns of a matrix."""
        assert array.shape == out.shape
        assert transposed(out).is_contiguous
        if array.size:
            with self._session.stage():
                self._session.upload(array.T, out.address)

    def _scratch(self, rows: int, columns: int) -> DeviceArray:
        """Return a matrix that lasts until the next call. Allocating costs more than a launch."""
        if self._spare is None or self._spare.size < rows * columns:
            self._spare = None
            self._spare = transposed(self.empty(rows, columns)).reshape(-1)
        return replace(self._spare, shape=(rows, columns), steps=(1, rows))

    def _run(self, name: str, tiles: int, sums: int, *arguments: Any) -> None:
        """Run a kernel on tiles that each take as long as `sums` multiply-adds."""
        session, cost = self._session, _count(sums, _SUMS_PER_NORMAL)
        # What is launched here is no part of a simulation's progress.
        with session.stage(), progress.listening(lambda *_: None):
            kernel = session.kernel("matrices", name)
            for some in session.launches(range(tiles), kernel, cost, precision="float64"):
                session.launch(kernel, len(some), some.start, some.stop, *arguments)

    def _by_strip(self, name: str, shape: tuple[int, ...], *arguments: Any) -> None:
        rows, columns = shape
        self._run(name, _count(rows, _STRIP) * columns, 8 * _STRIP, rows, *arguments)

    def multiply(
        self,
        left: DeviceArray,
        right: DeviceArray,
        out: DeviceArray | None = None,
        *,
        by: float = 1.0,
        adding: bool = False,
        triangle: Triangle = Triangle.NONE,
    ) -> DeviceArray:
        """Return ``by * left @ right``, in a new matrix or in `out`, or add it to `out`."""
        (rows, depth), columns = left.shape, right.shape[1]
        out = self.empty(rows, columns) if out is None else out
        assert (len(right), out.shape) == (depth, (rows, columns))
        if not out.size:
            return out
        width, tiles, slices = slicing(rows, columns, depth, triangle)
        if depth > slices * _MOST_SLICE:
            self._multiply_in_turns(left, right, out, by, adding, triangle, slices * _MOST_SLICE)
            return out
        name, sums = f"multiply_{width}", _TILE_ROWS * width * _count(depth, slices)
        job = rows, columns, depth, slices, int(triangle), left, *left.steps, right, *right.steps
        result = float(by), int(adding), *_pitched(out)
        if slices == 1:
            self._run(name, tiles, sums, *job, *result)
        else:
            parts = self._scratch(rows, columns * slices)
            self._run(name, tiles * slices, sums, *job, 1.0, 0, *_pitched(parts))
            total = rows, columns, slices, int(triangle), parts, *result
            self._run("add_slices", _count(out.size, THREADS), 8 * THREADS * slices, *total)
        return out

    def _multiply_in_turns(
        self,
        left: DeviceArray,
        right: DeviceArray,
        out: DeviceArray,
        by: float,
        adding: bool,
        triangle: Triangle,
        depth: int,
    ) -> None:
        """Add up products of at most `depth`. More slices would each need a copy of `out`."""
        for start in range(0, len(right), depth):
            part = slice(start, start + depth)
            rows, adds = slice(None), adding or start > 0
            if triangle is Triangle.LOWER_LEFT:
                rows = slice(start, None)
            elif triangle is Triangle.UPPER_LEFT:  # a full block, above rows that are yet to be set
                self.multiply(left[:start, part], right[part], out[:start], by=by, adding=True)
                rows, adds = part, adding
            own = left[rows, part]
            self.multiply(own, right[part], out[rows], by=by, adding=adds, triangle=triangle)

    def multiply_sparse(self, left: Sparse, right: DeviceArray) -> DeviceArray:
        """Return ``left @ right``."""
        (rows, columns), out = right.shape, self.empty(*right.shape)
        tiles = _count(rows, THREADS) * _count(columns, _SPARSE_COLUMNS)
        sums = 8 * THREADS * _SPARSE_COLUMNS * _count(left.values.size, rows)
        job = rows, columns, *left, right, *right.steps, *_pitched(out)
        self._run("multiply_sparse", tiles, sums, *job)
        return out

    def scale(
        self,
        matrix: DeviceArray,
        out: DeviceArray,
        by: float = 1.0,
        *,
        rows: DeviceArray | None = None,
        columns: DeviceArray | None = None,
        plus: DeviceArray | None = None,
        lower: bool = False,
    ) -> DeviceArray:
        """Set `out` to ``by * diag(rows) @ matrix @ diag(columns) + plus``, or its lower part."""
        assert matrix.shape == out.shape
        sizes = float(by), *(0 if each is None else each for each in (rows, columns))
        job = matrix, *matrix.steps, *sizes, *_pitched(plus), int(lower), *_pitched(out)
        self._by_strip("scale_entries", out.shape, *job)
        return out

    def scaled_entries(
        self, matrix: Sparse, *, dense: DeviceArray | None = None, by: DeviceArray | None = None
    ) -> DeviceArray:
        """Return a column of the entries of ``diag(by) @ (matrix * dense) @ diag(by)``."""
        rows, out = len(matrix.starts) - 1, self.empty(matrix.values.size, 1)
        job = rows, *matrix, *_pitched(dense), 0 if by is None else by, out
        sums = 8 * THREADS * _count(out.size, rows)
        self._run("scale_sparse", _count(rows * _SPARSE_TEAM, THREADS), sums, *job)
        return out

    def _of_strips(self, name: str, matrix: DeviceArray, *arguments: Any) -> FloatArray:
        """Return a number for each strip, as ``[strip, column]``."""
        out = self._scratch(_count(len(matrix), _STRIP), matrix.shape[1])
        self._by_strip(name, matrix.shape, matrix, *matrix.steps, *arguments, out)
        return np.asarray(out)

    def paired(self, one: DeviceArray, other: DeviceArray, by: float = 1.0) -> FloatArray:
        """Return the sum of ``(by * one) * (by * other)`` in each column."""
        assert one.shape == other.shape
        return np.asarray(self._of_strips("sum_products", one, other, *other.steps, by).sum(axis=0))

    def total(self, matrix: DeviceArray) -> float:
        """Return the sum of a matrix's entries."""
        ones = replace(self.put(np.ones(1)), shape=matrix.shape, steps=(0, 0))
        return float(self.paired(matrix, ones).sum())

    def largest(self, matrix: DeviceArray) -> float:
        """Return the largest magnitude."""
        return float(self._of_strips("largest_entries", matrix).max(initial=0.0))

    def norm(self, matrix: DeviceArray) -> float:
        """Return the Frobenius norm, even where the squares would overflow."""
        by = math.ldexp(1.0, min(-math.frexp(self.largest(matrix))[1], _LARGEST_EXPONENT))
        return math.sqrt(self.paired(matrix, matrix, by).sum()) / by

    def divide(self, block: DeviceArray, triangle: DeviceArray) -> None:
        """Overwrite a block X by X L⁻ᵀ, for a small lower triangle L."""
        rows, size = block.shape
        assert size <= _STEP
        job = rows, size, *_pitched(triangle), *_pitched(block), block
        self._run("solve_rows", _count(rows, THREADS), THREADS * _STEP**2, *job)

    def cholesky(self, matrix: DeviceArray, least: float) -> bool:
        """Overwrite a lower triangle by its factor, unless a squared pivot is not above `least`.

        It halves the columns down to steps of 32, so nearly all the work is in large products.
        """
        width = matrix.shape[1]
        if width <= _STEP:
            square, pivots = matrix[:width], self._scratch(width, 1)
            self._run("factorise_square", 1, _STEP**3, width, *_pitched(square), pivots)
            if not np.asarray(pivots).min() > math.sqrt(least):
                return False
            self.divide(matrix[width:], square)
            return True
        half = 2 ** ((width - 1).bit_length() - 1)
        if not self.cholesky(matrix[:, :half], least):
            return False
        done, rest = matrix[half:, :half], matrix[half:, half:]
        beside = transposed(done[: width - half])
        self.multiply(done, beside, rest, by=-1.0, adding=True, triangle=Triangle.LOWER_OUT)
        return self.cholesky(rest, least)
