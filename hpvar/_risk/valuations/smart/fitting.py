"""Decides where the deals of a book are priced, until its VaR is known well enough."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hpvar._base import progress
from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.moves import Moves
from hpvar._risk import tail
from hpvar._risk.valuations.base import PilotScenarios
from hpvar._risk.valuations.positions import RepricedPosition
from hpvar._risk.valuations.smart.black_box import BlackBox
from hpvar._risk.valuations.smart.reduction import reduced
from hpvar._risk.valuations.smart.scouting import Scouting

if TYPE_CHECKING:
    from hpvar._risk.valuations.smart.settings import Smart

_IN_TAIL, _ELSEWHERE = 0.1, 0.005  # the bearing of a scenario, where one at VaR has 1
_BAND = 0.03  # of the distance from the median to VaR: the least width of its neighbourhood
_LEAST_SCOUTS = 8  # for each coordinate, before the errors are believed


class Fitting:
    """The deals, with the losses `rest` of the positions that need no scouts."""

    def __init__(
        self, settings: Smart, design: PilotScenarios, rest: FloatArray, engine: Engine
    ) -> None:
        self._settings, self._design, self._rest, self._engine = settings, design, rest, engine
        self.deals: list[Scouting] = []
        self._budgets: list[int] = []
        self._bearing = np.ones(len(rest))

    def add(self, deal: RepricedPosition, moves: Moves) -> None:
        """Find the factors that matter to a deal, and send its first scouts."""
        settings, box = self._settings, BlackBox(deal, moves, self._engine)
        budget, paper = settings._budget(moves.table.shape[1]), settings.strategy == "paper"
        reduction = reduced(box, moves.table, settings._dimensions, budget, local=paper)
        scouting = Scouting(
            box, reduction, moves, settings._interpolators, self._engine, final=self._design.final
        )
        for point in settings._extra_scouts(deal, moves):
            if not scouting.is_near(point):
                warn("A scout far beyond every scenario would spoil the fit, so it is left out.")
                continue
            box.price(point)
            if box.calls > budget - 2:
                raise InputError(
                    f"The scouts that were given use up the budget of position {deal.name!r}: "
                    "give fewer, or raise the budget."
                )
        if paper:
            axis, ends = reduction.axes[0], (scouting.places.min(), scouting.places.max())
            for place in np.linspace(*ends, budget - box.calls):
                box.price(place * axis / (axis @ axis))
        else:
            first = min(
                box.calls + 3 + 2 * scouting.dimensions, max(budget // 2 + 1, box.calls + 2)
            )
            while box.calls < min(first, budget) and not scouting.priced.all():
                scouting.visit(scouting.farthest())
        scouting.refit(self._bearing, flat_only=paper)
        self.deals.append(scouting)
        self._budgets.append(box.calls if paper else budget)

    def _book(self) -> tuple[FloatArray, FloatArray]:
        """Return the book's loss in each scenario, and its error."""
        losses = self._rest + sum(
            d.box.deal.quantity * (d.box.deal.value - d.values) for d in self.deals
        )
        return losses, np.hypot.reduce(
            [0 * losses, *(d.box.deal.quantity * d.errors for d in self.deals)]
        )

    def _levels(self, losses: FloatArray) -> list[float]:
        count = len(losses)
        shares = [
            np.mean(losses <= x).clip(1 / count, 1 - 1 / count) for x in self._design.thresholds
        ]
        return [*self._design.confidences, *map(float, shares)]

    def at_var(self) -> IntArray:
        """Return the scenario that is the quantile at each level."""
        losses, _ = self._book()
        ranks = [tail.rank(len(losses), level) for level in self._levels(losses)]
        return np.argsort(losses, kind="stable")[ranks]

    def errors(self) -> FloatArray:
        """Return VaR and ES, and what the errors could move each by, as ``[2, level, 2]``."""
        losses, errors = self._book()
        levels, count = self._levels(losses), len(losses)

        def figures(ordered: FloatArray) -> Iterator[tuple[float, float]]:
            for level in levels:
                # Other scenarios than these will fall between the scouts.
                at, reach = (
                    tail.rank(count, level),
                    0 if self._design.final else tail.reach(count, level),
                )
                near = ordered[max(at - reach, 0) : at + reach + 1]
                yield float(near.mean()), tail.of_sorted(ordered, level)[1]

        middle, *shifted = (np.array([*figures(np.sort(losses + s * errors))]) for s in (0, -1, 1))
        return np.array([middle, np.abs(np.array(shifted) - middle).max(axis=0)])

    def run(self) -> None:
        """Add scouts until the tolerance is met or the budgets are spent."""
        checks = np.zeros(len(self.deals), dtype=int)
        while True:
            losses, errors = self._book()
            levels, (figures, misses) = self._levels(losses), self.errors()
            at_var = self.at_var()
            self._bearing = _bearing(losses, errors, figures[:, 0], misses[:, 0])
            allowed = self._settings.tolerance * np.abs(figures)
            met, moved = bool(self._settings.tolerance and (misses <= allowed).all()), False
            for i, (deal, budget) in enumerate(zip(self.deals, self._budgets, strict=True)):
                left = budget - deal.box.calls
                if left <= 0 or deal.priced.all():
                    continue
                unsure = len(deal.box.values) < _LEAST_SCOUTS * deal.dimensions
                effect = abs(deal.box.deal.quantity) * (deal.errors * self._bearing).max()
                matters = not met and effect >= allowed.min() / (4 * math.sqrt(len(self.deals)))
                due = [int(s) for s in at_var if not deal.priced[s]]
                if deal.noisy or (not self._design.final and checks[i] >= 2 * len(levels)):
                    due = []
                reserve = min(len(levels) + 1, budget // 3)
                can_tell = left > reserve and (not unsure or left == reserve + 1)
                if deal.noisy is None and can_tell and deal.looks_noisy():
                    deal.test_for_noise()
                elif due and (left <= reserve or not (matters or unsure)):
                    deal.visit(due[0])
                    checks[i] += 1
                elif met and unsure:
                    deal.visit(deal.farthest())
                elif matters or unsure:
                    deal.visit(deal.most_useful(self._bearing, min(min(c, 1 - c) for c in levels)))
                else:
                    continue
                deal.refit(self._bearing)
                moved = True
            progress.report("scout", sum(d.box.calls for d in self.deals), sum(self._budgets))
            if not moved:
                return


def _bearing(
    losses: FloatArray, errors: FloatArray, var: FloatArray, misses: FloatArray
) -> FloatArray:
    """Return how far an error in each scenario could reach VaR or ES."""
    least = _BAND * np.abs(var - np.median(losses)) + misses + 1e-300
    apart = np.minimum(np.abs(losses[:, np.newaxis] - var) / (errors[:, np.newaxis] + least), 30.0)
    return np.asarray(
        np.exp(-(apart**2) / 2).max(axis=1) + _IN_TAIL * (losses > var.min()) + _ELSEWHERE
    )
