"""Barrier options, whose Greeks come from carrying derivatives through their formula."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.option import OptionTerms
from hpvar._finance.conventions import discount, sign
from hpvar._finance.instruments.options import Barrier
from hpvar._finance.path import Path
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives, of_one_asset, theta_of
from hpvar._pricing.products import black_scholes
from hpvar._pricing.products.base import HasGreeks, KernelTerms, Valuing
from hpvar._pricing.products.jet import Jet
from hpvar._pricing.values import Values

_LEAST_DEVIATION = 1e-9  # of the log price at expiry; with less, the path is taken as certain


class BarrierProduct(HasGreeks):
    """A European that a touch of a barrier starts or ends."""

    instrument: Barrier

    @property
    def contract(self) -> KernelTerms:
        """Its terms. A rebate has been paid if it was knocked out before today."""
        o = self.instrument
        barrier = o.barrier, o._side, o._knocks_in, 0.0 if o.breached else o.rebate, o.breached
        return KernelTerms(sign(o.right), o.strike, False, *barrier)

    def barriers(self, state: MarketState) -> tuple[FloatArray, NDArray[np.bool_]]:
        """Return its barrier, while that is live. A price at it is beyond."""
        if self.instrument.breached:
            return super().barriers(state)
        gaps = self.instrument.barrier / state.spot - 1
        return gaps, gaps < 0 if self.instrument._side > 0 else gaps <= 0

    def watched_side(self, today: MarketState) -> int:
        """Return the side of its barrier, until that is touched."""
        option = self.instrument
        return 0 if option.breached or _beyond(option, today, 0.0) else int(option._side)

    def follow(self, path: Path, value: Valuing) -> Values:
        """Value it as touched wherever the path reaches its barrier before it expires."""
        option, last = self.instrument, self._last(path)
        untouched = value(self, last)
        if option.breached:
            return untouched
        extreme = path.prices(self.years(path.today), int(option._side))[:, 0]
        touched: Any = option.rebate
        if option._knocks_in:
            touched = value(type(self)(replace(option, breached=True)), last).value
        return Values(
            np.where(option._side * (option.barrier - extreme) >= 0, touched, untouched.value)
        )

    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Value it in each scenario. A touch at today's price stands, once time has passed."""
        option = self.instrument
        if not (option.breached or (state.is_later and option._is_touched_at(state.today.item()))):
            return black_scholes.value(_live_terms(option, state), state, engine)
        if option._knocks_in:
            return black_scholes.value(black_scholes.terms(option, state), state, engine)
        return np.full(len(state), 0.0 if option.breached else option.rebate)

    def derivatives(self, state: MarketState) -> Derivatives:
        """Differentiate one unit."""
        option, years = self.instrument, self.years(state)
        touches = _touches(option, state)
        if touches == option._knocks_in:  # it is sure to pay as a European does
            return black_scholes.derivatives(sign(option.right), option.strike, years, state)
        if option.breached or _beyond(option, state, 0.0):
            return of_one_asset(0.0 if option.breached else option.rebate)
        by_spot, by_vol, by_rate = np.eye(3)
        spot: Any = Jet(state.spot.item(), state.spot.item() * by_spot)
        vol: Any = Jet(state.vol.item(), by_vol)
        rate: Any = Jet(state.rate.item(), by_rate)
        if touches is None:
            found = _formula(_live_terms(option, state), spot, vol, rate)
        else:  # only the rebate is left, and its date is known
            growth = rate - state.dividend.item()
            wait = np.log(option.barrier / spot) / growth if touches else years
            found = option.rebate * discount(rate, wait)
        jet = Jet.of(found)
        delta, vega, rho = np.broadcast_to(jet.gradient, 3)
        rest = of_one_asset(float(jet.value), delta, jet.curvature, vega=vega, rho=rho)
        return rest._replace(theta=theta_of(rest.value, rest.delta, rest.gamma, state))


def _live_terms(option: Barrier, state: MarketState) -> OptionTerms:
    return black_scholes.terms(option, state)._replace(
        barrier=option.barrier, side=option._side, knocks_in=option._knocks_in, rebate=option.rebate
    )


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
