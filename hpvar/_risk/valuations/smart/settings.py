"""The settings of Smart Monte Carlo."""

from dataclasses import dataclass, field

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._finance.book import Book
from hpvar._finance.horizon import Horizon
from hpvar._finance.market import Market
from hpvar._finance.scenarios import Scenarios
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.settings import Repricing
from hpvar._risk.valuations.smart import interpolators
from hpvar._risk.valuations.smart.plan import MOST_CALLS, MOST_DIMENSIONS, ScoutingPlan
from hpvar._risk.valuations.smart.valuation import SmartValuation
from hpvar._risk.valuations.unseen import warn_of_unseen_paths

STRATEGIES = ("adaptive", "paper")


@public
@dataclass(frozen=True)
class Smart(Repricing):
    """Settings for pricing each costly position at a few scouts, and interpolating.

    Instruments with a closed form are still revalued in full. See ``docs/smart.md``.

    Parameters
    ----------
    budget : int, optional
        The most calls to each position's pricer, today's value among them: from 6 to 500. By
        default 24 for each of its first three factors, and 4 for each further one.
    tolerance : float
        Stop once the estimated errors of VaR and ES are this share of them. 0 spends the budget.
        So does a position that has a jump, or whose value is flat or straight in the prices.
    strategy : {"adaptive", "paper"}
        "paper" is that of Dash and Zhang: evenly spaced scouts in the one most important factor,
        the Cauchy interpolator, and ordinary Greeks for the other factors.
    dimensions : int
        The most factors to interpolate in, from 1 to 3.
    interpolator : {"auto", "chebyshev", "monotone", "cauchy"}
        "auto" takes whichever has the least leave-one-out error.
    scouts : Scenarios, optional
        Further markets to price in, such as stress tests. They count against the budget.

    Examples
    --------
    >>> import math
    >>> root = hv.Custom(["A"], lambda market: math.sqrt(market.spot["A"]))
    >>> market = hv.Market({"A": 100.0}, vol=0.25)
    >>> result = hv.var(hv.BookLoss(hv.Book([(10, root)]), market, valuation=hv.Smart(budget=20)))
    >>> round(result.var, 2), result.pricer_calls["1"] <= 20
    (5.63, True)
    """

    budget: int | None = None
    tolerance: float = 1e-3
    strategy: str = "adaptive"
    dimensions: int = MOST_DIMENSIONS
    interpolator: str = "auto"
    scouts: Scenarios | None = field(default=None, repr=False)

    name = "smart"
    _has_tables = False
    _todays_work = 2**28  # which every scout takes again

    def __post_init__(self) -> None:
        if self.budget is not None:
            budget = checks.integer("budget", self.budget, 6, MOST_CALLS)
            object.__setattr__(self, "budget", budget)
        object.__setattr__(self, "tolerance", checks.within("tolerance", self.tolerance, 0, 0.5))
        dimensions = checks.integer("dimensions", self.dimensions, 1, MOST_DIMENSIONS)
        object.__setattr__(self, "dimensions", dimensions)
        checks.choice("strategy", self.strategy, STRATEGIES)
        checks.choice("interpolator", self.interpolator, ("auto", *interpolators.NAMES))
        if self.scouts is not None:
            checks.instance("scouts", self.scouts, Scenarios, "hv.Scenarios")

    def _warn(self, valuation: BookValuation) -> None:
        assert isinstance(valuation, SmartValuation)
        warn_of_unseen_paths(valuation.costly.values(), "The valuation 'smart'")

    def _valuation(self, book: Book, market: Market, horizon: Horizon) -> SmartValuation:
        paper = self.strategy == "paper"
        names: tuple[str, ...] = (self.interpolator,)
        if self.interpolator == "auto":
            names = ("cauchy",) if paper else interpolators.NAMES
        dimensions = 1 if paper else self.dimensions
        plan = ScoutingPlan(self.budget, self.tolerance, paper, dimensions, names, self.scouts)
        return SmartValuation.of(super()._valuation(book, market, horizon), plan)
