"""Calls and puts on one asset, with any style of exercise."""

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
    OnBasket,
    OnPaths,
)

_SOLVE_AND_LOOK_UP_COST = 256  # in normals drawn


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
    def vanilla(self) -> tuple[float, float]:
        """Its sign and strike."""
        return sign(self.instrument.right), self.instrument.strike

    def may_overflow(self, state: MarketState) -> bool:
        """Tell whether its asset or its strike may: it is worth less than one or the other."""
        strike = self.instrument.strike
        return bool(state.dividend[0] < 0 or self.years(state) > 100 or not 1e-99 < strike < 1e99)

    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Apply the Black–Scholes–Merton formula."""
        return black_scholes.value(black_scholes.terms(self.instrument, state), state, engine)

    def derivatives(self, state: MarketState) -> Derivatives:
        """Differentiate it."""
        return black_scholes.derivatives(*self.vanilla, self.years(state), state)


class ExercisableOption(OptionProduct, Exercisable):
    """An option with early exercise that a solver in one dimension can value."""

    cost = _SOLVE_AND_LOOK_UP_COST

    def remaining(self, times: FloatArray) -> "ExercisableOption":
        """Return the option that is left, given the years to its later dates of exercise."""
        dates: dict[str, Any] = {} if self.dates is None else {"dates": times.tolist()}
        return type(self)(replace(self.instrument, expiry=float(times[-1]), **dates))


class BermudanProduct(ExercisableOption, ExercisableOnDates):
    """One that can be exercised on set dates only."""

    instrument: Bermudan
