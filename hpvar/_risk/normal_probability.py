"""The probability that correlated standard normals fall in a box.

After Appendix 8 of Dash and Zhang, "Speeding Up VaR with Smart Monte Carlo". Correlations are
replaced by ``cᵢcⱼ``, with loadings c on one normal factor z. So ``Xᵢ = cᵢz + sᵢεᵢ``, where
``sᵢ = √(1 − cᵢ²)`` and the εᵢ are independent normals. Then::

    P = ∫ exp(f(z)) dz / √(2π) ≈ exp(f(z*)) / √(−f''(z*))
    f(z) = −z²/2 + Σ log P(lowerᵢ < Xᵢ < upperᵢ | z)

f is concave, with ``f'' ≤ −1``, and z* is its maximum.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._base.materiality import MATERIAL, miss
from hpvar._base.typing import FloatArray

_FAR = 50.0  # stands for infinity: no double can hold the probability beyond it
_NARROW = 1e-4  # the density is taken as flat over an interval where its log varies by less
_STEEP = 0.95  # above this loading f has corners, and no parabola fits it
_ROUNDING = 1e-9
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_STEP_EDGES = np.array([-8.0, -4.0, -2.0, 0.0, 2.0, 4.0, 8.0])  # of panels, in widths of a step
_NUMBERS_TO_CHECK, _LEAST_DRAWS = 2**17, 2**9


def normal_probability(
    upper: ArrayLike,
    correlation: ArrayLike,
    lower: ArrayLike | None = None,
    *,
    method: str = "one-factor",
) -> float:
    """Approximate ``P(lower < X < upper)`` for correlated standard normals X.

    Parameters
    ----------
    upper : float or array_like
        The upper limits, which may be infinite. One number applies to every coordinate.
    correlation : float or array_like
        The correlation matrix, or one number for every pair.
    lower : float or array_like, optional
        The lower limits, by default minus infinity. An empty box has probability zero.
    method : {"one-factor", "saddlepoint"}
        Both explain the correlations by one factor. The first integrates over it, and is exact
        if the matrix has one factor, as it always has in two dimensions. The second fits a
        normal curve to the peak of that integrand.

    Returns
    -------
    float
        The probability. In a tail it can be far out if the matrix has several factors, and a
        warning then says so.

    Examples
    --------
    >>> round(hv.normal_probability([0, 0], -0.5), 6)
    0.166667
    """
    checks.choice("method", method, ("one-factor", "saddlepoint"))
    low, high, matrix = _checked(-math.inf if lower is None else lower, upper, correlation)
    bound = (low > -_FAR) | (high < _FAR)  # the other coordinates would only spoil the fit
    box = low[None, bound], high[None, bound], matrix[np.ix_(bound, bound)]
    found = float(_probabilities(*box, integrate=method == "one-factor")[0])
    _warn_if_far_off(found, *box, integrated=method == "one-factor")
    return found


def _warn_if_far_off(
    found: float, lower: FloatArray, upper: FloatArray, correlation: FloatArray, *, integrated: bool
) -> None:
    """Check the saddle point by quadrature, and the one factor by a small simulation."""
    if (lower >= upper).any():
        return
    if all(_is_exact(c, correlation[np.ix_(g, g)]) for g, c in _factors(correlation)):
        if integrated:
            return
        right, error = float(_probabilities(lower, upper, correlation, integrate=True)[0]), 0.0
        cause, remedy = "The integrand is far from a normal curve", "method='one-factor'"
    else:
        right, error = _simulated(lower[0], upper[0], correlation)
        cause = "One factor does not explain these correlations"
        remedy = "scipy.stats.multivariate_normal.cdf"
    if miss(found, right) > MATERIAL and abs(found - right) > 2 * error:
        warn(f"{cause}: the result is {found:.3g}, and a check gives {right:.2g}. Use {remedy}.")


def _simulated(
    lower: FloatArray, upper: FloatArray, correlation: FloatArray
) -> tuple[float, float]:
    """Return the probability and its error, by Genz's separation of variables.

    Each coordinate is drawn within its limits, given those before, and weighted by their mass.
    """
    lower, upper, size = np.clip(lower, -_FAR, _FAR), np.clip(upper, -_FAR, _FAR), len(lower)
    width = np.maximum(upper - lower, 1e-300)
    order = np.argsort(_log_mass(lower, upper, width))  # the tightest first, for the least noise
    root = np.linalg.cholesky(
        correlation[np.ix_(order, order)] + 2 * _ROUNDING * size * np.eye(size)
    )
    draws = max(_NUMBERS_TO_CHECK // max(size, 16), _LEAST_DRAWS)
    normals, logs = np.random.default_rng(0).random((size, draws)), np.zeros(draws)
    for i, at in enumerate(order):
        mean = root[i, :i] @ normals[:i]
        a, b = (lower[at] - mean) / root[i, i], (upper[at] - mean) / root[i, i]
        mass = _log_mass(a, b, np.full(draws, width[at] / root[i, i]))
        below = np.logaddexp(log_ndtr(np.minimum(a, -b)), np.log(normals[i]) + mass)
        normals[i] = np.clip(np.where(a + b < 0, 1, -1) * ndtri_exp(np.minimum(below, 0.0)), a, b)
        logs += mass
    weights, scale = np.exp(logs - logs.max()), math.exp(logs.max())
    return scale * float(weights.mean()), scale * float(weights.std()) / math.sqrt(draws)


def box_probabilities(lower: FloatArray, upper: FloatArray, correlation: FloatArray) -> FloatArray:
    """Return the saddlepoint probabilities of boxes given as [box, coordinate], unchecked."""
    return _probabilities(lower, upper, correlation, integrate=False)


def _probabilities(
    lower: FloatArray, upper: FloatArray, correlation: FloatArray, *, integrate: bool
) -> FloatArray:
    lower, upper = np.clip(lower, -_FAR, _FAR), np.clip(upper, -_FAR, _FAR)
    filled = np.all(lower < upper, axis=1)
    lower, upper = lower[filled], upper[filled]
    margins = _log_mass(lower, upper, upper - lower)
    logs = np.zeros(len(lower))
    for group, c in _factors(correlation):
        low, high, margin = lower[:, group], upper[:, group], margins[:, group]
        if len(group) == 1:
            logs += margin[:, 0]
        elif integrate or np.abs(c).max() > _STEEP:
            logs += [_quadrature(a, b, c) for a, b in zip(low, high, strict=True)]
        else:
            logs += _saddlepoint(low, high, c)
    # Whatever the correlations, the margins bound the answer on both sides.
    least = 1 + np.expm1(margins).sum(axis=1) - 1e-15 * lower.shape[1]
    result = np.zeros(len(filled))
    result[filled] = np.maximum(np.exp(np.minimum(logs, margins.min(axis=1, initial=0))), least)
    return result


def _factors(correlation: FloatArray) -> list[tuple[list[int], FloatArray]]:
    """Return the independent groups of coordinates, each with its loadings.

    A group grows along its strongest correlations, with signs that make those positive. The
    signed matrix is therefore the same however the coordinates were oriented.
    """
    free = np.ones(len(correlation), dtype=bool)
    result = []
    while free.any():
        link = np.zeros(len(free))  # the strongest signed correlation with the group so far
        link[free.argmax()] = 1.0
        group, signs = [], []
        while link.any():
            group.append(i := int(np.abs(link).argmax()))
            signs.append(math.copysign(1.0, link[i]))
            free[i] = False
            row = signs[-1] * correlation[i]
            link = np.where(np.abs(row) > np.abs(link), row, link) * free
        signed = correlation[np.ix_(group, group)] * np.outer(signs, signs)
        np.fill_diagonal(signed, 0.0)
        result.append((group, _loadings(signed) * signs))
    return result


def _loadings(pairs: FloatArray) -> FloatArray:
    """Return the loadings for correlations with a zero diagonal.

    They are exact if possible. Otherwise each is the root of its row's mean, as in the paper.
    """
    size = len(pairs)
    if size > 2 and pairs.min() >= 0:
        # With one factor, ρᵢⱼρⱼₖρₖᵢ = cᵢ²ρⱼₖ². Row means find c only if all have one magnitude.
        others = (pairs**2).sum() - 2 * (pairs**2).sum(axis=1)
        triangles = (pairs @ pairs * pairs).sum(axis=1)
        c: FloatArray = np.sqrt(np.minimum(triangles / np.maximum(others, 1e-300), 1.0))
        if _is_exact(c, pairs):
            return c
    signs = np.ones(size)
    while (sums := signs * (pairs @ signs)).min() < -_ROUNDING:
        signs[sums.argmin()] *= -1  # raises the sum of all correlations, so this ends
    return np.asarray(signs * np.sqrt(np.clip(sums / max(size - 1, 1), 0.0, 1.0)))


def _is_exact(c: FloatArray, correlation: FloatArray) -> bool:
    """Tell whether loadings give every correlation off the diagonal."""
    return bool(np.abs(np.triu(np.outer(c, c) - correlation, 1)).max() < _ROUNDING)


def _log_mass(a: FloatArray, b: FloatArray, width: FloatArray) -> FloatArray:
    """Return ``log P(a < ε < b)``. The width is given, as ``b − a`` may have lost its digits."""
    near, far = log_ndtr(np.minimum(b, -a)), log_ndtr(np.minimum(a, -b))
    wide = near + np.log(np.maximum(-np.expm1(np.minimum(far - near, 0.0)), 1e-300))
    middle = (a + b) / 2
    narrow = np.log(width) - middle**2 / 2 - _LOG_ROOT_2PI
    return np.where(width * (1 + np.abs(middle)) < _NARROW, narrow, wide)


def _saddlepoint(lower: FloatArray, upper: FloatArray, c: FloatArray) -> FloatArray:
    """Return the log of the approximation to P for each box, with z* by Newton's method."""
    s = np.sqrt(1 - c**2)
    ratio, start, end, width = c / s, lower / s, upper / s, (upper - lower) / s
    z = np.clip(0.0, lower, upper) @ (ratio / s) / (1 + ratio @ ratio)
    left, right = np.full_like(z, -np.inf), np.full_like(z, np.inf)
    for _ in range(100):
        a, b = start - z[:, None] * ratio, end - z[:, None] * ratio
        mass = _log_mass(a, b, width)
        narrow = width * (1 + np.abs(a + b) / 2) < _NARROW
        scale = np.where(narrow, 0.0, mass) + _LOG_ROOT_2PI
        at_a, at_b = np.exp(-(a**2) / 2 - scale), np.exp(-(b**2) / 2 - scale)
        # The mean of ε between a and b, and one less its variance.
        mean = np.where(narrow, (a + b) / 2, at_a - at_b)
        shrink = np.where(narrow, 1.0, np.clip(mean**2 + b * at_b - a * at_a, 0.0, 1.0))
        slope, curvature = mean @ ratio - z, 1 + shrink @ ratio**2
        peak: FloatArray = mass.sum(axis=1) - z**2 / 2 - np.log(curvature) / 2
        step = slope / curvature
        moving = np.abs(step) > 1e-7
        if not moving.any():
            break
        # As f'' ≤ −1, z* is within |slope| of z. Bisect where a step would cross most of that.
        left = np.maximum(left, z + np.minimum(slope, 0.0))
        right = np.minimum(right, z + np.maximum(slope, 0.0))
        newton = np.abs(step) < 0.75 * (right - left)
        z = np.where(moving, np.where(newton, z + step, (left + right) / 2), z)
    return peak


