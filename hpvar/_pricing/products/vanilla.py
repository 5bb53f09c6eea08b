"""Calls and puts on one asset, with any style of exercise."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.conventions import sign
from hpvar._finance.instruments.options import Bermudan, Option
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.path_plans import Basket
from hpvar._pricing.products import black_scholes
from hpvar._pricing.products.base import (
    Exercisable,
    ExercisableOnDates,
    HasGreeks,
    KernelTerms,
    OnBasket,
    OnPaths,
)

_SOLVE_AND_LOOK_UP_COST = 256  # in normals drawn
_LONG_DATED = 1.4  # the squared deviations from strike to boundary, once the asymptote fails


class OptionProduct(OnBasket):
    """A call or a put on one asset."""

    instrument: Option

    @property
    def basket(self) -> Basket:
        """The asset itself."""
        return Basket("arithmetic", np.ones(1), sign(self.instrument.right), self.instrument.strike)


class EuropeanProduct(OptionProduct, HasGreeks, OnPaths):
    """An option that is exercised at expiry."""

    pays = "at expiry"

    @property
    def contract(self) -> KernelTerms:
        """Its sign and strike."""
        return KernelTerms(sign(self.instrument.right), self.instrument.strike)

    def may_overflow(self, state: MarketState) -> bool:
        """Tell whether its asset or its strike may: it is worth less than one or the other."""
        strike = self.instrument.strike
        return bool(state.dividend[0] < 0 or self.years(state) > 100 or not 1e-99 < strike < 1e99)

    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Apply the Black–Scholes–Merton formula."""
        return black_scholes.value(black_scholes.terms(self.instrument, state), state, engine)

    def derivatives(self, state: MarketState) -> Derivatives:
        """Differentiate it."""
        return black_scholes.derivatives(*self.contract[:2], self.years(state), state)


class ExercisableOption(OptionProduct, Exercisable):
    """An option with early exercise that a solver in one dimension can value."""

    cost = _SOLVE_AND_LOOK_UP_COST

    @property
    def contract(self) -> KernelTerms | None:
        """Its sign and strike, if it can be exercised at any time."""
        option = self.instrument
        return KernelTerms(sign(option.right), option.strike, True) if self.dates is None else None

    def exercise_distance(self, today: MarketState, value: float, within: float) -> float:
        """Return about the log move into the money that has an American exercised soon.

        It takes no solve, given its `value` today: that exceeds the payoff by a parabola, whose
        curvature is what exercise earns a year over the variance. Near expiry, the boundary comes
        to within a few deviations of the strike, by its asymptote. If exercise earns nothing, the
        move is infinite.
        """
        side, strike = sign(self.instrument.right), self.instrument.strike
        spot, vol, rate, dividend = (
            each.item() for each in (today.spot, today.vol, today.rate, today.dividend)
        )
        deeper = spot * math.exp(side * min(vol * math.sqrt(within), 1.0))
        if (earnings := side * (dividend * deeper - rate * strike)) <= 0 or strike <= 0:
            return math.inf
        distance = vol * math.sqrt(max(value - side * (spot - strike), 0.0) / earnings)
        to_strike, left = side * math.log(strike / spot), self.years(today) - within / 2
        if (carry := side * (dividend - rate)) > 0 and vol * left > 0:
            squared = 2 * math.log(vol / carry) - math.log(8 * math.pi * left)
            distance = min(
                distance, to_strike + vol * math.sqrt(left * np.logaddexp(squared, _LONG_DATED))
            )
        return max(distance, to_strike, 0.0)

    def remaining(self, times: FloatArray) -> "ExercisableOption":
        """Return the option that is left, given the years to its later dates of exercise."""
        dates: dict[str, Any] = {} if self.dates is None else {"dates": times.tolist()}
        return type(self)(replace(self.instrument, expiry=float(times[-1]), **dates))


class BermudanProduct(ExercisableOption, ExercisableOnDates):
    """One that can be exercised on set dates only."""

    instrument: Bermudan
