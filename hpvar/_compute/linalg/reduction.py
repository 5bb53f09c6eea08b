"""Reduces a delta-gamma P&L to a tridiagonal form in independent normals.

With covariance = F Fᵀ and x = F y, the loss is ``−theta + bᵀy + yᵀA y``, where b = −Fᵀ delta and
A = −½ Fᵀ gamma F. A rotation of standard normals is standard normal, so the rotation itself is
never needed. Tridiagonalising the bordered matrix [[0, bᵀ], [b, A]] leaves its first axis alone,
and so finds the one that makes A tridiagonal and turns b into |b|·e₁.
"""

import math
from collections.abc import Callable

import numpy as np

from hpvar._base.arrays import aligned_zeros
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import DenseRoot, Gamma, LowRankRoot, congruence, gamma_times
from hpvar._finance.covariance import EPSILON

_LARGEST = 1e140  # the squares of the losses must not overflow
_BLOCK = 256  # columns
_SAME = 1e-9  # relatively


def reduce(
    theta: float,
    delta: FloatArray,
    gamma: "Gamma | None",
    root: LowRankRoot | Callable[[FloatArray], DenseRoot],
    lapack: Lapack,
) -> tuple[TridiagonalForm, int]:
    """Return the loss as a tridiagonal form, and the number of normals behind its covariance.

    A dense `root` is a function that makes it in the square array that it is given.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        for one_stage in (False, True):
            bordered, slope, rank = _bordered(delta, gamma, root, lapack)
            diagonal, coupling = np.zeros((2, 1))
            if bordered is None:
                break
            first = math.hypot(*bordered[1:, 0])
            diagonal, below = lapack.tridiagonalise(bordered, one_stage=one_stage)
            kept_its_axis = max(abs(diagonal[0]), abs(abs(below[0]) - first)) <= _SAME * first
            diagonal, coupling = -diagonal[1:] / 2, np.append(0.0, np.abs(below[1:]))
            if kept_its_axis or not slope:
                break

    size = np.maximum(np.abs(diagonal), coupling)
    require_finite(theta, slope, size.max())
    # Past the rank of gamma there is only rounding noise, which is not worth simulating.
    kept = np.flatnonzero(size > rank * EPSILON * size.max()).max(initial=0) + 1
    return TridiagonalForm(0.0 - theta, slope, diagonal[:kept], coupling[:kept]), rank


def require_finite(*sizes: float) -> None:
    """Refuse a loss whose terms have overflowed, or soon would."""
    if not np.max(np.abs(sizes)) < _LARGEST:
        raise InputError("The loss is too large to compute with: check the units of the inputs.")


def _empty_bordered(n: int) -> FloatArray:
    """Return zeros, in columns that each start on a cache line."""
    height = n // 8 * 8 + 8
    return aligned_zeros(height * (n + 1), np.float64).reshape(n + 1, height).T[: n + 1]


def _bordered(
    delta: FloatArray,
    gamma: "Gamma | None",
    root: LowRankRoot | Callable[[FloatArray], DenseRoot],
    lapack: Lapack,
) -> tuple[FloatArray | None, float, int]:
    """Return the lower triangle of [[0, bᵀ], [b, −2A]] if there is a gamma, |b| and its length."""
    if isinstance(root, LowRankRoot):
        rank, linear = root.dimension, root.transposed_times(delta[:, np.newaxis], lapack)[:, 0]
        if gamma is None:
            return None, math.hypot(*linear), rank
        bordered = _empty_bordered(rank)
        for start in range(0, rank, _BLOCK):
            units = np.eye(rank, min(_BLOCK, rank - start), -start, order="F")
            bent = gamma_times(gamma, root.times(units, lapack), lapack)
            bordered[1:, 1 + start : 1 + start + _BLOCK] = root.transposed_times(bent, lapack)
    else:
        # F, and then A in its place, live inside the bordered matrix: it is the only large array.
        dense = root((bordered := _empty_bordered(len(delta)))[1:, 1:])
        ordered, rank = delta if dense.order is None else delta[dense.order], dense.dimension
        linear = lapack.product(dense.factor, ordered, transpose=True)
        if gamma is None:
            return None, math.hypot(*linear), rank
        congruence(dense.factor, dense.ordered(gamma), lapack)
    bordered, slope = bordered[: rank + 1, : rank + 1], math.hypot(*linear)
    # With no delta any first axis will do, and one that leans to large gammas is best.
    bordered[1:, 0] = -linear if slope else np.diagonal(bordered)[1:]
    return bordered, slope, rank