def _quadrature(lower: FloatArray, upper: FloatArray, c: FloatArray) -> float:
    """Return the log of P, by Gauss–Legendre panels that are fine at f's peak and its steps."""
    s = np.maximum(np.sqrt(1 - c**2), 1e-13)

    def f(z: FloatArray) -> FloatArray:
        mean = z[..., None] * c
        mass = _log_mass((lower - mean) / s, (upper - mean) / s, (upper - lower) / s)
        return np.asarray(mass.sum(axis=-1) - z**2 / 2)

    finest = float(np.sum((c / s) ** 2) + 1) ** -0.5  # the peak is no narrower than this
    peak, reach = 0.0, _FAR
    while reach > finest:  # zoom in on the peak
        grid = peak + np.linspace(-reach, reach, 17)
        peak, reach = grid[f(grid).argmax()], reach / 8
    # Panels double in width up to 10 from the peak, where f has fallen by 50 or more.
    offsets = np.geomspace(finest, 10.0, math.ceil(math.log2(10 / finest)) + 1)
    sharp = np.abs(c) > 2 * s  # a high loading makes a step in f where cz meets a limit
    unit = 2 ** np.round(np.log2(s[sharp] / np.abs(c[sharp])))  # so that close steps share panels
    centres = np.round(np.array([lower[sharp], upper[sharp]]) / c[sharp] / unit)
    steps = (centres[..., None] + _STEP_EDGES) * unit[:, None]
    edges = np.concatenate([peak - offsets, [peak], peak + offsets, steps.ravel()])
    edges = np.unique(np.clip(edges, peak - 10, peak + 10))
    half = np.diff(edges)[:, None] / 2
    values = f(edges[:-1, None] + half * (1 + _NODES))
    top = float(values.max())
    return top + math.log(np.sum(half * _WEIGHTS * np.exp(values - top))) - _LOG_ROOT_2PI


