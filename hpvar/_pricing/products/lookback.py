"""Options struck on a running maximum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.paths import PathPlan, Payoff
from hpvar._finance.conventions import Schedule, sign
from hpvar._finance.instruments.lookback import Lookback
from hpvar._finance.state import MarketState
from hpvar._pricing.path_plans import Basket
from hpvar._pricing.products.base import FixedOnDates, Valuing
from hpvar._pricing.values import Values


class LookbackProduct(FixedOnDates):
    """An option on a basket, struck at the highest fixing of its last asset."""

    instrument: Lookback

    @property
    def schedules(self) -> Sequence[Schedule]:
        """Its fixings."""
        return [self.instrument.dates]

    @property
    def weights(self) -> FloatArray:
        """The weight of each asset."""
        return np.array(self.instrument.weights)

    @property
    def basket(self) -> Basket:
        """A weighted sum."""
        return Basket("arithmetic", self.weights, sign(self.instrument.right))

    def plan(self, state: MarketState, *, bridge: bool) -> PathPlan:
        """Return the plan of its paths, which start from the maximum so far."""
        option = self.instrument
        times = state.times(option.dates, option.expiry)
        mark = state.today[-1] if option.maximum is None else option.maximum
        return replace(self.basket.plan(Payoff.LOOKBACK, state, times, bridge=bridge), mark=mark)

    def _value_left(
        self, state: MarketState, mark: FloatArray, alive: NDArray[np.bool_], value: Valuing
    ) -> Values:
        """Value it on one maximum: scaling that and the prices together scales its value."""
        size = mark / state.today[-1]
        usual = type(self)(replace(self.instrument, maximum=state.today[-1]))
        return value(usual, replace(state, spot=state.spot / size[:, np.newaxis])).scaled(size)
