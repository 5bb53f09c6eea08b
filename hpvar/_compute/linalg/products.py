"""The stages of a delta-gamma preparation, as a backend offers them, and two forms on the host.

The matrices of a loss and the tall blocks that they multiply stay where the backend keeps them.
What comes back to a Krylov reduction is as small as a block is wide. The notation is that of
`operators`.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from hpvar._base import resources
from hpvar._base.arrays import aligned_zeros
from hpvar._base.caching import cached_property
from hpvar._base.errors import collected, warn
from hpvar._base.typing import FloatArray
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import (
    Curvature,
    Gamma,
    LowRankRoot,
    Root,
    WorkedOut,
    as_array,
    congruence,
    gamma_times,
)
from hpvar._compute.linalg.root import factorise

PANEL = 256
"""The columns of A that are written out at a time."""

Block = TypeVar("Block")
"""A backend's handle on a column-major matrix, with a row for each normal of the loss."""


class Products(ABC, Generic[Block]):
    """Products of one loss's operators with tall blocks, and of those blocks with each other."""

    lapack: Lapack
    """For the small matrices, which are the host's."""

    kept: WorkedOut
    """A place for results that hold blocks. It lasts as long as those do."""

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """Return the facts about these stages that a result records."""

    @abstractmethod
    def free_bytes(self) -> float:
        """Return the memory that is left for blocks."""

    @abstractmethod
    def factorise(self) -> int:
        """Find F unless it is known, which tests the covariance. Return its number of columns."""

    @abstractmethod
    def written_out(self, delta: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Return ``Fᵀ delta`` and, if there is a gamma, the lower triangle of ``Fᵀ gamma F``.

        That has a spare first row and column, as from `empty_bordered`.
        """

    @abstractmethod
    def put(self, array: FloatArray | Block, room: int = 0) -> Block:
        """Return a block with an array's or a block's columns, and `room` for as many more.

        Without room, it may share the array's memory.
        """

    @abstractmethod
    def get(self, block: Block) -> FloatArray:
        """Return a block as an array, which may share its memory."""

    @abstractmethod
    def columns(self, block: Block, start: int, stop: int) -> Block:
        """Return a view of some columns."""

    @abstractmethod
    def linear(self, delta: FloatArray) -> FloatArray:
        """Return ``Fᵀ delta``."""

    @abstractmethod
    def times(self, block: Block, unit: float) -> Block:
        """Return ``A @ block / unit``."""

    @abstractmethod
    def trace(self) -> float:
        """Return the trace of A."""

    @abstractmethod
    def norm(self) -> float:
        """Return the Frobenius norm of A."""

    @abstractmethod
    def largest(self, block: Block) -> float:
        """Return the largest magnitude in a block."""

    @abstractmethod
    def inner(self, one: Block, other: Block) -> FloatArray:
        """Return ``one.T @ other``."""

    @abstractmethod
    def paired(self, one: Block, other: Block) -> FloatArray:
        """Return the diagonal of that."""

    @abstractmethod
    def scale(self, block: Block, by: float, plus: Block | None = None) -> None:
        """Multiply a block by a number, and add any other to it."""

    @abstractmethod
    def subtract(self, block: Block, basis: Block, weights: FloatArray) -> None:
        """Take ``basis @ weights`` off `block`."""

    @abstractmethod
    def orthonormalise(self, block: Block) -> None:
        """Overwrite a block by the Q of its QR factorisation, up to the signs of its columns."""

    def normals(self, out: Block, *seeds: int) -> None:
        """Fill a block with standard normals. The host draws them, so all backends probe alike."""
        self._draw(np.random.default_rng([len(seeds), *seeds]), out)

    @abstractmethod
    def _draw(self, generator: np.random.Generator, out: Block) -> None:
        """Fill a block with a generator's normals, a column at a time."""


def empty_bordered(n: int) -> FloatArray:
    """Return a square of n + 1 rows of zeros, in columns that each start on a cache line."""
    height = n // 8 * 8 + 8
    return aligned_zeros(height * (n + 1), np.float64).reshape(n + 1, height).T[: n + 1]


class _InArrays(Products[FloatArray]):
    """What is the same whenever a block is a NumPy array."""

    def __init__(self, curvature: Curvature, lapack: Lapack, threads: int = 1) -> None:
        self.lapack, self.kept = lapack, curvature.kept
        self._curvature, self._threads = curvature, threads

    @property
    def _root(self) -> Root:
        if isinstance(given := self._curvature.root, LowRankRoot):
            return given
        if (root := self.kept.root) is None:
            with collected() as repairs:
                root = factorise(given, self.lapack, self._threads)
            self.kept.repairs = tuple(repairs)  # before another thread can see the root
            self.kept.root = root
        return root

    @property
    def _gamma(self) -> Gamma:
        assert self._curvature.gamma is not None
        return self._curvature.gamma

    def describe(self) -> dict[str, object]:
        return {}

    def free_bytes(self) -> float:
        return resources.available_memory()

    def factorise(self) -> int:
        rank = self._root.dimension
        for message in self.kept.repairs:  # the call that found the root may not have finished
            warn(message)
        return rank

    def put(self, array: FloatArray, room: int = 0) -> FloatArray:
        if not room:
            return np.asfortranarray(array)
        block = np.empty((len(array), array.shape[1] + room), order="F")
        block[:, : array.shape[1]] = array
        return block

    def get(self, block: FloatArray) -> FloatArray:
        return block

    def columns(self, block: FloatArray, start: int, stop: int) -> FloatArray:
        return block[:, start:stop]

    def largest(self, block: FloatArray) -> float:
        return float(np.abs(block).max())

    def paired(self, one: FloatArray, other: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->j", one, other))

    def scale(self, block: FloatArray, by: float, plus: FloatArray | None = None) -> None:
        block *= by
        if plus is not None:
            block += plus

    def _draw(self, generator: np.random.Generator, out: FloatArray) -> None:
        generator.standard_normal(out=out.T)


class LapackProducts(_InArrays):
    """On the threads of one BLAS, which no other library's idle threads then contend with."""

    def written_out(self, delta: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Return ``Fᵀ delta``, and ``Fᵀ gamma F`` within a border."""
        root, gamma, lapack = self._curvature.root, self._curvature.gamma, self.lapack
        if isinstance(root, LowRankRoot):
            if gamma is None:
                return self.linear(delta), None
            bordered = empty_bordered(rank := root.dimension)
            for start in range(0, rank, PANEL):
                units = np.eye(rank, min(PANEL, rank - start), -start, order="F")
                bent = gamma_times(gamma, root.times(units, lapack), lapack)
                bordered[1:, 1 + start : 1 + start + PANEL] = root.transposed_times(bent, lapack)
            return self.linear(delta), bordered
        # F, and then A in its place, live inside the bordered matrix: it is the only large array.
        bordered = empty_bordered(len(delta))
        dense = factorise(root, lapack, self._threads, bordered[1:, 1:])
        ordered = delta if dense.order is None else delta[dense.order]
        linear = lapack.product(dense.factor, ordered, transpose=True)
        if gamma is None:
            return linear, None
        congruence(dense.factor, dense.ordered(gamma), lapack)
        return linear, bordered[: len(linear) + 1, : len(linear) + 1]

    def linear(self, delta: FloatArray) -> FloatArray:
        """Return ``Fᵀ delta``."""
        return self._root.transposed_times(delta[:, np.newaxis], self.lapack)[:, 0]

    def times(self, block: FloatArray, unit: float) -> FloatArray:
        """Return ``A @ block / unit``."""
        bent = gamma_times(self._gamma, self._root.times(block, self.lapack), self.lapack)
        out = np.asfortranarray(self._root.transposed_times(bent, self.lapack))
        out *= -0.5 / unit
        return out

    def trace(self) -> float:
        """Return the trace of A."""
        return -0.5 * self._root.trace(self._gamma, self.lapack)

    def norm(self) -> float:
        """Return the Frobenius norm of A."""
        return 0.5 * self._root.norm(self._gamma, self.lapack)

    def inner(self, one: FloatArray, other: FloatArray) -> FloatArray:
        """Return ``one.T @ other``."""
        return self.lapack.times(one.T, other)

    def subtract(self, block: FloatArray, basis: FloatArray, weights: FloatArray) -> None:
        """Take ``basis @ weights`` off `block`."""
        self.lapack.times(basis, weights, less=block)

    def orthonormalise(self, block: FloatArray) -> None:
        """Overwrite a block by the Q of its QR factorisation."""
        self.lapack.orthonormalise(block)


class ReferenceProducts(_InArrays):
    """As the definitions read, in NumPy and SciPy's sparse arrays. F is [common, specific]."""

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        from scipy import sparse

        common, own = self._root.loadings, self._root.specific
        return common, sparse.csr_array((len(common), 0)) if own is None else sparse.diags_array(
            own
        )

    def _transposed_times(self, block: FloatArray) -> FloatArray:
        return np.asfortranarray(np.vstack([part.T @ block for part in self._parts]))

    def _blocks(self) -> list[list[FloatArray]]:
        """Return the four blocks of Fᵀ gamma F, of which the last may be sparse."""
        from scipy import sparse

        gamma: Any = self._gamma
        gamma = sparse.diags_array(gamma) if gamma.ndim == 1 else gamma
        return [[one.T @ (gamma @ other) for other in self._parts] for one in self._parts]

    def written_out(self, delta: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Return ``Fᵀ delta``, and ``Fᵀ gamma F`` within a border."""
        if self._curvature.gamma is None:
            return self.linear(delta), None
        bordered = empty_bordered(self.factorise())
        bordered[1:, 1:] = np.block([[as_array(x) for x in row] for row in self._blocks()])
        return self.linear(delta), bordered

    def linear(self, delta: FloatArray) -> FloatArray:
        """Return ``Fᵀ delta``."""
        return self._transposed_times(delta[:, np.newaxis])[:, 0]

    def times(self, block: FloatArray, unit: float) -> FloatArray:
        """Return ``A @ block / unit``."""
        pieces = zip(self._parts, np.split(block, [self._parts[0].shape[1]]), strict=True)
        moves = np.asarray(sum(part @ piece for part, piece in pieces))
        return -0.5 / unit * self._transposed_times(gamma_times(self._gamma, moves))

    def trace(self) -> float:
        """Return the trace of A."""
        return -0.5 * float(sum(row[i].diagonal().sum() for i, row in enumerate(self._blocks())))

    def norm(self) -> float:
        """Return the Frobenius norm of A."""
        entries = [
            x if isinstance(x, np.ndarray) else x.data for row in self._blocks() for x in row
        ]
        return 0.5 * float(np.hypot.reduce([np.hypot.reduce(np.append(x, 0)) for x in entries]))

    def inner(self, one: FloatArray, other: FloatArray) -> FloatArray:
        """Return ``one.T @ other``."""
        return one.T @ other

    def subtract(self, block: FloatArray, basis: FloatArray, weights: FloatArray) -> None:
        """Take ``basis @ weights`` off `block`."""
        block -= basis @ weights

    def orthonormalise(self, block: FloatArray) -> None:
        """Overwrite a block by the Q of its QR factorisation."""
        block[:] = np.linalg.qr(block).Q
