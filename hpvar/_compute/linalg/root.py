"""The square root of a covariance, which may be singular or slightly indefinite.

All of it works on correlations, so that no tolerance depends on the units of a factor.
"""

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import DenseCovariance, DenseRoot
from hpvar._finance.covariance import EPSILON, repaired
from hpvar._kernels import matrices


def scales(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the deviations of the factors, and their inverses or zero."""
    deviations = np.sqrt(np.diagonal(covariance))
    return deviations, np.divide(1, deviations, out=np.zeros(len(deviations)), where=deviations > 0)


def least_pivot(n: int) -> float:
    """Return the share of a factor's variance that counts as none, among `n` factors."""
    return 4 * n * EPSILON


def factorise(
    given: DenseCovariance, lapack: Lapack, threads: int, into: FloatArray | None = None
) -> DenseRoot:
    """Find a lower-trapezoidal F, with as many columns as the rank, such that F Fᵀ = covariance.

    F is the leading columns of `into`, a column-major square, or else of a new one.
    """
    covariance, repair, noise, delta = given
    n, (deviations, inverse) = len(covariance), scales(covariance)
    work, negligible = np.empty((n, n), order="F") if into is None else into, least_pivot(n)

    def correlations() -> FloatArray:
        matrices.scale_lower(covariance.T, inverse, inverse, threads, work)
        return work

    failed = lapack.call_with_info("dpotrf", "L", n, correlations())
    if not failed and np.diagonal(work).min() ** 2 > negligible:
        factor, order = work, None
    else:
        factor, order = _pivoted(correlations(), negligible, lapack)
        # Pivoting stops on an indefinite matrix as it does on a singular one. Whatever it left
        # out shows in the product with a random vector.
        probe = np.random.default_rng(0).standard_normal(n)
        wanted = inverse * lapack.product(covariance.T, inverse * probe, transpose=False)
        found = lapack.product(factor, lapack.product(factor, probe[order], True), False)
        if not np.abs(wanted[order] - found).max() <= 8 * negligible * np.sqrt(n):
            whole = covariance * inverse * inverse[:, np.newaxis]
            mended = repaired(whole, repair, noise, delta * deviations)
            work[:], covariance = np.tril(mended), mended * deviations * deviations[:, np.newaxis]
            factor, order = _pivoted(work, negligible, lapack)
    rows = deviations if order is None else deviations[order]
    matrices.scale_lower(factor, rows, np.ones(factor.shape[1]), threads, factor)
    return DenseRoot(factor, order, covariance)


def _pivoted(work: FloatArray, tolerance: float, lapack: Lapack) -> tuple[FloatArray, IntArray]:
    n = len(work)
    pivots, rank = np.zeros(n, lapack.integer), np.zeros(1, lapack.integer)
    lapack.call_with_info("dpstrf", "L", n, work, pivots, rank, tolerance, np.empty(2 * n))
    if rank[0] == 0:  # nothing moves: one column of zeros
        work[:, 0] = 0.0
    return work[:, : max(int(rank[0]), 1)], pivots.astype(np.int64) - 1
