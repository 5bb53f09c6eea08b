"""Cumulant generating functions of log(S / forward), from the models' Riccati equations.

Each takes ``z, years, v0, kappa, theta, sigma, rho``, which broadcast. They use only decaying
exponentials, so that the principal logarithm is the right one (Lord and Kahl, "Complex logarithms
in Heston-like models").
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from hpvar._base.typing import ComplexArray, FloatArray
from hpvar._compute import complex_functions

Real: TypeAlias = float | FloatArray


class _RiccatiSolution(NamedTuple):
    """The solution for a variance with dv = (m − κ v) dt + σ √v dW: K is m·level + v₀·start.

    The rest are its parts: β = κ − ρσz, the root d = √(β² − σ²z(z − 1)), the span
    (1 − exp(−d·years)) / 2d, and the denominator 1 + (β − d)·span.
    """

    level: ComplexArray
    start: ComplexArray
    beta: ComplexArray
    root: ComplexArray
    span: ComplexArray
    denominator: ComplexArray


def _solve(z: ComplexArray, years: Real, kappa: Real, sigma: Real, rho: Real) -> _RiccatiSolution:
    q, beta = z * (z - 1), kappa - rho * sigma * z
    root = complex_functions.sqrt(beta * beta - sigma**2 * q + 1e-40)  # never zero: it divides
    # beta − root, without the cancellation that a small sigma brings
    steady = beta.real > 0
    gap = np.where(steady, sigma**2 * q / np.where(steady, beta + root, 1), beta - root)
    span = -complex_functions.expm1(-root * years) / (2 * root)
    level = (gap * years - 2 * complex_functions.log1p(gap * span)) / sigma**2
    denominator = 1 + gap * span
    return _RiccatiSolution(level, q * span / denominator, beta, root, span, denominator)


def heston(
    z: ComplexArray, years: Real, v0: Real, kappa: Real, theta: Real, sigma: Real, rho: Real
) -> ComplexArray:
    """Return K for Heston's model."""
    solved = _solve(z, years, kappa, sigma, rho)
    return kappa * theta * solved.level + v0 * solved.start


def ornstein_uhlenbeck(
    z: ComplexArray, years: Real, v0: Real, kappa: Real, theta: Real, sigma: Real, rho: Real
) -> ComplexArray:
    """Return K for Schöbel and Zhu's model. For theta = 0, the volatility squared is Heston's."""
    level, start, beta, root, span, denominator = _solve(z, years, 2 * kappa, 2 * sigma, rho)
    rise, pull = complex_functions.expm1(-root * years / 2) ** 2, kappa * theta
    drift = years - 2 * (span + beta * rise / root**2) / denominator
    mean_terms = 2 * pull * z * (z - 1) / root**2 * (v0 * rise / denominator + pull * drift)
    return np.asarray(sigma**2 * level + v0**2 * start + mean_terms, dtype=complex)


def explosion_rate(power: float, kappa: float, sigma: float, rho: float) -> float:
    """Return one over the time at which E[S^power] becomes infinite in Heston's model.

    See Andersen and Piterbarg, "Moment explosions in stochastic volatility models".
    """
    beta, spread = kappa - rho * sigma * power, sigma**2 * power * (power - 1)
    root = math.sqrt(abs(beta**2 - spread))
    if spread > beta**2:
        return root / (2 * math.atan2(root, -beta))
    if beta >= 0 or spread <= 0:
        return 0.0
    return root / math.log1p(2 * root * (root - beta) / spread) if root else -beta / 2
