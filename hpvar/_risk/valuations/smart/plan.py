"""How the scouts of a book are to be placed and fitted."""

from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._finance.factors import Factors
from hpvar._finance.scenarios import Scenarios
from hpvar._finance.state import MarketState
from hpvar._risk.valuations.positions import Position

MOST_CALLS, MOST_DIMENSIONS = 500, 3
_CALLS_PER_DIMENSION, _CALLS_PER_MINOR_FACTOR = 24, 4


class ScoutingPlan(NamedTuple):
    """The settings of `Smart`, with its choices resolved."""

    budget: int | None
    tolerance: float
    as_in_paper: bool
    dimensions: int
    interpolators: tuple[str, ...]
    scouts: Scenarios | None

    def calls(self, factors: int) -> int:
        """Return the most calls to the pricer of a position that has so many factors."""
        major = min(factors, MOST_DIMENSIONS)
        usual = _CALLS_PER_DIMENSION * major + _CALLS_PER_MINOR_FACTOR * (factors - major)
        return self.budget or min(usual, MOST_CALLS)

    def given_scouts(self, position: Position, factors: Factors) -> FloatArray:
        """Return the user's scouts as ``[scout, factor]``."""
        if self.scouts is None:
            return np.empty((0, 0))
        new = MarketState.of(position.instrument, position.market, self.scouts).columns
        old, still = (
            position.today.levels,
            np.zeros(1),
        )  # a scenario cannot name a tenor or a currency
        moves = [
            factor.move(old[factor], new[factor]) if factor in old else still for factor in factors
        ]
        return np.column_stack(np.broadcast_arrays(*moves))
