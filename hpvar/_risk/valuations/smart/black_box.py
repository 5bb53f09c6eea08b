"""A position's pricer, seen from outside."""

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.book import naming
from hpvar._finance.factors import Factors
from hpvar._finance.moves import Moves
from hpvar._pricing.api import Valuer
from hpvar._pricing.pricers.custom import UsersFunction
from hpvar._pricing.products.custom import CustomProduct
from hpvar._risk.valuations.positions import RepricedPosition


class BlackBox:
    """Prices one unit on moves as ``[point, factor]``, and keeps a record of every call.

    Today's value is the first call. If the position does not age, that is also its value where
    nothing moves.
    """

    def __init__(self, position: RepricedPosition, factors: Factors, engine: Engine) -> None:
        self.position, self.factors, self._engine = position, factors, engine
        self.points = np.zeros((int(not position.ageing), len(factors)))
        self.values = np.full(len(self.points), position.value)
        self.calls = 1

    def known(self, point: FloatArray) -> float | None:
        """Return the value at a point, if it has been priced."""
        same = np.flatnonzero((self.points == point).all(axis=1))
        return float(self.values[same[0]]) if len(same) else None

    def price(self, point: FloatArray, *, again: bool = False, keep: bool = True) -> float:
        """Return the value at a point. The pricer is called only for a new one, or `again`.

        Without `keep`, the call is counted but does not become a scout.
        """
        if not again and (value := self.known(point)) is not None:
            return value
        position = self.position
        state = position.later(Moves.of(self.factors, point[:, np.newaxis]))
        with naming(position.name):
            valuer = Valuer(position.product, position.pricer, self._engine)
            value = valuer.values(state).scaled(state.fx).value.item()
        if keep:
            self.keep(point, value)
        self.calls += 1
        return float(value)

    def price_after(self, share: float, point: FloatArray) -> float:
        """Return the value at a point after a share of the horizon. It does not become a scout."""
        self.calls += 1
        moves = Moves.of(self.factors, point[:, np.newaxis])
        return float(self.position.values_after(share, moves, self._engine).item())

    def keep(self, point: FloatArray, value: float) -> None:
        """Make a scout of a call."""
        self.points = np.vstack([self.points, point])
        self.values = np.append(self.values, value)


def model_of(position: RepricedPosition) -> CustomProduct | None:
    """Return the position's own cheap model, if it has one."""
    return position.product.model if isinstance(position.product, CustomProduct) else None


def modelled(position: RepricedPosition, moves: Moves, engine: Engine) -> FloatArray:
    """Return the values of the position's own cheap model, or ones if it has none."""
    if not (model := model_of(position)):
        return np.ones(len(moves))
    return Valuer(model, UsersFunction(), engine).values(position.later(moves)).value
