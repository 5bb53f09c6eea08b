"""Reduces a delta-gamma loss to its few important directions, by products with thin blocks.

Block Lanczos from b finds an orthonormal Q, and T = QᵀA Q. That holds all of delta, and the large
eigenvalues of A. The many small ones count only through their sums of powers, which are traces:
exact within Q, and estimated by random probes beyond it. See Chen and Hallman, "Krylov-aware
stochastic trace estimation". The notation is that of `operators`, and all work on tall blocks is a
backend's `Products`.
"""

import math
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Self

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.linalg.products import Block, Products
from hpvar._compute.linalg.reduction import require_finite

WIDTH = 24  # of a block
PROBES = 32  # in a batch
_REFILL = 1e-13  # of a block: noise that takes the place of any direction that has run out


class Effort(NamedTuple):
    """The blocks of the space, and the batches of probes for the second trace and for the next two.

    With no `square_batches`, the second trace is exact.
    """

    blocks: int
    square_batches: int
    higher_batches: int


class Traces(NamedTuple):
    """The sums of the first four powers of what T leaves out, and the errors of their estimates."""

    sums: FloatArray
    errors: FloatArray


@dataclass(frozen=True, eq=False)
class _Space(Generic[Block]):
    """Q, T, and the part of A Q that lies outside Q, which only the last block has.

    `leaks` has that part's Gram matrix, for the space of each number of blocks.
    """

    basis: Block
    projection: FloatArray
    residual: Block
    leaks: tuple[FloatArray, ...]


@dataclass(eq=False)
class Krylov(Generic[Block]):
    """What has been worked out so far. An `Effort` gives the same figures whatever came before.

    A is taken over a `unit` of money in which its powers are far from overflow.
    """

    dimension: int
    unit: float
    slope: float
    _trace: float
    _space: _Space[Block]
    _probes: dict[tuple[int, int, bool], FloatArray] = field(default_factory=dict)
    _square_trace: float | None = None

    @classmethod
    def of(cls, delta: FloatArray, products: Products[Block]) -> "Krylov[Block]":
        """Take up the work that is kept with the products, or else start it."""
        found: Krylov[Block] | None = products.kept.krylov
        if found is None:
            found = products.kept.krylov = cls._start(delta, products)
        return found

    @classmethod
    def _start(cls, delta: FloatArray, products: Products[Block]) -> Self:
        """Take the first block, which begins with b."""
        with np.errstate(over="ignore", invalid="ignore"):
            linear = products.linear(delta)[:, np.newaxis]
            require_finite(slope := math.hypot(*linear[:, 0].tolist()))
            given = linear / slope if slope else linear[:, :0]
            block = products.put(given, room=WIDTH - given.shape[1])
            products.normals(products.columns(block, given.shape[1], WIDTH), 0)
            products.orthonormalise(block)
            bent = products.times(block, 1.0)
            require_finite(largest := products.largest(bent))
        unit = math.ldexp(1.0, math.frexp(largest)[1])
        products.scale(bent, 1 / unit)
        space = _extended(block, np.empty((0, 0)), bent, (), products)
        return cls(len(linear), unit, slope, products.trace() / unit, space)

    def _grown(self, blocks: int, products: Products[Block]) -> _Space[Block]:
        space = self._space
        if (before := len(space.leaks)) >= blocks:
            return space
        basis = products.put(space.basis, room=(blocks - before) * WIDTH)
        for count in range(before, blocks):
            start, stop = count * WIDTH, (count + 1) * WIDTH
            size = max(math.sqrt(space.leaks[-1].max()), 1.0) / math.sqrt(self.dimension)
            products.normals(block := products.columns(basis, start, stop), count)
            products.scale(block, _REFILL * size, plus=space.residual)
            products.orthonormalise(block)
            _take_out(products.columns(basis, 0, start), block, products)
            products.orthonormalise(block)
            bent, so_far = products.times(block, self.unit), products.columns(basis, 0, stop)
            space = _extended(so_far, space.projection, bent, space.leaks, products)
        self._space = space
        return space

    def projection(self, blocks: int, products: Products[Block]) -> tuple[FloatArray, FloatArray]:
        """Return T, and the Gram matrix of what leaks out of its last block."""
        space, size = self._grown(blocks, products), blocks * WIDTH
        return space.projection[:size, :size], space.leaks[blocks - 1]

    def traces(self, effort: Effort, products: Products[Block]) -> Traces:
        """Return what the traces of A have beyond those of T."""
        (t, leak), lapack = self.projection(effort.blocks, products), products.lapack
        # A maps all but the last block into the space, so within those its powers are known.
        inner, last = slice(-WIDTH), slice(-WIDTH, None)
        square = lapack.times(t, t)
        coupling = t[last, inner]
        sums = -np.array([np.trace(t), _sum(t[last], t[last]), _sum(square[last], t[last]), 0.0])
        sums[0] += self._trace
        sums[3] = _sum(lapack.times(leak, coupling), coupling) - _sum(square[last], square[last])

        probed = self._probed(effort, products)
        samples = [
            np.hstack([x[0] for x in probed]),
            *np.hstack(probed[: effort.higher_batches])[1:],
        ]
        sums[1:] += [each.mean() for each in samples]
        errors = np.array([0.0, *(each.std(ddof=1) / math.sqrt(len(each)) for each in samples)])
        if not effort.square_batches:
            if self._square_trace is None:
                self._square_trace = (products.norm() / self.unit) ** 2
            sums[1], errors[1] = self._square_trace - _sum(t, t), 0.0
        return Traces(sums, errors)

    def _probed(self, effort: Effort, products: Products[Block]) -> list[FloatArray]:
        """Return zᵀA²z for each batch of probes z beyond the inner blocks.

        The first `higher_batches` have the next two powers too.
        """
        count = max(effort.square_batches, effort.higher_batches)
        keys = [(effort.blocks, batch, batch < effort.higher_batches) for batch in range(count)]
        if missing := [key for key in keys if key not in self._probes]:
            known = (effort.blocks - 1) * WIDTH
            inner = products.columns(self._grown(effort.blocks, products).basis, 0, known)
            probes = products.put(np.empty((self.dimension, 0)), room=PROBES)
            for blocks, batch, deep in missing:
                products.normals(probes, 1, batch)
                _take_out(inner, probes, products)
                lengths = products.paired(probes, probes) / (self.dimension - known)
                once = products.times(probes, self.unit)
                found = [products.paired(once, once)]
                if deep:
                    twice = products.times(once, self.unit)
                    found += [products.paired(once, twice), products.paired(twice, twice)]
                self._probes[blocks, batch, deep] = np.array(found) / lengths
        return [self._probes[key] for key in keys]


def _sum(one: FloatArray, other: FloatArray) -> float:
    return float(np.einsum("ij,ij", one, other))


def _take_out(basis: Block, block: Block, products: Products[Block]) -> None:
    """Make a block orthogonal to a basis."""
    products.subtract(block, basis, products.inner(basis, block))


def _extended(
    basis: Block,
    projection: FloatArray,
    bent: Block,
    leaks: tuple[FloatArray, ...],
    products: Products[Block],
) -> _Space[Block]:
    """Return the space after a new last block, given A times that block, which it overwrites."""
    column = products.inner(basis, bent)
    column[-WIDTH:] = (column[-WIDTH:] + column[-WIDTH:].T) / 2
    larger = np.pad(projection, (0, WIDTH))
    larger[:, -WIDTH:], larger[-WIDTH:] = column, column.T
    products.subtract(bent, basis, column)
    return _Space(basis, larger, bent, (*leaks, products.inner(bent, bent)))
