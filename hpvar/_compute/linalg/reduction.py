"""Reduces a delta-gamma P&L to a tridiagonal form in independent normals.

With covariance = F Fᵀ and x = F y, the loss is ``−theta + bᵀy + yᵀA y``, where b = −Fᵀ delta and
A = −½ Fᵀ gamma F. A rotation of standard normals is standard normal, so the rotation itself is
never needed. Tridiagonalising the bordered matrix [[0, bᵀ], [b, A]] leaves its first axis alone,
and so finds the one that makes A tridiagonal and turns b into |b|·e₁.
"""

import math

import numpy as np

from hpvar._base.arrays import aligned_zeros
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.root import factorise
from hpvar._finance.covariance import EPSILON

_BLOCK = 384
_LARGEST = 1e140  # the squares of the losses must not overflow


def reduce(
    theta: float,
    delta: FloatArray,
    gamma: FloatArray | None,
    covariance: FloatArray,
    lapack: Lapack,
    *,
    repair: bool,
    noise: float,
) -> tuple[TridiagonalForm, int]:
    """Return the loss as a tridiagonal form, and the rank of the covariance.

    `gamma` is a symmetric matrix, its diagonal, or None. See `factorise` for the keywords.
    """
    n = len(delta)
    # F, and then A in its place, live inside the bordered matrix: it is the only large array.
    # Each of its columns starts on a cache line.
    height = n // 8 * 8 + 8
    bordered = aligned_zeros(height * (n + 1), np.float64).reshape(n + 1, height).T[: n + 1]
    with np.errstate(over="ignore", invalid="ignore"):
        factor, order = factorise(
            covariance, bordered[1:, 1:], lapack, repair=repair, noise=noise, delta=delta
        )
        rank = factor.shape[1]
        linear = lapack.product(factor, delta if order is None else delta[order], transpose=True)
        slope = math.hypot(*linear)
        diagonal, coupling = np.zeros((2, 1))
        if gamma is not None:
            if order is not None:
                gamma = gamma[np.ix_(*[order] * gamma.ndim)]
            _congruence(factor, gamma, lapack)
            # With no delta any first axis will do, and one that leans to large gammas is best.
            bordered[1 : rank + 1, 0] = -linear if slope else np.diagonal(factor)
            diagonal, below = lapack.tridiagonalise(bordered[: rank + 1, : rank + 1])
            diagonal, coupling = -diagonal[1:] / 2, np.append(0.0, np.abs(below[1:]))

    size = np.maximum(np.abs(diagonal), coupling)
    if not np.max([abs(theta), slope, size.max()]) < _LARGEST:
        raise InputError("The loss is too large to compute with: check the units of the inputs.")
    # Past the rank of gamma there is only rounding noise, which is not worth simulating.
    kept = np.flatnonzero(size > rank * EPSILON * size.max()).max(initial=0) + 1
    form = TridiagonalForm(0.0 - theta, slope, diagonal[:kept], coupling[:kept])
    return form, rank if covariance.diagonal().any() else 0


def _congruence(factor: FloatArray, gamma: FloatArray, lapack: Lapack) -> None:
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
