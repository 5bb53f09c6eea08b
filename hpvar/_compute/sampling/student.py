"""The multiplier that turns normals into Student t variates of the same covariance.

It is ``√((dof − 2) / χ²)``, and is drawn as an increasing function of one more normal. So Sobol
points, and any method that works on normals, serve both distributions.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from hpvar._base.typing import FloatArray
from hpvar._compute.declarations import CONSTANTS

_REACH = 6.5  # deviations, as in include/hpvar/student.h
_TERMS = CONSTANTS["STUDENT_TERMS"]


def scale(dof: float, z: FloatArray) -> FloatArray:
    """Return the multiplier for each normal."""
    from scipy import special

    tail = special.ndtr(-np.abs(z))
    half = np.where(z > 0, special.gammaincinv(dof / 2, tail), special.gammainccinv(dof / 2, tail))
    return np.asarray(np.sqrt((dof - 2) / (2 * half)))


def variates(dof: float | None, normals: FloatArray) -> FloatArray:
    """Scale each row of normals by the multiplier that its last one gives, if there is a `dof`."""
    return normals if dof is None else normals[:, :-1] * scale(dof, normals[:, -1:])


@lru_cache(maxsize=64)
def series(dof: float | None, mean: float = 0.0, deviation: float = 1.0) -> FloatArray | None:
    """Return the coefficients by which the kernels work out `scale` at ``mean + deviation·z``."""
    if dof is None:
        return None
    nodes = chebyshev.chebpts1(_TERMS)
    logs = np.log(scale(dof, mean + deviation * _REACH * np.asarray(nodes)))
    return np.asarray(chebyshev.chebfit(nodes, logs, _TERMS - 1), dtype=np.float64)
