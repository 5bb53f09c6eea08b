"""Mends the small faults of a covariance or correlation matrix, and refuses large ones."""

import numpy as np

from hpvar._base import resources
from hpvar._base.arrays import Labels, entry
from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray
from hpvar._kernels import matrices

EPSILON = float(np.finfo(np.float64).eps)
_ASYMMETRY = 1e-6  # the most that counts as rounding
_SLIGHT = 0.01  # the largest change of a correlation that a repair makes without being asked


def symmetrise(name: str, matrix: FloatArray, weights: FloatArray, labels: Labels | None) -> None:
    """Average away an asymmetry that is only rounding, in place, and refuse any other.

    Entries are compared after scaling by `weights`, which take out the units of the factors.
    """
    asymmetry, (i, j), (one, other) = matrices.symmetrise(matrix, weights)
    if asymmetry > _ASYMMETRY:
        raise InputError(
            f"{name} is not symmetric: {entry(name, (i, j), labels)} is {one:.9g} and "
            f"{entry(name, (j, i), labels)} is {other:.9g}. Fill in both triangles, or average "
            "the matrix with its transpose."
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
