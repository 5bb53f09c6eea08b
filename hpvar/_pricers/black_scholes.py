"""The Black–Scholes–Merton formula."""

import math
from typing import NamedTuple


class Expansion(NamedTuple):
    """A value, its derivatives in the spot, and its change per year as time passes."""

    value: float
    delta: float
    gamma: float
    theta: float


def european(
    sign: int, spot: float, strike: float, years: float, vol: float, rate: float, dividend: float
) -> Expansion:
    """Value a call (`sign` 1) or a put (`sign` −1).

    With no variance left the option is a forward or nothing. At the strike it is taken as half
    of each, since the kink there has no gamma.
    """
    carry = math.exp(-dividend * years)
    asset, cash = spot * carry, strike * math.exp(-rate * years)
    moneyness = math.log(spot) - math.log(strike) + (rate - dividend) * years
    if deviation := vol * math.sqrt(years):
        d1 = moneyness / deviation + deviation / 2
        gamma = carry * math.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi) / spot / deviation
    else:
        d1, gamma = math.copysign(math.inf, moneyness) if moneyness else 0.0, 0.0
    in_asset, in_cash = (
        sign * math.erfc(-sign * d / math.sqrt(2)) / 2 for d in (d1, d1 - deviation)
    )
    theta = (
        dividend * asset * in_asset - rate * cash * in_cash - vol * vol * spot * spot * gamma / 2
    )
    return Expansion(asset * in_asset - cash * in_cash, carry * in_asset, gamma, theta)
