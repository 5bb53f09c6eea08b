"""The Black–Scholes–Merton formula, and its Greeks."""

import math

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.option import OptionTerms
from hpvar._finance.conventions import discount, sign
from hpvar._finance.instruments.options import Option
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives, of_one_asset


def terms(option: Option, state: MarketState) -> OptionTerms:
    """Return the terms of the European that has the right, strike and expiry of an option."""
    years = state.years(option.expiry)
    return OptionTerms(sign(option.right), option.strike, years, state.dividend[0])


def value(option: OptionTerms, state: MarketState, engine: Engine) -> FloatArray:
    """Value an option on one asset, in each scenario."""
    return engine.option_values(option, state.spot[:, 0], state.vol[:, 0], state.rate)


def replication(
    side: float, asset: float, cash: float, deviation: float
) -> tuple[float, float, float]:
    """Split a call (`side` 1) or a put (−1) into the asset and the cash that replicate it.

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


def derivatives(side: float, strike: float, years: float, state: MarketState) -> Derivatives:
    """Differentiate a call (`side` 1), a put (−1) or a forward (0).

    It keeps to scalars, as a book holds thousands.
    """
    vol, rate, dividend = state.vol.item(), state.rate.item(), state.dividend.item()
    asset = state.spot.item() * float(discount(dividend, years))
    cash, deviation = strike * float(discount(rate, years)), vol * math.sqrt(years)
    delta, lent, bell = replication(side, asset, cash, deviation) if side else (asset, -cash, 0.0)
    gamma = bell / deviation if deviation else 0.0
    theta = dividend * delta + rate * lent - vol * vol * gamma / 2
    return of_one_asset(delta + lent, delta, gamma, theta, bell * math.sqrt(years), -years * lent)
