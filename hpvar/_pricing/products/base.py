"""What hpvar knows of a kind of instrument.

A product wraps an instrument, and inherits from each ability below that it has. Pricers, Greeks,
VaR and XVA ask for abilities, never for types of instrument, and refuse a product that lacks them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.paths import PathPlan, Payoff
from hpvar._finance.conventions import Schedule
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.instruments.baskets import BermudanBasket
from hpvar._finance.instruments.options import Bermudan
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.path_plans import Basket

NOW = 1e-9  # years; a date this near is today


class Product:
    """An instrument, with the facts about it that choose and tune a method."""

    instrument: Instrument

    pays: ClassVar[Literal["never", "at expiry", "on the way"]] = "on the way"
    """When it turns into cash. "at expiry" promises one payoff, of that day's prices alone."""

    is_linear: ClassVar[bool] = False
    """Whether its value is linear in the prices, so that inner paths would only add noise."""

    jumps: ClassVar[bool] = False
    """Whether the cash of a simulated path is discontinuous in the prices."""

    is_black_box: ClassVar[bool] = False
    """Whether the user's own code values it, so that nothing is known of its terms."""

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument

    @property
    def name(self) -> str:
        """What messages call it."""
        return type(self.instrument).__name__

    @property
    def cost(self) -> int:
        """Roughly the work of revaluing it, apart from any inner paths, in normals drawn."""
        return 64 * len(self.instrument._assets)

    @property
    def schedules(self) -> Sequence[Schedule]:
        """The dates on which anything is fixed, paid or decided."""
        return [1]

    @property
    def weights(self) -> FloatArray:
        """The weight of each asset in the basket that it pays on."""
        return np.ones(len(self.instrument._assets))

    @property
    def log_weights(self) -> FloatArray | None:
        """The weights of a sum of log prices, if its value depends on that sum alone."""
        return None

    def may_overflow(self, state: MarketState) -> bool:
        """Tell whether its values have to be checked, which takes a pass over them."""
        return True

    def years(self, state: MarketState) -> float:
        """Return the years left to expiry: zero once that has come, or if there is none."""
        expiry = self.instrument._expiry
        return 0.0 if expiry is None else state.years(expiry)

    def first_date(self, state: MarketState) -> float:
        """Return the years until anything is fixed, paid or decided."""
        if (expiry := self.instrument._expiry) is None:
            return 1.0  # it has no dates, so any time will do
        return min(float(state.times(dates, expiry)[0]) for dates in self.schedules)

    def smoothing(self, state: MarketState) -> float:
        """Return the years of diffusion that smooth its value, by which bumps are sized."""
        return self.years(state)

    def barriers(self, state: MarketState) -> tuple[FloatArray, NDArray[np.bool_]]:
        """Return the barriers that a bump of today's prices must not cross.

        They are relative moves, as ``[barrier, asset]``. The flags tell which lie below.
        """
        none = np.empty((0, len(state.assets)))
        return none, none < 0


class HasFormula(Product, ABC):
    """It has a closed form. Without `HasGreeks`, its Greeks are finite differences of that."""

    @abstractmethod
    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Value one unit in each scenario. With no time left, that is its payoff."""

    @property
    def vanilla(self) -> tuple[float, float] | None:
        """Its sign and strike, if the book kernel can value it.

        The sign is 1 for a European call, −1 for a put, and 0 for a forward or a share.
        """
        return None


class HasGreeks(HasFormula):
    """Its closed form has been differentiated."""

    @abstractmethod
    def derivatives(self, state: MarketState) -> Derivatives:
        """Differentiate one unit, in the one scenario of `state`."""


class OnBasket(Product, ABC):
    """The path kernels can follow what it pays on. A single asset is a basket of one."""

    scale = 1.0
    """What a unit of the cash of its `plan` is worth."""

    @property
    @abstractmethod
    def basket(self) -> Basket:
        """How its prices become one number, and the option on that."""

    def plan(self, state: MarketState, *, bridge: bool) -> PathPlan:
        """Return the plan of its paths, if it is held to the end."""
        times = np.array([self.years(state)])
        return self.basket.plan(Payoff.TERMINAL, state, times, bridge=bridge)


class OnPaths(OnBasket):
    """It leaves its holder no choice, so it is worth the mean of the cash of its `plan`."""

    has_control: ClassVar[bool] = False
    """Whether the option on the geometric mean is a control variate, given positive weights."""


class Exercisable(OnBasket):
    """Its holder may take the payoff of its `basket` early."""

    dates: Schedule | None = None
    """When. None means at any time."""

    @property
    def schedules(self) -> Sequence[Schedule]:
        """The dates of exercise."""
        return [self.dates or 1]

    def times(self, state: MarketState, steps: int = 1) -> FloatArray:
        """Return the years to each date of exercise, or to so many `steps` if it has no dates."""
        assert self.instrument._expiry is not None
        return state.times(self.dates or steps, self.instrument._expiry)


class ExercisableOnDates(Exercisable):
    """It has `dates`, for each of which a rule can be learnt."""

    instrument: Bermudan | BermudanBasket

    def __init__(self, instrument: Bermudan | BermudanBasket) -> None:
        super().__init__(instrument)
        self.dates = instrument.dates


class FixedOnDates(OnPaths):
    """Its prices count on the dates of its first schedule, and not at expiry alone."""

    def smoothing(self, state: MarketState) -> float:
        """Return the geometric mean of the years to its next date and to expiry."""
        if not (years := self.years(state)):
            return years
        assert self.instrument._expiry is not None
        times = state.times(self.schedules[0], self.instrument._expiry)
        return math.sqrt(times[times > 0][0] * years)
