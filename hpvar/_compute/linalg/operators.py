"""Gamma and the square root of a covariance, as things to multiply thin blocks by.

With covariance = F Fᵀ and x = F y, a delta-gamma loss is ``−theta + bᵀy + yᵀA y`` in standard
normals y, where b = −Fᵀ delta and A = −½ Fᵀ gamma F. Blocks are column-major.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.linalg.lapack import Lapack
from hpvar._finance.covariance import EPSILON
from hpvar._finance.factor_covariance import FactorCovariance

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Gamma: TypeAlias = "FloatArray | csr_array[np.float64]"
"""A symmetric matrix, dense or sparse, or the diagonal of one."""

_BLOCK = 384  # columns


def gamma_times(gamma: Gamma, block: FloatArray, lapack: Lapack | None = None) -> FloatArray:
    """Return ``gamma @ block``."""
    if not isinstance(gamma, np.ndarray):
        return np.asarray(gamma @ block)
    if gamma.ndim == 1:
        return gamma[:, np.newaxis] * block
    return lapack.times(gamma.T, block) if lapack else gamma @ block


def as_array(gamma: Gamma) -> FloatArray:
    """Return a sparse gamma as a dense one, and any other as it is."""
    return gamma if isinstance(gamma, np.ndarray) else gamma.toarray()


def _inner(one: FloatArray, other: FloatArray, lapack: Lapack) -> float:
    """Return the sum of the products of the entries of two arrays that are stored by rows."""
    pairs = (np.ascontiguousarray(each).reshape(-1) for each in (one, other))
    return float(lapack.product(next(pairs)[:, np.newaxis], next(pairs), transpose=True)[0])


class Root(ABC):
    """An F such that F Fᵀ is the covariance: ``[loadings, diag(specific)]``, or the loadings."""

    loadings: FloatArray
    specific: FloatArray | None

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of its columns."""

    @abstractmethod
    def times(self, block: FloatArray, lapack: Lapack) -> FloatArray:
        """Return ``F @ block``."""

    @abstractmethod
    def transposed_times(self, block: FloatArray, lapack: Lapack) -> FloatArray:
        """Return ``Fᵀ @ block``."""

    @abstractmethod
    def trace(self, gamma: Gamma, lapack: Lapack) -> float:
        """Return the trace of Fᵀ gamma F."""

    @abstractmethod
    def norm(self, gamma: Gamma, lapack: Lapack) -> float:
        """Return its Frobenius norm."""


@dataclass(frozen=True, eq=False)
class DenseRoot(Root):
    """A lower-trapezoidal `factor`, whose row i belongs to factor ``order[i]`` if there is one.

    `covariance` is the one that it is the root of, after any repair.
    """

    factor: FloatArray
    order: IntArray | None
    covariance: FloatArray

    specific = None

    @property
    def loadings(self) -> FloatArray:  # type: ignore[override]
        """F, with its rows in the order of the risk factors."""
        return self.factor if self.order is None else self.factor[np.argsort(self.order)]

    @property
    def dimension(self) -> int:
        """The rank of the covariance."""
        return int(self.factor.shape[1])

    def _triangle_times(self, form: str, block: FloatArray, lapack: Lapack) -> FloatArray:
        out = np.array(block, order="F")
        lapack.call("dtrmm", "L", "L", form, "N", *out.shape, 1.0, self.factor, out)
        return out

    def times(self, block: FloatArray, lapack: Lapack) -> FloatArray:
        """Return ``F @ block``."""
        out = self._triangle_times("N", block, lapack)
        if len(rest := self.factor[self.dimension :]):
            out = np.vstack([out, lapack.times(rest, block)])
        return out if self.order is None else out[np.argsort(self.order)]

    def transposed_times(self, block: FloatArray, lapack: Lapack) -> FloatArray:
        """Return ``Fᵀ @ block``."""
        rank, block = self.dimension, block if self.order is None else block[self.order]
        out = self._triangle_times("T", block[:rank], lapack)
        if len(block) > rank:
            out += lapack.times(self.factor[rank:].T, block[rank:])
        return out

    def trace(self, gamma: Gamma, lapack: Lapack) -> float:
        """Return the trace of Fᵀ gamma F, which is that of gamma times the covariance."""
        if not isinstance(gamma, np.ndarray):
            entries = gamma.tocoo()
            return _inner(entries.data, self.covariance[entries.row, entries.col], lapack)
        return _inner(
            gamma, self.covariance if gamma.ndim == 2 else self.covariance.diagonal(), lapack
        )

    def norm(self, gamma: Gamma, lapack: Lapack) -> float:
        """Return its Frobenius norm, in about n³ operations."""
        product = np.array(self.factor, order="F")
        congruence(product, self.ordered(gamma), lapack)
        columns = (product[j : self.dimension, j] for j in range(self.dimension))
        unit = np.abs(product.diagonal()).max() or 1.0  # so that no square overflows
        squares = sum(2 * np.square(each / unit).sum() - (each[0] / unit) ** 2 for each in columns)
        return float(unit * np.sqrt(squares))

    def ordered(self, gamma: Gamma) -> FloatArray:
        """Return gamma as an array, in the order of the rows of `factor`."""
        array = as_array(gamma)
        return array if self.order is None else array[np.ix_(*[self.order] * array.ndim)]


