"""Sensitivities, applied to moves of their own factors."""

from dataclasses import dataclass

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.linalg.operators import Gamma, gamma_times
from hpvar._finance.factors import Factors
from hpvar._finance.moves import Moves
from hpvar._risk.valuations.base import TIME, Losses, Split, Valuation


@dataclass(frozen=True, eq=False)
class Quadratic(Valuation):
    """``P&L = theta + delta·x + ½ xᵀ gamma x``, where `gamma` may be a diagonal or None."""

    factors: Factors
    delta: FloatArray
    gamma: "Gamma | None"
    theta: float

    @property
    def cost(self) -> int:
        """Roughly the work of one scenario, in normals drawn."""
        return 16 * len(self.delta) + (0 if self.gamma is None else self.gamma.size // 4)

    def _by_factor(self, x: FloatArray) -> FloatArray:
        """Give each factor half of each cross term that it is in."""
        slope = self.delta[:, np.newaxis]
        if self.gamma is not None:
            slope = slope + gamma_times(self.gamma, x) / 2
        return -x * slope

    def losses(self, engine: Engine, moves: Moves) -> Losses:
        """Return the loss in each scenario."""
        return Losses(self._by_factor(moves.matrix).sum(axis=0) - self.theta)

    def slopes(self, engine: Engine, steps: FloatArray) -> FloatArray:
        """Return the slope of the loss in each factor."""
        return -self.delta

    def split(self, engine: Engine, moves: Moves, by: str) -> Split:
        """Split the loss by factor."""
        parts = self._by_factor(moves.matrix)
        if not self.theta:
            return self.factors.labels, parts
        return [*self.factors.labels, TIME], np.vstack([parts, np.full(len(moves), -self.theta)])
