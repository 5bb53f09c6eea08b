"""Reduces a delta-gamma P&L to a tridiagonal form in independent normals.

With covariance = F Fᵀ and x = F y, the loss is ``−theta + bᵀy + yᵀA y``, where b = −Fᵀ delta and
A = −½ Fᵀ gamma F. A rotation of standard normals is standard normal, so the rotation itself is
never needed. Tridiagonalising the bordered matrix [[0, bᵀ], [b, A]] leaves its first axis alone,
and so finds the one that makes A tridiagonal and turns b into |b|·e₁.
"""

import math
from typing import Any

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.linalg.products import Products
from hpvar._finance.covariance import EPSILON

_LARGEST = 1e140  # the squares of the losses must not overflow
_SAME = 1e-9  # relatively


def reduce(theta: float, delta: FloatArray, products: Products[Any]) -> tuple[TridiagonalForm, int]:
    """Return the loss as a tridiagonal form, and the number of normals behind its covariance."""
    lapack = products.lapack
    with np.errstate(over="ignore", invalid="ignore"):
        for one_stage in (False, True):
            linear, bordered = products.written_out(delta)
            slope, rank = math.hypot(*linear), len(linear)
            diagonal, coupling = np.zeros((2, 1))
            if bordered is None:
                break
            # With no delta any first axis will do, and one that leans to large gammas is best.
            bordered[1:, 0] = -linear if slope else np.diagonal(bordered)[1:]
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