def _array(name: str, value: ArrayLike) -> FloatArray:
    """Check for numbers, which may be infinite."""
    try:
        array = np.asarray(value)
        result = array.astype(float) if array.dtype.kind in "iufO" else None
    except (TypeError, ValueError):
        result = None
    if result is None:
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r}.")
    if not result.size or np.isnan(result).any():
        raise InputError(f"{name} is empty or has a missing value: give a number in every place.")
    return result


def _checked(
    lower: ArrayLike, upper: ArrayLike, correlation: ArrayLike
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the limits and the correlation matrix, all of one size."""
    low, high = _array("lower", lower), _array("upper", upper)
    matrix = _array("correlation", correlation)
    size = next((len(each) for each in (matrix, high, low) if each.ndim), 1)
    if matrix.shape not in ((), (size, size)):
        raise InputError(f"correlation has shape {matrix.shape}: give a square matrix or a number.")
    for name, limits in (("upper", high), ("lower", low)):
        if limits.shape not in ((), (size,)):
            raise InputError(
                f"{name} has shape {limits.shape}: give one number, or a list of {size}."
            )
    if np.abs(matrix).max() > 1 + _ROUNDING:
        raise InputError("correlation goes outside -1 to 1: give correlations, not covariances.")
    if not matrix.ndim:
        matrix = np.where(np.eye(size, dtype=bool), 1.0, matrix)
    if np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        raise InputError("correlation needs ones on its diagonal: scale it, and the limits too.")
    if np.abs(matrix - matrix.T).max() > _ROUNDING:
        raise InputError("correlation is not symmetric: give each pair the same value twice.")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING * size:
        raise InputError(
            f"correlation has the eigenvalue {least:.3g}, so no {size} variables can have it: "
            "give a positive semidefinite matrix, such as one with weaker correlations."
        )
    return np.broadcast_to(low, size), np.broadcast_to(high, size), (matrix + matrix.T) / 2
