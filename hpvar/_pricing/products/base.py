"""What hpvar knows of a kind of instrument.

A product wraps an instrument, and inherits from each ability below that it has. Pricers, Greeks,
VaR and XVA ask for abilities, never for types of instrument, and refuse a product that lacks them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs import payoffs
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import PathPlan, Payoff
from hpvar._finance.conventions import NOW, Schedule
from hpvar._finance.horizon import Horizon
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.instruments.baskets import BermudanBasket
from hpvar._finance.instruments.options import Bermudan
from hpvar._finance.path import Path
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.path_plans import Basket, scenarios
from hpvar._pricing.values import Values

_REACH = 6.0  # deviations: a barrier further off is touched on two paths in a billion

Valuing = Callable[["Product", MarketState], Values]
"""Values a product in some markets, by the pricer of the position."""


class KernelTerms(NamedTuple):
    """A call (a `sign` of 1), a put (−1), or a share or a forward (0), on one asset.

    A barrier is below if its `side` is 1, and above if that is −1.
    """

    sign: float
    strike: float
    is_american: bool = False
    barrier: float = 0.0
    side: float = 0.0
    knocks_in: bool = False
    rebate: float = 0.0
    breached: bool = False


class LognormalOption(NamedTuple):
    """So many `units` of an option on one asset, whose log moves by a product's `log_weights`."""

    units: float
    terms: OptionTerms
    spot: float
    vol: float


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
        return 64 * max(len(self.instrument._assets), 1)

    @property
    def contract(self) -> KernelTerms | None:
        """Its terms, if the book kernel can value it."""
        return None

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

    def lognormal_option(self, state: MarketState) -> LognormalOption | None:
        """Return what its formula comes to in one market, if that is such an option."""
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

    def dates_within(self, today: MarketState, horizon: Horizon) -> FloatArray:
        """Return the years to those of its dates that come by the end of a horizon, ascending."""
        expiry = self.instrument._expiry
        if expiry is None:
            return np.empty(0)
        times = np.unique(np.concatenate([today.times(dates, expiry) for dates in self.schedules]))
        return times[horizon.comes(times, expiry)]

    def watched_side(self, today: MarketState) -> int:
        """Return 1 if a barrier below is watched at all times, −1 for one above, or else 0."""
        return 0

    def path_matters(self, today: MarketState, horizon: Horizon) -> bool:
        """Tell whether it has a date before the end of a horizon, or a barrier within reach."""
        expiry, dates = self.instrument._expiry, self.dates_within(today, horizon)
        if len(dates) and horizon.share(dates[0], expiry) < 1:
            return True
        if not self.watched_side(today):
            return False
        deviation = today.market._price_vol[today.assets[0]] * math.sqrt(horizon.years)
        return bool((np.abs(np.log1p(self.barriers(today)[0])) < _REACH * deviation).any())

    def follow(self, path: Path, value: Valuing) -> Values:
        """Return what one unit has paid along a path, with the value of what is left at its end.

        It may read the prices of `dates_within`, and the extreme on its `watched_side`.
        """
        return value(self, self._last(path))

    def _last(self, path: Path) -> MarketState:
        """Return the markets at its expiry, or at the end of the path if that is sooner."""
        years = self.years(path.today)
        expires = self.instrument._expiry is not None and path.reaches(years)
        return path.on(years) if expires else path.end


class HasFormula(Product, ABC):
    """It has a closed form. Without `HasGreeks`, its Greeks are finite differences of that."""

    @abstractmethod
    def value(self, state: MarketState, engine: Engine) -> FloatArray:
        """Value one unit in each scenario. With no time left, that is its payoff."""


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

    def follow(self, path: Path, value: Valuing) -> Values:
        """Settle each date of its plan that comes, and value what is left where it is alive."""
        if not len(self.dates_within(path.today, path.horizon)):
            return value(self, path.end)
        plan, size = self.plan(path.today, bridge=False), len(path.moves)
        cash, mark, alive = np.zeros(size), np.full(size, plan.mark), np.ones(size, dtype=bool)
        start = scenarios(plan, path.today)
        for date, years in enumerate(plan.times.tolist()):
            if not path.reaches(years):
                left = replace(path.end, settled=True)
                return self._value_left(left, mark, alive, value).plus(self.scale * cash)
            now = payoffs.at_nodes(plan, start, np.log(path.prices(years) / path.today.spot).T)
            paid, mark, alive = payoffs.settle(plan, date, now, mark, alive)
            cash += paid
        return Values(self.scale * cash)

    def _value_left(
        self, state: MarketState, mark: FloatArray, alive: NDArray[np.bool_], value: Valuing
    ) -> Values:
        """Value its later dates, given the `PathPlan.mark` that each scenario has reached."""
        return value_where(alive, self, state, value)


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

    def follow(self, path: Path, value: Valuing) -> Values:
        """Exercise it on the first date on which that pays more than holding on."""
        basket, expiry = self.basket, self.years(path.today)
        cash, alive = np.zeros(len(path.moves)), np.ones(len(path.moves), dtype=bool)
        for years in self.dates_within(path.today, path.horizon).tolist():
            state = replace(path.on(years), settled=True)
            payoff = alive * np.maximum(basket.sign * (basket.value(state.spot) - basket.strike), 0)
            if years > expiry - NOW:
                return Values(cash + payoff)
            exercised = payoff > value_where(payoff > 0, self, state, value).value
            cash, alive = cash + exercised * payoff, alive & ~exercised
        left = replace(path.end, settled=path.horizon.ages)
        return value_where(alive, self, left, value).plus(cash)


class FixedOnDates(OnPaths):
    """Its prices count on the dates of its first schedule, and not at expiry alone."""

    def smoothing(self, state: MarketState) -> float:
        """Return the geometric mean of the years to its next date and to expiry."""
        if not (years := self.years(state)):
            return years
        assert self.instrument._expiry is not None
        times = state.times(self.schedules[0], self.instrument._expiry)
        return math.sqrt(times[times > 0][0] * years)


def value_where(
    wanted: NDArray[np.bool_], product: Product, state: MarketState, value: Valuing
) -> Values:
    """Value a product in the wanted scenarios, and give the others zero."""
    if not len(rows := np.flatnonzero(wanted)):
        return Values(np.zeros(len(state)))
    return value(product, state.take(rows)).spread_over(rows, len(state))
