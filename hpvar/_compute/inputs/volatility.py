"""Paths of stochastic volatility, as the kernel of ``include/hpvar/volatility.h`` takes them.

Given the path of the volatility, the rest of the log return is normal. So a path takes one normal a
step, and one more (the first) for all the price's own noise. The distribution is that of two
normals a step.
"""

import math
from dataclasses import dataclass
from enum import auto

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._compute.declarations import KernelEnum
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.packing import Fields

_SWITCH = 1.5  # Andersen's critical ψ
_TINY = 1e-12  # the least mean of a step's variance


class Scheme(KernelEnum):
    """A model of volatility, and how it is stepped."""

    HESTON_QE = auto()
    HESTON_EULER = auto()
    OU_EULER = auto()
    OU_ABSOLUTE = auto()


@dataclass(frozen=True)
class VolatilityPlan(TrialPlan):
    """The loss sign · log(S / forward) after some steps of length `dt`."""

    scheme: Scheme
    steps: int
    dt: float
    sign: int
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    kernel, width, rows = "volatility", 1, 4

    @property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return 4 * (self.steps + 1)

    @cached_property
    def _qe(self) -> tuple[float, float, float, float]:
        """A step's share of the way to theta, its variance slope·v + floor, and Andersen's A."""
        share = -math.expm1(-self.kappa * self.dt)
        noise = self.sigma**2 * (share / self.kappa if share else self.dt)
        tilt = self.rho / self.sigma * (1 + self.kappa * self.dt / 2) - self.rho**2 * self.dt / 4
        return share, noise * (1 - share), noise * self.theta * share / 2, tilt

    @property
    def is_stable(self) -> bool:
        """Whether the steps are short enough for the scheme to be defined, and not to overshoot."""
        if self.scheme is Scheme.HESTON_QE:
            return self._qe[3] * self.sigma**2 * self.dt < 0.5
        return self.kappa * self.dt <= 1

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        own = "scheme", "steps", "sign", "v0", "theta", "sigma", "rho"
        andersen = zip(("share", "slope", "floor", "tilt"), self._qe, strict=True)
        return {name: getattr(self, name) for name in own} | dict(
            andersen,
            uncorrelated_dt=(1 - self.rho**2) * self.dt,
            root_dt=math.sqrt(self.dt),
            kappa_dt=self.kappa * self.dt,
            half_rho_dt=self.rho * self.dt / 2,
        )

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Return the loss for each row of normals, as one row."""
        step = self._qe_step if self.scheme is Scheme.HESTON_QE else self._euler_step
        v, x, integral = np.full(len(normals), self.v0), 0.0 * normals[:, 0], 0.0 * normals[:, 0]
        for z in normals.T[1:]:
            v, move, variance = step(v, z)
            x, integral = x + move, integral + variance
        own = (1 - self.rho**2) * self.dt * integral
        return np.atleast_2d(self.sign * (x - own / 2 + np.sqrt(own) * normals[:, 0]))

    def _euler_step(self, v: FloatArray, z: FloatArray) -> tuple[FloatArray, ...]:
        """Return the next state, the correlated part of the log return, and the step's variance."""
        heston, noise = self.scheme is Scheme.HESTON_EULER, math.sqrt(self.dt) * z
        level = np.maximum(v, 0) if heston else v
        vol = np.sqrt(level) if heston else np.abs(v) if self.scheme is Scheme.OU_ABSOLUTE else v
        pull = self.kappa * (self.theta - level) * self.dt
        move = self.rho * vol * (noise - self.rho * vol * self.dt / 2)
        return v + pull + self.sigma * (vol if heston else 1) * noise, move, vol**2

    def _qe_step(self, v: FloatArray, z: FloatArray) -> tuple[FloatArray, ...]:
        """Take a step of Andersen's quadratic-exponential scheme, corrected to a martingale."""
        from scipy import special

        share, slope, floor, tilt = self._qe
        mean = np.maximum(v + share * (self.theta - v), _TINY)
        psi = (slope * v + floor) / mean**2
        centre = mean * np.sqrt(1 - np.minimum(psi, _SWITCH) / 2)
        spread = mean - centre
        squared = (np.sqrt(centre) + np.sqrt(spread) * z) ** 2
        alive, size = 2 / (psi + 1), mean * (psi + 1) / 2
        exponential = size * np.maximum(np.log(alive) - special.log_ndtr(-z), 0)
        low = psi <= _SWITCH
        following = np.where(low, squared, exponential)
        shrink = 1 - np.where(low, 2 * spread, size) * tilt
        quadratic = tilt * centre / shrink - np.log(shrink) / 2
        log_mean = np.where(low, quadratic, np.log1p(np.where(low, 0, tilt * mean / shrink)))
        return following, tilt * following - log_mean, (v + following) / 2
