"""Gamma and the square root of a covariance, on a GPU, as in `linalg.operators`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hpvar._compute.backends.cuda.matrices import (
    Matrices,
    Sparse,
    Triangle,
    diagonal_of,
    transposed,
)
from hpvar._compute.linalg.operators import DenseCovariance, DenseRoot, Gamma, LowRankRoot
from hpvar._compute.linalg.products import PANEL
from hpvar._compute.linalg.root import least_pivot, scales
from hpvar._compute.resident import DeviceArray


class DeviceGamma:
    """A dense or a sparse gamma. A diagonal one is sparse."""

    def __init__(self, matrices: Matrices, gamma: Gamma) -> None:
        self._matrices, n = matrices, gamma.shape[0]
        self._own: DeviceArray | Sparse
        self._diagonal = np.asarray(gamma if gamma.ndim == 1 else gamma.diagonal())
        if isinstance(gamma, np.ndarray) and gamma.ndim == 2:
            self._own = matrices.put(gamma.T)
            return
        arrays: tuple[Any, ...] = (
            (np.arange(n + 1), np.arange(n), gamma)
            if isinstance(gamma, np.ndarray)
            else (gamma.indptr, gamma.indices, gamma.data)
        )
        starts, places, values = arrays
        self._own = Sparse(
            matrices.put(np.asarray(starts, np.int64)),
            matrices.put(np.asarray(places, np.int32)),
            matrices.put(values),
        )

    def times(self, block: DeviceArray, start: int = 0) -> DeviceArray:
        """Return the rows from `start` of ``gamma @ block``, where the block is zero above it."""
        if isinstance(self._own, Sparse):
            return self._matrices.multiply_sparse(self._own, block)[start:]
        return self._matrices.multiply(self._own[start:, start:], block[start:])

    def trace_with(self, symmetric: DeviceArray) -> float:
        """Return the trace of its product with a matrix."""
        if isinstance(self._own, Sparse):
            return self._matrices.total(self._matrices.scaled_entries(self._own, dense=symmetric))
        return float(self._matrices.paired(self._own, symmetric).sum())

    def trace_between(self, sizes: DeviceArray) -> float:
        """Return the trace of ``diag(sizes) @ gamma @ diag(sizes)``."""
        diagonal = self._matrices.put(self._diagonal).reshape(-1, 1)
        self._matrices.scale(diagonal, diagonal, rows=sizes)
        return float(self._matrices.paired(diagonal, sizes.reshape(-1, 1))[0])

    def norm_between(self, sizes: DeviceArray) -> float:
        """Return its Frobenius norm."""
        matrices, norms = self._matrices, []
        if isinstance(self._own, Sparse):
            return matrices.norm(matrices.scaled_entries(self._own, by=sizes))
        for start in range(0, len(sizes), PANEL):
            panel = self._own[:, start : start + PANEL]
            out = matrices.empty(*panel.shape)
            norms += [matrices.norm(matrices.scale(panel, out, rows=sizes, columns=sizes[start:]))]
        return math.hypot(*norms)


class DeviceRoot(ABC):
    """``[loadings, diag(specific)]``, or the loadings, and the gamma that goes between two."""

    def __init__(
        self,
        matrices: Matrices,
        gamma: DeviceGamma | None,
        loadings: DeviceArray,
        specific: DeviceArray | None = None,
        *,
        is_triangle: bool = False,
    ) -> None:
        self._matrices, self._gamma = matrices, gamma
        self._loadings, self._specific, self._is_triangle = loadings, specific, is_triangle
        self._common = loadings.shape[1]
        self.dimension = self._common + (0 if specific is None else len(specific))

    @property
    def gamma(self) -> DeviceGamma:
        """The gamma, for a loss that has one."""
        assert self._gamma is not None
        return self._gamma

    def times(self, block: DeviceArray) -> DeviceArray:
        """Return ``F @ block``."""
        triangle = Triangle.LOWER_LEFT if self._is_triangle else Triangle.NONE
        out = self._matrices.multiply(self._loadings, block[: self._common], triangle=triangle)
        if self._specific is not None:
            self._matrices.scale(block[self._common :], out, rows=self._specific, plus=out)
        return out

    def transposed_times(self, block: DeviceArray, by: float = 1.0, start: int = 0) -> DeviceArray:
        """Return the rows from `start` of ``by * Fᵀ @ block``.

        With a triangle, the block too is only its rows from `start`.
        """
        matrices = self._matrices
        triangle = Triangle.UPPER_LEFT if self._is_triangle else Triangle.NONE
        out, common = matrices.empty(self.dimension, block.shape[1]), self._common
        left = transposed(self._loadings[start if self._is_triangle else 0 :, start:])
        matrices.multiply(left, block, out[start:common], by=by, triangle=triangle)
        if self._specific is not None:
            matrices.scale(block, out[common:], by, rows=self._specific)
        return out[start:]

    def _columns(self, start: int) -> DeviceArray:
        """Return a panel of the columns of F. It ends where the loadings do."""
        if start < self._common:
            return self._loadings[:, start : start + PANEL]
        assert self._specific is not None
        sizes = self._specific[start - self._common :][:PANEL]
        out = self._matrices.empty(len(self._loadings), len(sizes), zero=True)
        self._matrices.scale(sizes.reshape(1, -1), diagonal_of(out[start - self._common :]))
        return out

    def panels(self) -> Iterator[tuple[int, DeviceArray]]:
        """Yield the columns of Fᵀ gamma F, a panel at a time, from the row of the first of each."""
        start = 0
        while start < self.dimension:
            bent = self.gamma.times(self._columns(start), start if self._is_triangle else 0)
            yield start, self.transposed_times(bent, start=start)
            start += bent.shape[1]

    @abstractmethod
    def trace(self) -> float:
        """Return the trace of Fᵀ gamma F."""

    @abstractmethod
    def norm(self) -> float:
        """Return its Frobenius norm."""


class DeviceDenseRoot(DeviceRoot):
    """The root of a dense covariance, which is found where the covariance was."""

    def __init__(
        self,
        matrices: Matrices,
        gamma: DeviceGamma | None,
        covariance: DenseCovariance,
        pivoted: Callable[[], DenseRoot],
    ) -> None:
        """Factorise a covariance. If it is not positive definite, the root is that of `pivoted`."""
        square = matrices.put(covariance.matrix.T)
        self._trace = gamma.trace_with(square) if gamma else 0.0
        deviations, inverse = map(matrices.put, scales(covariance.matrix))
        matrices.scale(square, square, rows=inverse, columns=inverse, lower=True)
        if matrices.cholesky(square, least_pivot(len(square))):
            matrices.scale(square, square, rows=deviations, lower=True)
            super().__init__(matrices, gamma, square, is_triangle=True)
            return
        root = pivoted()
        if gamma and root.covariance is not covariance.matrix:  # it was repaired
            matrices.write(root.covariance.T, square)
            self._trace = gamma.trace_with(square)
        del square
        super().__init__(matrices, gamma, matrices.put(root.loadings))

    def trace(self) -> float:
        """Return the trace of Fᵀ gamma F, which is that of gamma times the covariance."""
        return self._trace

    def norm(self) -> float:
        """Return its Frobenius norm, in about n³ operations."""
        norms = []
        for _, panel in self.panels():
            square, below = panel[: panel.shape[1]], panel[panel.shape[1] :]
            norms += [self._matrices.norm(square), math.sqrt(2) * self._matrices.norm(below)]
        return math.hypot(*norms)


class DeviceLowRankRoot(DeviceRoot):
    """The root of a factor model."""

    def __init__(self, matrices: Matrices, gamma: DeviceGamma | None, root: LowRankRoot) -> None:
        specific = None if root.specific is None else matrices.put(root.specific)
        super().__init__(matrices, gamma, matrices.put(root.loadings), specific)

    def trace(self) -> float:
        """Return the trace of Fᵀ gamma F."""
        matrices, bent = self._matrices, self.gamma.times(self._loadings)
        total = float(matrices.paired(self._loadings, bent).sum())
        return total + (0.0 if self._specific is None else self.gamma.trace_between(self._specific))

    def norm(self) -> float:
        """Return its Frobenius norm, from the sizes of its four blocks."""
        matrices, bent = self._matrices, self.gamma.times(self._loadings)
        common = matrices.norm(matrices.multiply(transposed(self._loadings), bent))
        if (own := self._specific) is None:
            return common
        mixed = matrices.norm(matrices.scale(bent, bent, rows=own))
        return math.hypot(common, mixed, mixed, self.gamma.norm_between(own))
