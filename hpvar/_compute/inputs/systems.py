"""Batches of small symmetric systems, as ``include/hpvar/solve.h`` solves them."""

from enum import auto

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.declarations import DECLARED, KernelEnum

SOLVERS = tuple(name.lower() for name in DECLARED.enums["Solver"])
NEGLIGIBLE, SUSPECT = 1e-12, 1e-8  # as in solve.h, for doubles


class Outcome(KernelEnum):
    """What became of a system."""

    SOLVED = auto()
    FELL_BACK = auto()
    FAILED = auto()
    INVALID = auto()


def scratch_rows(n: int, pitch: int | None = None) -> int:
    """Return the numbers of scratch that one system needs, if its rows are `pitch` apart."""
    return (3 * n + 8) * (pitch or n) + 1


def truncated(
    matrices: FloatArray, targets: FloatArray, cutoff: float
) -> tuple[FloatArray, FloatArray]:
    """Solve along the eigenvectors whose values exceed `cutoff` times the largest.

    Return the solutions, and all the eigenvalues in ascending order. Only lower triangles are read.
    """
    values, vectors = np.linalg.eigh(matrices)
    kept = values > cutoff * values[..., -1:]
    along = np.einsum("...jk,...j->...k", vectors, targets) * kept / np.where(kept, values, 1)
    return np.einsum("...jk,...k->...j", vectors, along), values


def solve(matrices: FloatArray, targets: FloatArray, solver: str) -> FloatArray:
    """Return a row for each system: its solution, and then its `Outcome`.

    Each matrix is scaled to a unit diagonal. This takes all solutions from the eigenvectors, and
    judges a system by its least eigenvalue where the kernels go by pivots and residuals.
    """
    finite = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(targets).all(axis=1)
    matrices, targets = (np.where(finite, a.T, 0).T for a in (matrices, targets))
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)
    scale = (diagonal > 0) / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled = matrices * scale[:, :, np.newaxis] * scale[:, np.newaxis]
    solutions, values = truncated(scaled, targets * scale, NEGLIGIBLE)
    even = np.ptp([scaled, scaled.swapaxes(1, 2)], axis=0).max(axis=(1, 2)) ** 2 <= NEGLIGIBLE
    valid = finite & even & (diagonal >= 0).all(axis=1) & (values[:, 0] >= -SUSPECT * values[:, -1])
    if solver == "auto":
        outcome = Outcome.FELL_BACK * (values[:, 0] <= SUSPECT)
    else:
        outcome = (
            Outcome.FAILED * (solver != "eigen") * (values[:, 0] <= NEGLIGIBLE * values[:, -1])
        )
    outcome = np.where(valid, outcome, Outcome.INVALID)
    return np.column_stack([solutions * scale, outcome])
