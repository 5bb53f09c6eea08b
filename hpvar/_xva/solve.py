"""The public face of the batched solver."""

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend, Demand
from hpvar._compute.backends.fallback import restartable
from hpvar._compute.inputs.systems import SOLVERS, Outcome

_LARGEST = 64


@restartable
def solve_batch(
    matrices: ArrayLike,
    targets: ArrayLike,
    solver: str = "auto",
    *,
    backend: str | Backend = "auto",
) -> FloatArray:
    """Solve many small normal equations, in float64.

    Parameters
    ----------
    matrices : array_like, shape (systems, n, n)
        Symmetric and positive semi-definite, with n at most 64.
    targets : array_like, shape (systems, n)
    solver : {"auto", "cholesky", "householder", "eigen"}
        "householder" makes each matrix tridiagonal, and then uses cyclic reduction. "eigen" leaves
        out the directions whose eigenvalues are under 1e-12 of the largest, once the diagonal is
        scaled to one. "auto" tries "cholesky", and takes "eigen" for a system whose residual or
        pivots are poor. The other two refuse such a system.
    backend : str, CPU or CUDA

    Returns
    -------
    ndarray, shape (systems, n)

    Examples
    --------
    >>> hv.solve_batch([[[2, 1], [1, 2]], [[1, 1], [1, 1]]], [[3, 0], [2, 2]]).round(9)
    array([[ 2., -1.],
           [ 1.,  1.]])
    """
    checks.choice("solver", solver, SOLVERS)
    try:
        a, b = (np.ascontiguousarray(each, dtype=float) for each in (matrices, targets))
    except (TypeError, ValueError):
        raise InputError("matrices and targets must be arrays of numbers.") from None
    if b.ndim != 2 or a.shape != (*b.shape, b.shape[1]) or not b.size or b.shape[1] > _LARGEST:
        raise InputError(
            f"The shapes {a.shape} and {b.shape} will not do: give (systems, n, n) and "
            f"(systems, n), with n from 1 to {_LARGEST}."
        )
    with backends.resolve(backend)._open(Demand(len(b), b.shape[1] ** 2), Timings()) as engine:
        found = engine.solve(a, b, solver)
    causes = {
        Outcome.INVALID: "is not finite, symmetric and positive semi-definite: correct it",
        Outcome.FAILED: f"is indefinite, or too ill-conditioned for {solver!r}: try 'auto'",
    }
    for outcome, cause in causes.items():
        if len(wrong := np.flatnonzero(found[:, -1] == outcome)):
            raise InputError(f"System {wrong[0]:,} {cause}.")
    if len(wrong := np.flatnonzero(~np.isfinite(found).all(axis=1))):
        raise InputError(f"The solution of system {wrong[0]:,} overflows: change its units.")
    return found[:, :-1]
