"""A book whose costly positions are interpolated anew for each call."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields, replace
from typing import Self

from hpvar._base.errors import InputError, warn
from hpvar._compute.backends import host_engine
from hpvar._finance.scenarios import Scenarios
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._risk.valuations import budget, unseen
from hpvar._risk.valuations.base import Interpolation, PilotScenarios, Valuation
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.positions import RepricedPosition
from hpvar._risk.valuations.smart.plan import ScoutingPlan

_LOOK_UP_COST = 256  # in normals drawn


@dataclass(frozen=True, eq=False, kw_only=True)
class SmartValuation(BookValuation):
    """Until it is `fitted`, it reprices every position."""

    plan: ScoutingPlan
    _attribution_warning: str | None = None
    _latest: dict[Hashable, BookValuation] = field(default_factory=dict)

    @classmethod
    def of(cls, repriced: BookValuation, plan: ScoutingPlan) -> Self:
        """Take over the positions of a book that has been valued today."""
        return cls(**{f.name: getattr(repriced, f.name) for f in fields(repriced)}, plan=plan)

    @property
    def affordable_trials(self) -> int:
        """The scenarios of a call that names no number."""
        return budget.affordable_outer(_LOOK_UP_COST * len(self.others), 0, None)

    @property
    def costly(self) -> dict[int, RepricedPosition]:
        """The positions to interpolate, by their places."""
        return {
            place: position
            for place, position in enumerate(self.positions)
            if isinstance(position, RepricedPosition)
            and not isinstance(position.pricer, ClosedForm)
        }

    def fitted(self, pilot: Callable[[Valuation], PilotScenarios], key: Hashable) -> BookValuation:
        """Interpolate the costly positions, unless the last call did so on the same scenarios."""
        if self.interpolation:
            return self
        if (found := self._latest.get(key)) is None:
            found = self._interpolated(pilot(self.without(self.others)))
            self._latest.clear()
            self._latest[key] = found
        return found

    def warn_before_attribution(self) -> None:
        """Warn if the fit is too rough for the parts of the loss."""
        if self._attribution_warning:
            warn(self._attribution_warning)

    def _interpolated(self, given: PilotScenarios) -> BookValuation:
        from hpvar._risk.valuations.smart.fitting import Fitting
        from hpvar._risk.valuations.smart.pilot import Pilot
        from hpvar._risk.valuations.smart.position import InterpolatedPosition

        costly, today = self.costly, MarketState.of_market(self.positions[0].market)
        if self.plan.scouts and not today.factors.rows(self.plan.scouts._levels):
            raise InputError("The scouts move none of the book's assets: check their names.")
        if not costly:
            warn(
                "Every position has a closed form, so the valuation 'smart' revalues them in full."
            )
        pilot = Pilot.of(given, map(self.rows, costly))
        with host_engine(work=2**30) as engine:
            rest = self.without(costly).losses(engine, pilot.moves).total
            fitting = Fitting(self.plan, pilot, rest, engine)
            for position in costly.values():
                fitting.add(position)
            accuracy = fitting.run()
        for message in accuracy.warnings(self.plan.tolerance):
            warn(message)
        unseen.warn_of_breaks(fitting.breaking_early)
        positions, calls = list(self.positions), Counter[str]()
        for place, scouting in zip(costly, fitting.positions, strict=True):
            positions[place] = InterpolatedPosition.of(scouting)
            calls[positions[place].name] += scouting.box.calls
        at_var = Scenarios._of(pilot.moves.take(accuracy.at_var).levels(today.levels))
        return replace(
            self,
            positions=positions,
            interpolation=Interpolation(accuracy.reported(), dict(calls), at_var),
            _attribution_warning=accuracy.attribution_warning(),
            _latest={},
        )
