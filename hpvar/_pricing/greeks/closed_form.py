"""The Greeks of the instruments that have a formula."""

import math
from typing import Any

import numpy as np

from hpvar._finance.conventions import sign
from hpvar._finance.instruments.baskets import GeometricBasket
from hpvar._finance.instruments.linear import Forward, Spot
from hpvar._finance.instruments.options import Barrier, Option
from hpvar._finance.state import MarketState
from hpvar._pricing.greeks import barrier
from hpvar._pricing.greeks.derivatives import Derivatives, of_one_asset, paid_at_expiry
from hpvar._pricing.pricers.closed_form import geometric_asset


def derivatives(instrument: Any, state: MarketState) -> Derivatives:
    """Differentiate, in the one scenario of `state`, anything that `ClosedForm` can value."""
    match instrument:
        case Spot():
            return of_one_asset(state.spot.item(), delta=state.spot.item())
        case GeometricBasket():
            return _geometric(instrument, state)
        case Barrier() if not barrier.is_european(instrument, state):
            return barrier.derivatives(instrument, state)
    return _on_one_asset(instrument, state)


def _exchange(
    side: float, asset: float, cash: float, deviation: float
) -> tuple[float, float, float]:
    """Split the Black–Scholes–Merton formula for a call (`side` 1) or a put (−1).

    `asset` and `cash` are present values. Return what is held of each, and ``asset·φ(d₁)``. With no
    variance left the option is a forward or nothing, and at the strike it is half of each.
    """
    if not (asset and cash):
        d1 = math.copysign(math.inf, asset - cash)
    elif deviation:
        d1 = (math.log(asset) - math.log(cash)) / deviation + deviation / 2
    else:
        d1 = (
            0.0
            if math.isclose(asset, cash, rel_tol=1e-14)
            else math.copysign(math.inf, asset - cash)
        )
    in_asset, in_cash = (
        side * math.erfc(-side * d / math.sqrt(2)) / 2 for d in (d1, d1 - deviation)
    )
    return asset * in_asset, -cash * in_cash, asset * math.exp(-d1 * d1 / 2) / math.sqrt(math.tau)


def _on_one_asset(contract: Forward | Option, state: MarketState) -> Derivatives:
    """Differentiate a forward or a European. It keeps to scalars, as a book holds thousands."""
    years, vol, rate = state.years(contract.expiry), state.vol.item(), state.rate.item()
    dividend, deviation = state.dividend.item(), vol * math.sqrt(years)
    asset = state.spot.item() * math.exp(-dividend * years)
    cash = contract.strike * math.exp(-rate * years)
    if isinstance(contract, Forward):
        delta, lent, bell = asset, -cash, 0.0
    else:
        delta, lent, bell = _exchange(sign(contract.right), asset, cash, deviation)
    gamma = bell / deviation if deviation else 0.0
    theta = dividend * delta + rate * lent - vol * vol * gamma / 2
    return of_one_asset(delta + lent, delta, gamma, theta, bell * math.sqrt(years), -years * lent)


def _geometric(option: GeometricBasket, state: MarketState) -> Derivatives:
    """Apply the chain rule to the one lognormal asset that the basket reduces to."""
    weights, years = np.array(option.weights), state.years(option.expiry)
    asset, vol = (x.item() for x in geometric_asset(weights, years, state))
    cash, deviation = option.strike * math.exp(-state.rate.item() * years), vol * math.sqrt(years)
    held, lent, bell = _exchange(sign(option.right), asset, cash, deviation)
    curvature = held + (bell / deviation if deviation else 0.0)
    delta = held * weights
    gamma = curvature * np.outer(weights, weights) - np.diag(delta)
    value = np.array([held + lent])
    return paid_at_expiry(value, delta[..., np.newaxis], gamma[..., np.newaxis], years, state)
