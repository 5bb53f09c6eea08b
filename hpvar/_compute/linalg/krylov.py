"""Reduces a delta-gamma loss to its few important directions, by products with thin blocks.

Block Lanczos from b finds an orthonormal Q, and T = QᵀA Q. That holds all of delta, and the large
eigenvalues of A. The many small ones count only through their sums of powers, which are traces:
exact within Q, and estimated by random probes beyond it. See Chen and Hallman, "Krylov-aware
stochastic trace estimation". The notation is that of `operators`.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import Curvature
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
class _Space:
    """Q, T, and the part of A Q that lies outside Q, which only the last block has.

    `leaks` has that part's Gram matrix, for the space of each number of blocks.
    """

    basis: FloatArray
    projection: FloatArray
    residual: FloatArray
    leaks: tuple[FloatArray, ...]


@dataclass(eq=False)
class Krylov:
    """What has been worked out so far. An `Effort` gives the same figures whatever came before."""

    curvature: Curvature
    slope: float
    _trace: float
    _space: _Space
    _probes: dict[tuple[int, int, bool], FloatArray] = field(default_factory=dict)
    _square_trace: float | None = None

    @classmethod
    def start(cls, curvature: Curvature, delta: FloatArray, lapack: Lapack) -> Self:
        """Take the first block, which begins with b."""
        with np.errstate(over="ignore", invalid="ignore"):
            linear = curvature.root.transposed_times(delta[:, np.newaxis], lapack)[:, 0]
            require_finite(slope := math.hypot(*linear.tolist()))
            block = _normals(len(linear), WIDTH, 0)
            if slope:
                block[:, 0] = linear / slope
            bent = curvature.times(lapack.orthonormalise(block), lapack)
            require_finite(unit := float(np.abs(bent).max()))
        curvature = replace(curvature, unit=math.ldexp(1.0, math.frexp(unit)[1]))
        space = _extended(block, np.empty((0, 0)), bent / curvature.unit, (), lapack)
        return cls(curvature, slope, curvature.trace(lapack), space)

    def _grown(self, blocks: int, lapack: Lapack) -> _Space:
        space = self._space
        if len(space.leaks) >= blocks:
            return space
        basis = np.empty((len(space.basis), blocks * WIDTH), order="F")
        basis[:, : space.basis.shape[1]] = space.basis
        for count in range(len(space.leaks), blocks):
            known, block = basis[:, : count * WIDTH], basis[:, count * WIDTH : (count + 1) * WIDTH]
            size = max(math.sqrt(space.leaks[-1].max()), 1.0) / math.sqrt(len(basis))
            block[:] = space.residual + _REFILL * size * _normals(len(basis), WIDTH, count)
            lapack.orthonormalise(block)
            _take_out(known, block, lapack)
            bent = self.curvature.times(lapack.orthonormalise(block), lapack)
            so_far = basis[:, : (count + 1) * WIDTH]
            space = _extended(so_far, space.projection, bent, space.leaks, lapack)
        self._space = space
        return space

    def projection(self, blocks: int, lapack: Lapack) -> tuple[FloatArray, FloatArray]:
        """Return T, and the Gram matrix of what leaks out of its last block."""
        space, size = self._grown(blocks, lapack), blocks * WIDTH
        return space.projection[:size, :size], space.leaks[blocks - 1]

    def traces(self, effort: Effort, lapack: Lapack) -> Traces:
        """Return what the traces of A have beyond those of T."""
        t, leak = self.projection(effort.blocks, lapack)
        # A maps all but the last block into the space, so within those its powers are known.
        inner, last = slice(-WIDTH), slice(-WIDTH, None)
        square = lapack.times(t, t)
        coupling = t[last, inner]
        sums = -np.array([np.trace(t), _sum(t[last], t[last]), _sum(square[last], t[last]), 0.0])
        sums[0] += self._trace
        sums[3] = _sum(lapack.times(leak, coupling), coupling) - _sum(square[last], square[last])

        deep = [self._probed(effort.blocks, i, True, lapack) for i in range(effort.higher_batches)]
        wide = range(effort.higher_batches, effort.square_batches)
        squares = np.hstack(
            [
                *(x[0] for x in deep),
                *(self._probed(effort.blocks, i, False, lapack)[0] for i in wide),
            ]
        )
        samples = [squares, *np.hstack(deep)[1:]]
        sums[1:] += [each.mean() for each in samples]
        errors = np.array([0.0, *(each.std(ddof=1) / math.sqrt(len(each)) for each in samples)])
        if not effort.square_batches:
            if self._square_trace is None:
                self._square_trace = self.curvature.square_trace(lapack)
            sums[1], errors[1] = self._square_trace - _sum(t, t), 0.0
        return Traces(sums, errors)

    def _probed(self, blocks: int, batch: int, deep: bool, lapack: Lapack) -> FloatArray:
        """Return zᵀA²z, and if `deep` the next two powers, for probes z beyond the inner blocks."""
        if (key := (blocks, batch, deep)) not in self._probes:
            inner = self._grown(blocks, lapack).basis[:, : (blocks - 1) * WIDTH]
            probes = _take_out(inner, _normals(len(inner), PROBES, 1, batch), lapack)
            lengths = _columns(probes, probes) / (len(inner) - inner.shape[1])
            once = self.curvature.times(probes, lapack)
            found = [_columns(once, once)]
            if deep:
                twice = self.curvature.times(once, lapack)
                found += [_columns(once, twice), _columns(twice, twice)]
            self._probes[key] = np.array(found) / lengths
        return self._probes[key]


def _normals(height: int, width: int, *seeds: int) -> FloatArray:
    return np.random.default_rng([len(seeds), *seeds]).standard_normal((width, height)).T


def _sum(one: FloatArray, other: FloatArray) -> float:
    return float(np.einsum("ij,ij", one, other))


def _columns(one: FloatArray, other: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->j", one, other))


def _take_out(basis: FloatArray, block: FloatArray, lapack: Lapack) -> FloatArray:
    """Make a block orthogonal to a basis, in place."""
    return lapack.times(basis, lapack.times(basis.T, block), less=block)


def _extended(
    basis: FloatArray,
    projection: FloatArray,
    bent: FloatArray,
    leaks: tuple[FloatArray, ...],
    lapack: Lapack,
) -> _Space:
    """Return the space after a new last block, given A times that block."""
    column = lapack.times(basis.T, bent)
    column[-WIDTH:] = (column[-WIDTH:] + column[-WIDTH:].T) / 2
    larger = np.pad(projection, (0, WIDTH))
    larger[:, -WIDTH:], larger[-WIDTH:] = column, column.T
    residual = lapack.times(basis, column, less=np.asfortranarray(bent))
    return _Space(basis, larger, residual, (*leaks, lapack.times(residual.T, residual)))
