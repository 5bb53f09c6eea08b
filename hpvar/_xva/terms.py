"""The terms of credit and funding."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import FloatArray

HazardFunction: TypeAlias = Callable[[float, FloatArray], ArrayLike]
FundingFunction: TypeAlias = Callable[[float, FloatArray, FloatArray], ArrayLike]


def _hazard(name: str, value: object) -> float:
    return checks.non_negative(name, checks.rate(name, value))


def called(
    name: str, function: Callable[..., ArrayLike], time: float, *arrays: FloatArray
) -> FloatArray:
    """Call a user's function on copies, and check that it gives a number for each path."""
    result = function(time, *(array.copy() for array in arrays))
    try:
        values = np.broadcast_to(np.asarray(result, dtype=float), arrays[0].shape)
    except (TypeError, ValueError):
        raise InputError(f"The {name} function must return a number for each path.") from None
    if not np.isfinite(values).all():
        wrong = values[~np.isfinite(values)][0]
        raise InputError(f"The {name} function gave {wrong} at {time:g} years: keep it finite.")
    return values


@public
@dataclass(frozen=True)
class Credit:
    """How likely one party is to default, and what is recovered if it does.

    Parameters
    ----------
    hazard : float, mapping or callable
        The yearly rate of default. A mapping gives the rate *until* each number of years, and its
        last rate goes on. A function ``hazard(years, owed)`` takes what this party owes on each
        path, which may be negative.
    recovery : float
        The share of a claim that is paid.
    wrong_way : float
        The hazard is proportional to ``exp(wrong_way · z)``, where z is what this party owes, in
        standard deviations. Its level is set to keep the probability of default as it was.

    Examples
    --------
    >>> hv.Credit({1: 0.01, 5: 0.03}).recovery
    0.4
    """

    hazard: float | Mapping[float, float] | HazardFunction
    recovery: float = 0.4
    wrong_way: float = 0.0

    def __post_init__(self) -> None:
        hazard = self.hazard
        if hasattr(hazard, "items"):
            pieces = {
                checks.positive("A time of hazard", t): _hazard("hazard", rate)
                for t, rate in hazard.items()
            }
            if not pieces:
                raise InputError("hazard is empty: give a rate, or rates by years as in {1: 0.02}.")
            hazard = MappingProxyType(dict(sorted(pieces.items())))
        elif not callable(hazard):
            hazard = _hazard("hazard", hazard)
        elif self.wrong_way:
            raise InputError("wrong_way does not apply to a function: put it in the function.")
        object.__setattr__(self, "hazard", hazard)
        object.__setattr__(self, "recovery", checks.within("recovery", self.recovery, 0, 1))
        object.__setattr__(self, "wrong_way", checks.within("wrong_way", self.wrong_way, -5, 5))

    def __reduce__(self) -> tuple[object, ...]:
        hazard = dict(self.hazard) if isinstance(self.hazard, Mapping) else self.hazard
        return Credit, (hazard, self.recovery, self.wrong_way)

    @property
    def _knots(self) -> list[float]:
        """The years at which the hazard changes."""
        return [*self.hazard][:-1] if isinstance(self.hazard, Mapping) else []

    def _integrals(self, times: FloatArray, owed: FloatArray) -> FloatArray:
        """Integrate the hazard up to each time from the one before, as ``[time, path or 1]``."""
        steps = np.diff(times, prepend=0.0)
        if callable(self.hazard):
            dates = zip((times - steps / 2).tolist(), owed, strict=True)
            rates = np.array([called("hazard", self.hazard, *date) for date in dates])
            checks.non_negative("The hazard function's least value", rates.min())
            return np.asarray(np.minimum(rates, 1e100) * steps[:, np.newaxis])
        pieces = self.hazard if isinstance(self.hazard, Mapping) else {1.0: self.hazard}
        edges = np.array([0, *self._knots, np.inf])
        spent = np.diff(np.minimum(edges, times[:, np.newaxis]), axis=1)
        integrals = np.diff(spent @ [*pieces.values()], prepend=0.0)
        if self.wrong_way:
            return _tilted(integrals, owed, self.wrong_way)
        return np.asarray(integrals[:, np.newaxis])


def _tilted(integrals: FloatArray, owed: FloatArray, slope: float) -> FloatArray:
    """Spread each integral over the paths, as in Hull and White, "CVA and Wrong-Way Risk"."""
    from scipy import optimize

    def excess(level: float, shape: FloatArray, alive: FloatArray, integral: float) -> float:
        return float(
            np.average(np.expm1(-np.exp(level + shape)), weights=alive) - np.expm1(-integral)
        )

    tilted, alive = np.zeros_like(owed), np.ones(owed.shape[1])
    for row, integral, values in zip(tilted, integrals, owed, strict=True):
        if not 1e-300 < integral < 30:  # nobody defaults, or everybody does
            row[:] = integral
            continue
        shape = np.clip(slope * (values - values.mean()) / (values.std() or 1.0), -30, 30)
        ends = np.log(integral) - 31, np.log(integral) + 31
        row[:] = np.exp(optimize.brentq(excess, *ends, (shape, alive, integral)) + shape)
        alive *= np.exp(-row)
        alive /= alive.max()
    return tilted


@public
@dataclass(frozen=True)
class Funding:
    """The spreads over the risk-free rate at which the book, less its adjustment, is funded.

    Parameters
    ----------
    borrowing : float
        Paid while that amount is positive.
    lending : float
        Earned while it is negative.

    Examples
    --------
    >>> print(hv.Funding(borrowing=0.02, lending=0.01)(0.5, [100.0, -100.0], 0.0))
    [ 2. -1.]
    """

    borrowing: float
    lending: float = 0.0

    def __post_init__(self) -> None:
        for name in ("borrowing", "lending"):
            object.__setattr__(self, name, checks.rate(name, getattr(self, name)))

    def __call__(self, years: float, value: ArrayLike, adjustment: ArrayLike) -> FloatArray:
        """Return the yearly cost."""
        funded = np.subtract(value, adjustment)
        borrowed = np.maximum(funded, 0)
        return np.asarray(self.borrowing * borrowed + self.lending * (funded - borrowed))
