"""What a method finds at one confidence, or at one threshold."""

import math
from typing import NamedTuple, TypeVar


class RiskFigures(NamedTuple):
    """The figures at one confidence. A bias has already been taken off its figure."""

    var: float
    es: float
    var_error: float = 0.0
    es_error: float = 0.0
    var_bias: float = 0.0
    es_bias: float = 0.0

    @property
    def relative_error(self) -> float:
        """That of VaR."""
        return _relative(self.var_error, self.var)


class TailProbability(NamedTuple):
    """The probability beyond one threshold. The bias has already been taken off."""

    value: float
    error: float = 0.0
    bias: float = 0.0

    @property
    def relative_error(self) -> float:
        """That of the probability."""
        return _relative(self.error, self.value)


def _relative(error: float, value: float) -> float:
    return error / abs(value) if value else math.inf if error else 0.0


Figures = TypeVar("Figures", RiskFigures, TailProbability)
