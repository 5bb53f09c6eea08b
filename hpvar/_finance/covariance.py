"""Mends the small faults of a covariance or correlation matrix, and refuses large ones."""

from typing import Any, NoReturn

import numpy as np

from hpvar._base import resources
from hpvar._base.arrays import Labels, entry, require_finite
from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray
from hpvar._kernels import matrices

EPSILON = float(np.finfo(np.float64).eps)
_ASYMMETRY = 1e-6  # the most that counts as rounding
_THREADED_FROM = 600  # rows
_SLIGHT = 0.01  # the largest change of a correlation that a repair makes without being asked


def symmetrised(
    name: str,
    matrix: FloatArray,
    weights: FloatArray,
    labels: Labels | None,
    threads: int = 1,
    *,
    borrow: bool = False,
) -> tuple[FloatArray, bool]:
    """Copy a matrix in one pass, and tell whether it is diagonal.

    An asymmetry that is only rounding is averaged away. Any other is refused, as is an entry that
    is not finite. Entries are compared after scaling by `weights`, which take out their units.
    With `borrow`, a matrix that is symmetric to the bit is only read, and a view of it returned.
    """
    by_rows = matrix.T if matrix.flags.f_contiguous else np.ascontiguousarray(matrix)
    threads = threads if len(matrix) >= _THREADED_FROM else 1
    sizes = np.nan_to_num(weights)
    if borrow and np.array_equal(matrix[-1], matrix[:, -1]):
        matrices.symmetrise(by_rows, sizes, threads, None, found := np.zeros((len(matrix), 4)))
        asymmetry, _, off_diagonal, not_finite = found.max(axis=0)
        if not (asymmetry or not_finite):
            return by_rows.view(), not off_diagonal
    out, found = np.empty(matrix.shape), np.zeros((len(matrix), 4))
    matrices.symmetrise(by_rows, sizes, threads, out, found)
    asymmetry, largest, off_diagonal, not_finite = found.max(axis=0)
    if not_finite:
        require_finite(name, matrix, labels)
    if asymmetry > _ASYMMETRY * largest:
        i = int(found[:, 0].argmax())
        j = int((np.abs(matrix[i] - matrix[:, i]) * weights)[:i].argmax())
        _refuse_asymmetry(name, (i, j), (matrix[i, j], matrix[j, i]), labels)
    return out, not off_diagonal


def symmetrised_sparse(name: str, matrix: Any, weights: FloatArray, labels: Labels | None) -> Any:
    """Return the same of a SciPy sparse matrix, as a sparse array by rows."""
    from scipy import sparse

    if matrix.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {matrix.dtype}.")
    rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    entries, gaps = rows.tocoo(), (rows - rows.T).tocoo()
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        place = entry(name, (entries.row[k], entries.col[k]), labels)
        raise InputError(f"{place} is {entries.data[k]}: give a finite number.")
    sizes, misses = (np.abs(x.data) * weights[x.row] * weights[x.col] for x in (entries, gaps))
    if misses.max(initial=0.0) > _ASYMMETRY * sizes.max(initial=0.0):
        i, j = int(gaps.row[misses.argmax()]), int(gaps.col[misses.argmax()])
        _refuse_asymmetry(name, (i, j), (rows[i, j], rows[j, i]), labels)
    mean = sparse.csr_array(rows * 0.5 + rows.T * 0.5, dtype=np.float64) if gaps.nnz else rows
    mean.eliminate_zeros()
    return mean


def _refuse_asymmetry(
    name: str, place: tuple[int, int], values: tuple[float, float], labels: Labels | None
) -> NoReturn:
    """Refuse a matrix for the values at a place and at its mirror image."""
    raise InputError(
        f"{name} is not symmetric: {entry(name, place, labels)} is {values[0]:.9g} and "
        f"{entry(name, place[::-1], labels)} is {values[1]:.9g}. Fill in both triangles, or "
        "average the matrix with its transpose."
    )


def repaired(
    correlation: FloatArray,
    repair: bool = False,
    noise: float = 0.0,
    delta: FloatArray | None = None,
) -> FloatArray:
    """Set the negative eigenvalues to zero, and rescale so that every variance is kept.

    `repair` allows a large change, and what the relative rounding error `noise` explains is not
    reported. Only a loss has a `delta`, which serves to report what the repair does to its risk.
    """
    n = len(correlation)
    resources.require_memory(
        40 * n * n, f"Repairing a covariance of {n:,} factors", "give a positive semidefinite one"
    )
    values, vectors = np.linalg.eigh(correlation)
    root = vectors[:, values > 0] * np.sqrt(values[values > 0])
    lengths = np.linalg.norm(root, axis=1, keepdims=True)
    root *= np.diagonal(correlation)[:, np.newaxis] / np.where(lengths > 0, lengths, 1.0)
    result: FloatArray = root @ root.T

    change = np.abs(result - correlation).max()
    problem = (
        "The covariance is not positive semidefinite: the smallest eigenvalue of its "
        f"correlations is {values[0]:.3g}"
    )
    if not repair and (change > _SLIGHT or -values[0] > _SLIGHT * values[-1]):
        other = "" if delta is None else ", or allow the repair with repair=True (--repair)"
        raise InputError(
            f"{problem}, and a repair would move a correlation by {change:.3g}. Estimate it from "
            f"one common set of dates{other}."
        )
    if -values[0] > 8 * max(noise, np.sqrt(n) * EPSILON) * values[-1]:
        effect = f"moved no correlation by more than {change:.3g}"
        if delta is not None:  # a hedged position can feel even a tiny repair
            before, after = (delta @ matrix @ delta for matrix in (correlation, result))
            effect += f", and the variance of delta's P&L from {before:.6g} to {after:.6g}"
        warn(f"{problem}. It was repaired, which {effect}.")
    return result
