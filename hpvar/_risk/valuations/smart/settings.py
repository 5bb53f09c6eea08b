"""The settings of Smart Monte Carlo."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine
from hpvar._finance.moves import Moves
from hpvar._finance.scenarios import Scenarios
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._risk.valuations.base import PilotScenarios, Scouted
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.positions import RepricedPosition
from hpvar._risk.valuations.settings import Repricing
from hpvar._risk.valuations.smart import interpolators

STRATEGIES = ("adaptive", "paper")
_CALLS_PER_FACTOR, _MOST_CALLS, _MOST_DIMENSIONS = 24, 500, 3


@public
@dataclass(frozen=True)
class Smart(Repricing):
    """Settings for pricing each costly deal at a few scouts, and interpolating the rest.

    Instruments with a closed form are still revalued in full. See ``docs/smart.md``.

    Parameters
    ----------
    budget : int, optional
        The most calls to each deal's pricer, today's value among them: from 6 to 500. By default 24
        for each of its first three factors, and 4 for each further one.
    tolerance : float
        Stop once the estimated errors of VaR and ES are this share of them. 0 spends the budget.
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
    >>> deal = hv.Custom(["A"], lambda market: math.sqrt(market.spot["A"]))
    >>> market = hv.Market({"A": 100.0}, vol=0.25)
    >>> result = hv.var(hv.BookLoss(hv.Book([(10, deal)]), market, valuation=hv.Smart(budget=20)))
    >>> round(result.var, 2), result.pricer_calls["1"] <= 20
    (5.63, True)
    """

    budget: int | None = None
    tolerance: float = 1e-3
    strategy: str = "adaptive"
    dimensions: int = _MOST_DIMENSIONS
    interpolator: str = "auto"
    scouts: Scenarios | None = field(default=None, repr=False)

    name = "smart"
    _todays_work = 2**28  # which every scout takes again

    def __post_init__(self) -> None:
        if self.budget is not None:
            budget = checks.integer("budget", self.budget, 6, _MOST_CALLS)
            object.__setattr__(self, "budget", budget)
        object.__setattr__(self, "tolerance", checks.within("tolerance", self.tolerance, 0, 0.5))
        dimensions = checks.integer("dimensions", self.dimensions, 1, _MOST_DIMENSIONS)
        object.__setattr__(self, "dimensions", dimensions)
        checks.choice("strategy", self.strategy, STRATEGIES)
        checks.choice("interpolator", self.interpolator, ("auto", *interpolators.NAMES))
        if self.scouts is not None:
            checks.instance("scouts", self.scouts, Scenarios, "hv.Scenarios")

    def _budget(self, factors: int) -> int:
        most = min(factors, _MOST_DIMENSIONS)
        return self.budget or min(_CALLS_PER_FACTOR * most + 4 * (factors - most), _MOST_CALLS)

    @property
    def _dimensions(self) -> int:
        return 1 if self.strategy == "paper" else self.dimensions

    @property
    def _interpolators(self) -> tuple[str, ...]:
        if self.interpolator != "auto":
            return (self.interpolator,)
        return ("cauchy",) if self.strategy == "paper" else interpolators.NAMES

    def _extra_scouts(self, deal: RepricedPosition, layout: Moves) -> FloatArray:
        """Return the user's scouts as moves of the factors that the scenarios have."""
        if self.scouts is None:
            return np.empty((0, 0))
        return layout.table_to(
            MarketState.of(deal.instrument, deal.market, self.scouts), deal.today
        )

    def _fitted(self, valuation: BookValuation, design: PilotScenarios) -> BookValuation:
        from hpvar._risk.valuations.smart.fitting import Fitting
        from hpvar._risk.valuations.smart.position import InterpolatedPosition

        costly = {
            place: deal
            for place, deal in enumerate(valuation.deals)
            if isinstance(deal, RepricedPosition) and not isinstance(deal.pricer, ClosedForm)
        }
        names = [*self.scouts.spot, *self.scouts.vol] if self.scouts else valuation.factors
        if not set(names) & set(valuation.factors) and self.scouts and self.scouts.rate is None:
            raise InputError("The scouts move none of the book's assets: check their names.")
        if not costly:
            warn(
                "Every position has a closed form, so the valuation 'smart' revalues them in full."
            )
        with host_engine(work=2**30) as engine:
            rest = valuation.without(costly).losses(engine, design.moves).total
            fitting = Fitting(self, design, rest, engine)
            for place, deal in costly.items():
                fitting.add(deal, design.moves.of_assets(valuation.assets[place]))
            fitting.run()
        figures, errors = fitting.errors()
        share = (errors[:, 0] / np.maximum(np.abs(figures[:, 0]), 1e-300)).max()
        if self.tolerance and share > self.tolerance:
            warn(
                f"The budget of pricer calls ran out with VaR's interpolation error at about "
                f"{share:.2%}, above the tolerance of {self.tolerance:.2%}: raise the budget."
            )
        deals = list(valuation.deals)
        for place, scouting in zip(costly, fitting.deals, strict=True):
            deals[place] = InterpolatedPosition.of(scouting)
        calls: Counter[str] = Counter()
        for scouting in fitting.deals:
            calls[scouting.box.deal.name] += scouting.box.calls
        at_var = design.moves.take(fitting.at_var()).as_scenarios(valuation.deals[0].market)
        return replace(valuation, deals=deals, scouted=Scouted(errors, dict(calls), at_var))
