"""Shares and forwards."""

import math

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.conventions import discount
from hpvar._finance.instruments.linear import Forward
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives, of_one_asset
from hpvar._pricing.path_plans import Basket
from hpvar._pricing.products import black_scholes
from hpvar._pricing.products.base import HasGreeks, KernelTerms, OnPaths


class SpotProduct(HasGreeks, OnPaths):
    """One unit of an asset."""

    pays, is_linear = "never", True
    contract = KernelTerms(0.0, 0.0)
    basket = Basket("arithmetic", np.ones(1))

    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Return its price."""
        return state.spot[:, 0].copy()

    def derivatives(self, state: MarketState) -> Derivatives:
        """Return its price, which is also its delta per relative move."""
        return of_one_asset(state.spot.item(), delta=state.spot.item())


class ForwardProduct(HasGreeks, OnPaths):
    """An asset against cash, both at expiry."""

    instrument: Forward
    pays, is_linear = "at expiry", True

    @property
    def contract(self) -> KernelTerms:
        """Its strike, with no option on it."""
        return KernelTerms(0.0, self.instrument.strike)

    @property
    def basket(self) -> Basket:
        """A call with no floor."""
        return Basket("arithmetic", np.ones(1), 1.0, self.instrument.strike, floor=-math.inf)

    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Discount the two legs."""
        years = self.years(state)
        asset = state.spot[:, 0] * discount(state.dividend, years)
        return asset - self.instrument.strike * discount(state.rate, years)

    def derivatives(self, state: MarketState) -> Derivatives:
        """Differentiate them."""
        return black_scholes.derivatives(0.0, self.instrument.strike, self.years(state), state)
