"""Decides where the positions of a book are priced, until its VaR is known well enough."""

import math
from collections.abc import Iterator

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
from hpvar._risk.valuations.smart.plan import ScoutingPlan
from hpvar._risk.valuations.smart.reduction import reduced
from hpvar._risk.valuations.smart.scouting import Scouting

_IN_TAIL, _ELSEWHERE = 0.1, 0.005  # the bearing of a scenario, where one at VaR has 1
_BAND = 0.03  # of the distance from the median to VaR: the least width of its neighbourhood
_LEAST_SCOUTS = 8  # for each coordinate, before the errors are believed


class Fitting:
    """The costly positions of a book. `rest` is the loss of the others in each pilot scenario."""

    def __init__(
        self, plan: ScoutingPlan, pilot: PilotScenarios, rest: FloatArray, engine: Engine
    ) -> None:
        self._plan, self._pilot, self._rest, self._engine = plan, pilot, rest, engine
        self.positions: list[Scouting] = []
        self._budgets: list[int] = []
        self._bearing = np.ones(len(rest))

    def add(self, position: RepricedPosition, moves: Moves) -> None:
        """Find the factors that matter to a position, and send its first scouts."""
        plan, box = self._plan, BlackBox(position, moves.factors, self._engine)
        budget, paper = plan.calls(len(moves.factors)), plan.as_in_paper
        reduction = reduced(box, moves.matrix.T, plan.dimensions, budget, local=paper)
        scouting = Scouting(
            box, reduction, moves, plan.interpolators, self._engine, final=self._pilot.final
        )
        for point in plan.given_scouts(position, moves.factors):
            if not scouting.is_near(point):
                warn("A scout far beyond every scenario would spoil the fit, so it is left out.")
                continue
            box.price(point)
            if box.calls > budget - 2:
                raise InputError(
                    f"The scouts that were given use up the budget of position {position.name!r}: "
                    "give fewer, or raise the budget."
                )
        if paper:
            axis, ends = reduction.axes[0], (scouting.places.min(), scouting.places.max())
            for place in np.linspace(*ends, budget - box.calls):
                box.price(place * axis / (axis @ axis))
        else:
            # Enough to span the scenarios, but about half the budget is left for the tail.
            first = min(
                box.calls + 3 + 2 * scouting.dimensions, max(budget // 2 + 1, box.calls + 2)
            )
            while box.calls < min(first, budget) and not scouting.priced.all():
                scouting.visit(scouting.farthest())
        scouting.refit(self._bearing, flat_only=paper)
        self.positions.append(scouting)
        self._budgets.append(box.calls if paper else budget)

    def _book(self) -> tuple[FloatArray, FloatArray]:
        """Return the book's loss in each scenario, and its error."""
        losses = self._rest + sum(
            d.box.position.quantity * (d.box.position.value - d.values) for d in self.positions
        )
        return losses, np.hypot.reduce(
            [0 * losses, *(d.box.position.quantity * d.errors for d in self.positions)]
        )

    def _levels(self, losses: FloatArray) -> list[float]:
        count = len(losses)
        shares = [
            np.mean(losses <= x).clip(1 / count, 1 - 1 / count) for x in self._pilot.thresholds
        ]
        return [*self._pilot.confidences, *map(float, shares)]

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
                at = tail.rank(count, level)
                reach = 0 if self._pilot.final else tail.reach(count, level)
                near = ordered[max(at - reach, 0) : at + reach + 1]
                yield float(near.mean()), tail.of_sorted(ordered, level)[1]

        middle, *shifted = (np.array([*figures(np.sort(losses + s * errors))]) for s in (0, -1, 1))
        return np.array([middle, np.abs(np.array(shifted) - middle).max(axis=0)])

    def run(self) -> None:
        """Give each position one more scout in turn, until none needs or can afford another."""
        checks = [0] * len(self.positions)  # the scenarios at VaR that each has priced
        while True:
            (losses, errors), (figures, misses) = self._book(), self.errors()
            levels, at_var = self._levels(losses), self.at_var()
            self._bearing = _bearing(losses, errors, figures[:, 0], misses[:, 0])
            allowed = self._plan.tolerance * np.abs(figures)
            met = bool(self._plan.tolerance and (misses <= allowed).all())
            # Errors add in squares, so positions that each stay below this add little together.
            negligible = allowed.min() / (4 * math.sqrt(len(self.positions) or 1))
            scouted = False
            for i, (position, budget) in enumerate(zip(self.positions, self._budgets, strict=True)):
                if position.box.calls >= budget or position.priced.all():
                    continue
                # Unless the pilot is the call's own sample, its VaR scenario is only one of many.
                checked = not self._pilot.final and checks[i] >= 2 * len(levels)
                due = (
                    []
                    if position.noisy or checked
                    else [s for s in at_var if not position.priced[s]]
                )
                effect = (
                    abs(position.box.position.quantity) * (position.errors * self._bearing).max()
                )
                matters = not met and effect >= negligible
                if step := self._scout(position, budget, levels, due, met=met, matters=matters):
                    position.refit(self._bearing)
                    checks[i], scouted = checks[i] + (step == "at VaR"), True
            progress.report("scout", sum(p.box.calls for p in self.positions), sum(self._budgets))
            if not scouted:
                return

    def _scout(
        self,
        position: Scouting,
        budget: int,
        levels: list[float],
        due: list[int],
        *,
        met: bool,
        matters: bool,
    ) -> str | None:
        """Spend the call that a position needs most, if it needs any, and say where.

        `due` are the scenarios at VaR that it has yet to price. `met` says that the book is within
        its tolerance, and `matters` that this position's errors help to keep it out.
        """
        left = budget - position.box.calls
        reserve = min(len(levels) + 1, budget // 3)  # the last calls, for the scenarios at VaR
        too_few = len(position.box.values) < _LEAST_SCOUTS * position.dimensions
        # Noise shows only among enough scouts, so the test waits for them, or for its last chance.
        can_test = left > reserve and (not too_few or left == reserve + 1)
        if position.noisy is None and can_test and position.looks_noisy():
            position.test_for_noise()
            return "for noise"
        if due and (left <= reserve or not (matters or too_few)):
            position.visit(due[0])
            return "at VaR"
        if met and too_few:  # the errors look small, but rest on little: try somewhere new
            position.visit(position.farthest())
        elif matters or too_few:
            position.visit(position.most_useful(self._bearing, min(min(c, 1 - c) for c in levels)))
        return "elsewhere" if matters or too_few else None


def _bearing(
    losses: FloatArray, errors: FloatArray, var: FloatArray, misses: FloatArray
) -> FloatArray:
    """Return how far an error in each scenario could reach VaR or ES."""
    least = _BAND * np.abs(var - np.median(losses)) + misses + 1e-300
    apart = np.minimum(np.abs(losses[:, np.newaxis] - var) / (errors[:, np.newaxis] + least), 30.0)
    return np.asarray(
        np.exp(-(apart**2) / 2).max(axis=1) + _IN_TAIL * (losses > var.min()) + _ELSEWHERE
    )
