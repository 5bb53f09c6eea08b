"""The Greeks of a barrier option, by carrying derivatives through its formula."""

import math
from typing import Any

import numpy as np

from hpvar._compute.inputs.option import OptionTerms
from hpvar._finance.instruments.options import Barrier
from hpvar._finance.state import MarketState
from hpvar._pricing.greeks.derivatives import Derivatives, of_one_asset, theta_of
from hpvar._pricing.greeks.jet import Jet
from hpvar._pricing.pricers.closed_form import barrier_terms

_LEAST_DEVIATION = 1e-9  # of the log price at expiry; with less, the path is taken as certain


def is_european(option: Barrier, state: MarketState) -> bool:
    """Tell whether the option is sure to pay as a European does."""
    return _touches(option, state) == option._knocks_in


def derivatives(option: Barrier, state: MarketState) -> Derivatives:
    """Differentiate an option for which `is_european` is false."""
    if option.breached or _beyond(option, state, 0.0):
        return of_one_asset(0.0 if option.breached else option.rebate)
    years, dividend = state.years(option.expiry), state.dividend.item()
    by_spot, by_vol, by_rate = np.eye(3)
    spot: Any = Jet(state.spot.item(), state.spot.item() * by_spot)
    vol: Any = Jet(state.vol.item(), by_vol)
    rate: Any = Jet(state.rate.item(), by_rate)

    touches = _touches(option, state)
    if touches is None:
        found = _formula(barrier_terms(option, state), spot, vol, rate)
    else:  # only the rebate is left, and its date is known
        wait = np.log(option.barrier / spot) / (rate - dividend) if touches else years
        found = option.rebate * np.exp(-rate * wait)
    jet = Jet.of(found)
    delta, vega, rho = np.broadcast_to(jet.gradient, 3)
    rest = of_one_asset(float(jet.value), delta, jet.curvature, vega=vega, rho=rho)
    return rest._replace(theta=theta_of(rest.value, rest.delta, rest.gamma, state))


def _beyond(option: Barrier, state: MarketState, years: float) -> bool:
    """Tell whether the forward for a date is at or beyond the barrier."""
    forward = state.spot.item() * math.exp((state.rate - state.dividend).item() * years)
    return option._is_touched_at(forward)


def _touches(option: Barrier, state: MarketState) -> bool | None:
    """Tell whether the barrier is touched by expiry, or return None if that is uncertain."""
    if option.breached or _beyond(option, state, 0.0):
        return True
    years = state.years(option.expiry)
    certain = state.vol.item() * math.sqrt(years) < _LEAST_DEVIATION
    return _beyond(option, state, years) if certain else None


def _formula(terms: OptionTerms, spot: Any, vol: Any, rate: Any) -> Any:
    from hpvar._compute.inputs import formulas  # which imports SciPy

    # A rebate at the touch is an even function of the root of this. It is smooth at zero but the
    # root is not, so step aside.
    variance = vol.value**2
    radicand = (rate.value - terms.dividend - variance / 2) ** 2 + 2 * rate.value * variance
    if terms.rebate and abs(radicand) < 1e-12 * variance**2:
        rate = rate + 1e-10 * variance
    return formulas.values(terms, spot, vol, rate)
