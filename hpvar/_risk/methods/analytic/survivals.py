"""The probabilities that a quadratic exceeds each of many nearby thresholds, on one contour.

The integral and the hyperbola are those of `contour.py`. For Student t factors with
the multiplier s, the variable is ``(loss − threshold) / s²``, whose generating function is that of
Glasserman, Heidelberger and Shahabuddin, "Portfolio Value-at-Risk with Heavy-Tailed Risk Factors".
"""

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute import complex_functions
from hpvar._compute.forms import DiagonalForm

_STEP, _NODES = 0.06, 200  # of the trapezoidal rule, in the hyperbola's parameter
_ANGLE = np.pi / 8  # of its asymptotes, from the vertical
_NEGLIGIBLE = -30.0  # the log of the integrand where the contour ends, relative to its peak
_TOLERANCE = 1e-6  # on the relative change when the step is doubled
_TILTS = np.exp(np.arange(-4.0, 24.0, 0.125))  # candidate saddle points, for a loss of unit size


def survivals(
    form: DiagonalForm, dof: float | None, thresholds: FloatArray, tries: int = 4
) -> FloatArray:
    """Return ``P(loss > threshold)``, or NaN where it is not known to six digits.

    The thresholds ascend. Those that one contour does not suit are split, and tried again.
    """
    found = _on_one_contour(form, dof, thresholds)
    if tries > 1:
        for part in filter(len, np.array_split(np.flatnonzero(np.isnan(found)), 2)):
            found[part] = survivals(form, dof, thresholds[part], tries - 1)
    return found


def _on_one_contour(form: DiagonalForm, dof: float | None, thresholds: FloatArray) -> FloatArray:
    mean, extra = form.remainder or (0.0, np.zeros(1))
    size = np.hypot.reduce([*form.linear, *form.quadratic, *extra])
    b2, q, y = (form.linear / size) ** 2, form.quadratic / size, (thresholds - form.constant) / size

    def logs(s: NDArray[np.inexact], y: FloatArray) -> NDArray[np.inexact]:
        """Return the log of the integrand, as ``[point, threshold]``."""
        w = 1 - 2 * np.outer(s, q)
        exponent = (s * s / 2 * (b2 / w).sum(axis=1))[:, np.newaxis] - np.outer(s, y)
        if dof is not None:
            exponent = -dof / 2 * np.log(1 - 2 * exponent / (dof - 2))
        if form.remainder:  # which no multiplier divides
            remainder = s * mean / size + s * s / 2 * ((extra / size) ** 2 / w).sum(axis=1)
            exponent = exponent + remainder[:, np.newaxis]
        return np.asarray(exponent - (np.log(w).sum(axis=1) / 2 + np.log(s))[:, np.newaxis])

    with np.errstate(all="ignore"):
        # Among tilts below the first pole, find the saddle point, and its width from the curvature.
        tilts = 1 / (1 / _TILTS + 2 * max(q.max(), 0.0))
        typical = y if dof else y.mean(keepdims=True)  # for normals, the log is linear in y
        heights = np.nan_to_num(logs(tilts, typical).mean(axis=1), nan=np.inf)
        best = int(np.clip(heights.argmin(), 1, len(tilts) - 2))
        tilt, near = tilts[best], slice(best - 1, best + 2)
        slopes = np.diff(heights[near]) / np.diff(tilts[near])
        width = np.sqrt(np.ptp(tilts[near]) / (2 * (slopes[1] - slopes[0])))
        width = np.fmin(width, np.ptp(tilts[near]) * 4)

        found = np.full(len(y), np.nan)
        for angle in (_ANGLE, -_ANGLE) if dof is None else (0.0,):  # upright for Student t
            turned = _STEP * np.arange(_NODES) - 1j * angle
            s = tilt + width * (1j * np.sinh(turned) - np.sin(angle))
            found = np.where(np.isnan(found), _integral(logs(s, y), np.cosh(turned) * width), found)
            if not np.isnan(found).any():
                break
    return found


def _integral(logs: NDArray[np.inexact], speed: NDArray[np.complex128]) -> FloatArray:
    """Apply the trapezoidal rule up to where each integrand is negligible, and check it."""
    logs = logs + np.log(speed)[:, np.newaxis]
    ended = np.logical_or.accumulate(logs.real - logs.real[0] < _NEGLIGIBLE)
    values = np.zeros(logs.shape)
    values[~ended] = complex_functions.exp(logs[~ended].astype(complex)).real * (_STEP / np.pi)
    values[0] /= 2
    fine, coarse = values.sum(axis=0), 2 * values[::2].sum(axis=0)
    return np.where(ended[-1] & (np.abs(fine - coarse) < _TOLERANCE * fine), fine, np.nan)