@dataclass(frozen=True, eq=False)
class LowRankRoot(Root):
    """The root of a factor model."""

    loadings: FloatArray
    specific: FloatArray | None

    @classmethod
    def of(cls, covariance: FactorCovariance, lapack: Lapack) -> Self:
        """Leave out the directions among the common factors that have no variance."""
        loadings, specific = covariance._common, np.sqrt(covariance._specific)
        if not specific.any():
            deviations = np.sqrt(covariance._variances)
            unit = loadings / np.where(deviations > 0, deviations, 1.0)[:, np.newaxis]
            variances, axes = lapack.eigen(lapack.times(unit.T, unit))
            del unit
            rank = np.count_nonzero(variances > 4 * len(variances) * EPSILON * variances[-1])
            loadings = lapack.times(axes[:, ::-1][:, : max(rank, 1)].T, loadings.T).T
        return cls(loadings, specific if specific.any() else None)

    @property
    def dimension(self) -> int:
        """The number of common factors, and of any specific ones."""
        return int(self.loadings.shape[1]) + (0 if self.specific is None else len(self.specific))

    def times(self, block: FloatArray, lapack: Lapack) -> FloatArray:
        """Return ``F @ block``."""
        common, own = np.split(block, [self.loadings.shape[1]])
        out = lapack.times(self.loadings, common)
        if self.specific is not None:
            out += self.specific[:, np.newaxis] * own
        return out

    def transposed_times(self, block: FloatArray, lapack: Lapack) -> FloatArray:
        """Return ``Fᵀ @ block``."""
        out, common = np.empty((self.dimension, block.shape[1]), order="F"), self.loadings.shape[1]
        out[:common] = lapack.times(self.loadings.T, block)
        if self.specific is not None:
            np.multiply(self.specific[:, np.newaxis], block, out=out[common:])
        return out

    def trace(self, gamma: Gamma, lapack: Lapack) -> float:
        """Return the trace of Fᵀ gamma F."""
        common = _inner(self.loadings, gamma_times(gamma, self.loadings, lapack), lapack)
        diagonal = gamma if gamma.ndim == 1 else gamma.diagonal()
        return common + (
            0.0 if self.specific is None else _inner(np.asarray(diagonal), self.specific**2, lapack)
        )

    def norm(self, gamma: Gamma, lapack: Lapack) -> float:
        """Return its Frobenius norm, from the sizes of its four blocks."""
        bent = gamma_times(gamma, self.loadings, lapack)
        blocks = [lapack.times(self.loadings.T, bent).T]
        if (own := self.specific) is not None:
            bent *= np.sqrt(2) * own[:, np.newaxis]
            if not isinstance(gamma, np.ndarray):
                entries = gamma.tocoo()
                blocks += [bent, entries.data * own[entries.row] * own[entries.col]]
            else:
                blocks += [bent, gamma * own * (own if gamma.ndim == 1 else own[:, np.newaxis])]
        unit = max(max(block.max(), -block.min()) for block in blocks) or 1.0
        return float(unit * np.sqrt(sum(_inner(x := block / unit, x, lapack) for block in blocks)))


class DenseCovariance(NamedTuple):
    """A covariance whose root is yet to be found, and how to treat it if it is indefinite."""

    matrix: FloatArray
    """Symmetric and C-contiguous, with no negative variance."""
    repair: bool
    """Whether to repair a badly indefinite matrix. A slightly indefinite one always is."""
    noise: float
    """The relative rounding error of the entries. What it explains is not reported."""
    delta: FloatArray
    """Serves only to report what a repair does to the risk."""

    @property
    def dimension(self) -> int:
        """The most columns that its root may have."""
        return len(self.matrix)


@dataclass(eq=False)
class WorkedOut:
    """What has been worked out of a loss. Threads that race to fill a field find the same."""

    root: DenseRoot | None = None
    krylov: Any = None
    """The first Krylov space, which `krylov` builds on these operators."""
    repairs: tuple[str, ...] = ()
    """The warnings that came with the root."""

    def clear(self) -> None:
        """Give up the memory."""
        self.root = self.krylov = None


@dataclass(frozen=True, eq=False)
class Curvature:
    """What A is made of. `kept` has what the host has worked out of it, for later calls."""

    root: LowRankRoot | DenseCovariance
    gamma: "Gamma | None"
    kept: WorkedOut = field(default_factory=WorkedOut)

    @property
    def factors(self) -> int:
        """The number of risk factors."""
        return len(self.root.loadings if isinstance(self.root, LowRankRoot) else self.root.matrix)


def congruence(factor: FloatArray, gamma: FloatArray, lapack: Lapack) -> None:
    """Overwrite the leading lower triangle of the lower-trapezoidal F by that of Fᵀ gamma F.

    From its diagonal down, a block of columns of the result needs only the trailing parts of F and
    gamma. That takes n³ operations, or a third of that for a diagonal gamma, as ``dsygst`` does
    for the square case, but in a few large products and without a copy of gamma.
    """
    n, rank = factor.shape
    for start in range(0, rank, _BLOCK):
        columns = factor[start:, start : start + _BLOCK]
        height, width = columns.shape
        product = np.empty((height, width), order="F")
        if gamma.ndim == 1:
            np.multiply(gamma[start:, np.newaxis], columns, out=product)
        else:
            trailing = gamma.T[start:, start:]
            lapack.call("dsymm", "L", "L", height, width, 1.0, trailing, columns, 0.0, product)
        square = rank - start
        top, bottom = product[:square], product[square:]
        lapack.call("dtrmm", "L", "L", "T", "N", square, width, 1.0, factor[start:, start:], top)
        if rank < n:
            rest = factor[rank:, start:]
            lapack.call("dgemm", "T", "N", square, width, n - rank, 1.0, rest, bottom, 1.0, top)
        columns[:square] = top
