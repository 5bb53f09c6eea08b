"""Checks, aligns and copies the inputs of a delta-gamma loss."""

import sys
from typing import Any, NamedTuple

import numpy as np

from hpvar._base.arrays import Labelled, Labels, entry
from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray
from hpvar._compute import linalg
from hpvar._compute.linalg.operators import Gamma
from hpvar._finance.covariance import EPSILON, symmetrised, symmetrised_sparse
from hpvar._finance.factor_covariance import Covariance, FactorCovariance


class CheckedInputs(NamedTuple):
    """In the order of delta, and per unit of x. `noise` is the covariance's relative rounding."""

    labels: Labels | None
    delta: FloatArray
    gamma: "Gamma | None"
    covariance: Covariance
    noise: float


def checked(
    delta: object,
    gamma: Any,
    covariance: object,
    levels: object,
    *,
    repair: bool,
    threads: int,
    borrow: bool,
) -> CheckedInputs:
    """Check the arguments of `DeltaGamma`. With `borrow`, it copies only what it changes."""
    sparse = sys.modules.get("scipy.sparse")  # if it is not loaded, gamma is none of its matrices
    is_sparse = bool(sparse and sparse.issparse(gamma))
    first = Labelled.of("delta", delta)
    if isinstance(covariance, FactorCovariance):  # its rows are aligned as a vector of places
        axes = (covariance.factors,) if covariance.factors else None
        moves = Labelled("covariance", np.arange(covariance.shape[0], dtype=np.float64), axes)
    else:
        moves = Labelled.of("covariance", covariance)
    second = None if gamma is None or is_sparse else Labelled.of("gamma", gamma)
    prices = None if levels is None else Labelled.of("levels", levels)
    n, labels = _size(first), _labels(first, [moves, second, prices])
    is_dense = second is not None and second.values.ndim > 1
    if moves.values.size >= n * n:  # a wrong shape gets its own message
        linalg.require_matrices(n, 3 if is_dense else 2)

    slopes, own = first.aligned(labels, n, 1), _Covariances(labels, n, repair, threads)
    matrix = (
        own.low_rank(covariance, moves)
        if isinstance(covariance, FactorCovariance)
        else own.dense(moves, borrow)
    )
    sizes = np.ones(n) if prices is None else _levels(prices.aligned(labels, n, 1), labels)
    weights, bends = np.sqrt(matrix.diagonal()) * sizes, None
    if is_sparse:
        if gamma.shape != (n, n):
            raise InputError(
                f"gamma has shape {gamma.shape} for {n:,} factors: give a {n:,} × {n:,} matrix."
            )
        bends = symmetrised_sparse("gamma", gamma, weights, labels)
        bends = bends.diagonal() if bends.nnz == np.count_nonzero(bends.diagonal()) else bends
    elif second is not None and is_dense:
        raw = second.aligned(labels, n, 2, sparse=True, raw=True)
        bends, is_diagonal = symmetrised(
            "gamma", raw, weights, labels, threads, borrow=borrow and prices is None
        )
        bends = bends.diagonal().copy() if is_diagonal else bends
    elif second is not None:
        bends = second.aligned(labels, n, 1, sparse=True)
    if bends is not None and bends.ndim == 1 and not bends.any():
        bends = None
    if prices is not None:
        with np.errstate(over="ignore"):  # the preparation refuses what is too large
            slopes *= sizes
            bends = None if bends is None else _per_return(bends, sizes)
    return CheckedInputs(
        labels, read_only(slopes), read_only(bends), read_only(matrix), max(moves.noise, EPSILON)
    )


def read_only(array: Any) -> Any:
    """Return an array that can no longer be changed, or anything else as it is."""
    if isinstance(array, np.ndarray):
        array.flags.writeable = False
    return array


def _levels(levels: FloatArray, labels: Labels | None) -> FloatArray:
    if levels.min() <= 0:
        name = entry("levels", [levels.argmin()], labels)
        raise InputError(f"{name} is {levels.min():g}: a return needs a price above zero.")
    return levels


def _per_return(gamma: Gamma, levels: FloatArray) -> Gamma:
    """Turn a gamma per unit of price into one per unit of return, in place."""
    if isinstance(gamma, np.ndarray):
        gamma *= levels
        gamma *= levels if gamma.ndim == 1 else levels[:, np.newaxis]
    else:
        gamma.data *= levels[gamma.indices] * np.repeat(levels, np.diff(gamma.indptr))
    return gamma


def _size(delta: Labelled) -> int:
    if delta.values.ndim > 1 or delta.values.size == 0:
        raise InputError(
            f"delta has shape {delta.values.shape}: give a vector with one number for each factor."
        )
    return delta.values.size


def _labels(delta: Labelled, others: list[Labelled | None]) -> Labels | None:
    if delta.axes:
        return delta.axes[0]
    orders = {other.axes[0] for other in others if other and other.axes}
    if len(orders) > 1 or any(len(order) != delta.values.size for order in orders):
        raise InputError(
            "delta has no labels, and the labelled inputs differ from it in size or from each "
            "other in order: give delta as a Series or a dict, with one entry for each factor."
        )
    return orders.pop() if orders else None


class _Covariances(NamedTuple):
    """Checks what can be checked of a covariance without a factorisation."""

    labels: Labels | None
    size: int
    repair: bool
    threads: int

    def low_rank(self, covariance: FactorCovariance, places: Labelled) -> FactorCovariance:
        if places.axes is None and len(places.values) != self.size:
            raise InputError(
                f"covariance has {len(places.values):,} rows of loadings for {self.size:,} "
                "factors: give one each."
            )
        rows = places.aligned(self.labels, self.size, 1).astype(np.int64)
        return covariance if np.array_equal(rows, places.values) else covariance._take(rows)

    def dense(self, given: Labelled, borrow: bool) -> FloatArray:
        raw = given.aligned(self.labels, self.size, 2, raw=True)
        variances = raw.diagonal()
        weights = np.where(variances > 0, variances, np.inf) ** -0.5
        borrow = borrow and bool(variances.min() > 0)
        matrix, _ = symmetrised(
            "covariance", raw, weights, self.labels, self.threads, borrow=borrow
        )
        for i in np.flatnonzero(variances <= 0):
            if raw[i].any() or raw[:, i].any():
                name = entry("covariance", (i, i), self.labels)
                fault = f"{variances[i]:g}" if variances[i] else "0, yet its factor has covariances"
                problem = f"The covariance is not positive semidefinite: {name} is {fault}"
                if not self.repair:
                    raise InputError(f"{problem}. Correct it, or pass repair=True (--repair).")
                warn(f"{problem}. The repair holds that factor still.")
                matrix[i] = matrix[:, i] = 0.0
        return matrix
