"""The instruments that have a formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.option import OptionTerms
from hpvar._finance.conventions import Right, sign
from hpvar._finance.instruments.baskets import GeometricBasket
from hpvar._finance.instruments.linear import Forward, Spot
from hpvar._finance.instruments.options import Barrier, European, Option
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers.base import Pricer, Values


@dataclass(frozen=True)
class ClosedForm(Pricer):
    """Black–Scholes–Merton and its relatives, in float64."""

    name = "closed-form"
    _instruments = (Spot, Forward, European, Barrier, GeometricBasket)

    def _may_overflow(self, instrument: Any, state: MarketState) -> bool:
        if type(instrument) is not European:
            return True
        years = state.years(instrument.expiry)  # it is worth less than its asset or its strike
        return bool(state.dividend[0] < 0 or years > 100 or not 1e-99 < instrument.strike < 1e99)

    def _values(self, instrument: Any, state: MarketState, engine: Engine) -> Values:
        spot = state.spot[:, 0]
        match instrument:
            case Spot():
                return Values(spot.copy())
            case Forward(strike=strike, expiry=expiry):
                years = state.years(expiry)
                asset = spot * np.exp(-state.dividend[0] * years)
                return Values(asset - strike * np.exp(-state.rate * years))
            case GeometricBasket(right=right, strike=strike, expiry=expiry):
                weights, years = np.array(instrument.weights), state.years(expiry)
                return Values(geometric(right, strike, weights, years, state, engine))
            case Barrier(breached=True, kind="down-out" | "up-out"):
                return Values(np.zeros(len(state)))
            case Barrier(breached=False):
                if not (state.is_later and instrument._is_touched_at(state.today.item())):
                    terms = barrier_terms(instrument, state)
                    return Values(engine.option_values(terms, spot, state.vol[:, 0], state.rate))
                if not instrument._knocks_in:
                    return Values(np.full(len(state), instrument.rebate))
        return Values(european(instrument, state, engine))


def barrier_terms(option: Barrier, state: MarketState) -> OptionTerms:
    """Return the terms of an option whose barrier is still live."""
    return _terms(option, state)._replace(
        barrier=option.barrier, side=option._side, knocks_in=option._knocks_in, rebate=option.rebate
    )


def _terms(option: Option, state: MarketState) -> OptionTerms:
    years = state.years(option.expiry)
    return OptionTerms(sign(option.right), option.strike, years, state.dividend[0])


def european(option: Option, state: MarketState, engine: Engine) -> FloatArray:
    """Value the European option that has the right, strike and expiry of `option`."""
    spot, vol = state.spot[:, 0], state.vol[:, 0]
    return engine.option_values(_terms(option, state), spot, vol, state.rate)


def geometric_asset(
    weights: FloatArray, years: float, state: MarketState
) -> tuple[FloatArray, FloatArray]:
    """Reduce ``Π price**weight`` to one lognormal asset.

    Return the price of the asset without dividends that has the same law after `years`, and its
    volatility.
    """
    exposures = state.vol * weights
    variance = np.maximum(((exposures @ state.correlation) * exposures).sum(axis=1), 0.0)
    drift = (state.rate[:, np.newaxis] - state.dividend - state.vol**2 / 2) @ weights
    growth = (drift + variance / 2 - state.rate) * years
    return np.exp(np.log(state.spot) @ weights + growth), np.sqrt(variance)


def geometric(
    right: Right,
    strike: float | FloatArray,
    weights: FloatArray,
    years: float,
    state: MarketState,
    engine: Engine,
) -> FloatArray:
    """Value an option on ``Π price**weight``, with a strike for all scenarios or for each."""
    spot, vol = geometric_asset(weights, years, state)
    unit = np.maximum(strike, 1e-30 * spot)  # a strike of zero is the limit of a small one
    terms = OptionTerms(sign(right), 1.0, years, dividend=0.0)
    return np.asarray(unit * engine.option_values(terms, spot / unit, vol, state.rate))
