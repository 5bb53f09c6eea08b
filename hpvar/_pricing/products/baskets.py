"""Options on several assets."""

import math

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.option import OptionTerms
from hpvar._finance.conventions import discount, sign
from hpvar._finance.instruments.baskets import BasketOption, BermudanBasket
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives, paid_at_expiry
from hpvar._pricing.path_plans import Basket
from hpvar._pricing.products import black_scholes
from hpvar._pricing.products.base import (
    ExercisableOnDates,
    HasGreeks,
    LognormalOption,
    OnBasket,
    OnPaths,
)


class BasketTerms(OnBasket):
    """A call or a put on one number that is made of several prices."""

    instrument: BasketOption

    @property
    def weights(self) -> FloatArray:
        """The weight of each asset."""
        return np.array(self.instrument.weights)

    @property
    def basket(self) -> Basket:
        """How its prices become one number, and the option on that."""
        option = self.instrument
        return Basket(option._average, self.weights, sign(option.right), option.strike)


class BermudanBasketProduct(BasketTerms, ExercisableOnDates):
    """One that can be exercised on set dates."""

    instrument: BermudanBasket


class BasketProduct(BasketTerms, OnPaths):
    """One that is exercised at expiry."""

    pays = "at expiry"


class ArithmeticProduct(BasketProduct):
    """One on a weighted sum."""

    has_control = True


class GeometricProduct(BasketProduct, HasGreeks):
    """One on a weighted geometric mean, which is itself lognormal."""

    @property
    def log_weights(self) -> FloatArray:
        """Its exponents."""
        return self.weights

    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Value the option on that one lognormal asset."""
        _, weights, side, strike, _ = self.basket
        return geometric_option(side, strike, weights, self.years(state), state, engine)

    def lognormal_option(self, state: MarketState) -> LognormalOption | None:
        """Return that option, unless its terms are so extreme that a value might overflow."""
        (_, weights, side, strike, _), years = self.basket, self.years(state)
        spot, vol = (x.item() for x in geometric_asset(weights, years, state))
        if not (1e-30 < min(spot, strike) <= max(spot, strike) < 1e30 and abs(weights).sum() < 4):
            return None
        return LognormalOption(strike, OptionTerms(side, 1.0, years, 0.0), spot / strike, vol)

    def derivatives(self, state: MarketState) -> Derivatives:
        """Apply the chain rule to it."""
        (_, weights, side, strike, _), years = self.basket, self.years(state)
        asset, vol = (x.item() for x in geometric_asset(weights, years, state))
        cash, deviation = strike * discount(state.rate, years).item(), vol * math.sqrt(years)
        held, lent, bell = black_scholes.replication(side, asset, cash, deviation)
        curvature = held + (bell / deviation if deviation else 0.0)
        delta = held * weights
        gamma = curvature * np.outer(weights, weights) - np.diag(delta)
        value = np.array([held + lent])
        return paid_at_expiry(value, delta[..., np.newaxis], gamma[..., np.newaxis], years, state)


def geometric_asset(
    weights: FloatArray, years: float, state: MarketState
) -> tuple[FloatArray, FloatArray]:
    """Reduce ``Π price**weight`` to one lognormal asset.

    Return the price of the asset without dividends that has the same distribution after `years`,
    and its volatility.
    """
    exposures = state.vol * weights
    variance = np.maximum(((exposures @ state.correlation) * exposures).sum(axis=1), 0.0)
    drift = state.drift @ weights
    growth = (drift + variance / 2 - state.rate) * years
    return np.exp(np.log(state.spot) @ weights + growth), np.sqrt(variance)


def geometric_option(
    side: float,
    strike: float | FloatArray,
    weights: FloatArray,
    years: float,
    state: MarketState,
    engine: Engine,
) -> FloatArray:
    """Value an option on ``Π price**weight``, with a strike for all scenarios or for each."""
    spot, vol = geometric_asset(weights, years, state)
    unit = np.maximum(strike, 1e-30 * spot)  # a strike of zero is the limit of a small one
    terms = OptionTerms(side, 1.0, years, dividend=0.0)
    return np.asarray(unit * engine.option_values(terms, spot / unit, vol, state.rate))
