"""The parameters of a model of stochastic volatility, and what pricers need to know of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from hpvar._base import checks
from hpvar._base.typing import ComplexArray
from hpvar._compute.inputs.volatility import Scheme

PARAMETERS = ("v0", "kappa", "theta", "sigma", "rho")
_ALLOWED = (1e-8, 100), (0, 1e4), (0, 100), (1e-4, 1e3), (-1, 1)  # the range of each


class SquareRootProcess(NamedTuple):
    """A variance that follows dv = (inflow − kappa v) dt + sigma √v dW."""

    start: float
    inflow: float
    kappa: float
    sigma: float


@dataclass(frozen=True)
class Dynamics(ABC):
    """A risk-neutral price whose volatility reverts to a mean. Times are in years."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    name: ClassVar[str]
    _cgf: ClassVar[Callable[..., ComplexArray]]
    """K(z) = log E[(S / forward)^z], the cumulant generating function. See `riccati`."""
    _schemes: ClassVar[dict[str, Scheme]]
    """The ways to simulate it, the default first."""
    _power: ClassVar[int]
    """2 if `v0` and `theta` are variances, and 1 if they are volatilities."""
    _bounds: ClassVar[tuple[tuple[float, float], ...]]
    """The default range of each parameter in a calibration."""

    def __post_init__(self) -> None:
        for name, limit in zip(PARAMETERS, _ALLOWED, strict=True):
            object.__setattr__(self, name, checks.within(name, getattr(self, name), *limit))

    @classmethod
    def _unchecked(cls, values: Iterable[float]) -> Self:
        """Return a model at once, for the inner loop of a calibration."""
        vars(model := object.__new__(cls)).update(zip(PARAMETERS, values, strict=True))
        return model

    @property
    def _values(self) -> tuple[float, float, float, float, float]:
        return self.v0, self.kappa, self.theta, self.sigma, self.rho

    @property
    @abstractmethod
    def _variance(self) -> SquareRootProcess:
        """The variance of the Heston model whose returns have the same far tails."""

    def _far_slope(self, years: float) -> complex:
        """Return the c for which K(z) tends to −Re(c̄ z), far up the complex plane.

        It tells on which side of a contour a Fourier integrand dies out, and how fast.
        """
        start, inflow, _, sigma = self._variance
        return (start + inflow * years) / sigma * complex(self.rho, math.sqrt(1 - self.rho**2))

    def _steepest_slope(self, years: float) -> float:
        """Return the largest real part that c has on the way there."""
        return self._far_slope(years).real
