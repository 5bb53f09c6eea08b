"""Cash and bonds."""

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.conventions import discount
from hpvar._finance.horizon import Horizon
from hpvar._finance.instruments.fixed_income import Payments
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.products.base import HasGreeks


class PaymentsProduct(HasGreeks):
    """Known amounts on known dates. One that has been paid stays in the value, as cash."""

    instrument: Payments

    def _discounted(self, state: MarketState) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the years left to each payment, and its rate and value in each scenario."""
        times, amounts = self.instrument._payments(state.market)
        passed = state.elapsed + state.market._passed(self.instrument._expiry or 0.0)
        left, rates = np.maximum(times - passed, 0.0), state.zero_rates(times)
        return left, rates, amounts * discount(rates, left)

    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Discount each payment."""
        return np.full(len(state), self._discounted(state)[2].sum(axis=1))

    def derivatives(self, state: MarketState) -> Derivatives:
        """Differentiate them. Rho is for a parallel shift of the curve."""
        left, (rates,), values = self._discounted(state)
        theta, rho, none = values @ (rates * (left > 0)), -values @ left, np.empty((0, 1))
        return Derivatives(values.sum(axis=1), none, np.empty((0, 0, 1)), theta, none, rho)

    def dates_within(self, today: MarketState, horizon: Horizon) -> FloatArray:
        """Return none: no price decides what it pays."""
        return np.empty(0)
