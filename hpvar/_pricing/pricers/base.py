"""What every pricer takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from hpvar._base import checks
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.state import MarketState


@dataclass(frozen=True, eq=False)
class Values:
    """The value of one unit in each scenario.

    Attributes
    ----------
    value : ndarray, shape (scenarios,)
    deviations : ndarray, shape (scenarios, replicates), or None
        For a simulation, what each independent replicate adds to the error of `value`, scaled so
        that the root of their sum of squares is the standard error. Unless they are numbered,
        scenarios share their random numbers, so the deviations of a difference are the difference
        of the deviations.
    """

    value: FloatArray
    deviations: FloatArray | None = None

    @classmethod
    def of_sums(cls, sums: FloatArray, sizes: IntArray) -> Self:
        """Average the sums ``[scenario, replicate]`` over replicates of the given sizes."""
        value, count = sums.sum(axis=1) / sizes.sum(), len(sizes)
        scale = np.sqrt(count / (count - 1)) / sizes.sum()
        return cls(value, (sums - np.outer(value, sizes)) * scale)

    def scaled(self, factor: float) -> "Values":
        """Return the values of `factor` units."""
        deviations = None if self.deviations is None else factor * self.deviations
        return Values(factor * self.value, deviations)

    @property
    def error(self) -> FloatArray:
        """One standard error of sampling."""
        if self.deviations is None:
            return np.broadcast_to(0.0, len(self.value))
        return np.asarray(np.hypot.reduce(self.deviations, axis=1))


@dataclass(frozen=True)
class Pricer(ABC):
    """A way to value instruments. It holds settings, and no state."""

    name: ClassVar[str]

    _instruments: ClassVar[tuple[type[Instrument], ...]]
    """What it can value."""

    def _check_whole(self, name: str, low: int, high: int) -> None:
        """Replace a setting by its checked value, during construction only."""
        object.__setattr__(self, name, checks.integer(name, getattr(self, name), low, high))

    def _cost(self, instrument: Any, state: MarketState) -> int:
        """Return roughly the backend's work for one scenario, in normals drawn."""
        return 16

    def _may_overflow(self, instrument: Any, state: MarketState) -> bool:
        """Tell whether the values have to be checked, which takes a pass over them."""
        return True

    def _facts(self) -> dict[str, Any]:
        """Return what a result records of a simulation: its ``paths`` and its ``seed``."""
        return {}

    @abstractmethod
    def _values(self, instrument: Any, state: MarketState, engine: Engine) -> Values:
        """Value one unit of an instrument in each scenario."""
