"""Decides where the positions of a book are priced, until its VaR is known well enough."""

import math

import numpy as np

from hpvar._base import progress
from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._risk.valuations import unseen
from hpvar._risk.valuations.positions import RepricedPosition
from hpvar._risk.valuations.smart import early_breaks
from hpvar._risk.valuations.smart.accuracy import Accuracy
from hpvar._risk.valuations.smart.black_box import BlackBox
from hpvar._risk.valuations.smart.pilot import Pilot
from hpvar._risk.valuations.smart.plan import ScoutingPlan
from hpvar._risk.valuations.smart.reduction import reduced
from hpvar._risk.valuations.smart.scouting import Jump, Scouting

_IN_TAIL, _ELSEWHERE = 0.1, 0.005  # the bearing of a scenario, where one at VaR has 1
_BAND = 0.03  # of the distance from the median to VaR: the least width of its neighbourhood
_LEAST_SCOUTS = 8  # for each coordinate, before the errors are believed
_LEAST_TO_TIME = 12  # calls: a smaller budget has none to spare for an earlier time
_FINEST = 1e-7  # of a figure: an error that is worth no call, even if the tolerance is 0


class Fitting:
    """The costly positions of a book. `rest` is the loss of the others in each pilot scenario."""

    def __init__(self, plan: ScoutingPlan, pilot: Pilot, rest: FloatArray, engine: Engine) -> None:
        self._plan, self._pilot, self._rest, self._engine = plan, pilot, rest, engine
        self.positions: list[Scouting] = []
        self._budgets: list[int] = []
        self._bearing = np.ones(len(rest))
        self.breaking_early: list[str] = []
        self._untimed: set[int] = set()  # the positions whose breaks may yet be tried earlier

    def add(self, position: RepricedPosition) -> None:
        """Find the factors that matter to a position, and send its first scouts."""
        plan, pilot = self._plan, self._pilot
        moves = pilot.moves.restricted(position.today.factors)
        box = BlackBox(position, moves.factors, self._engine)
        budget, paper = plan.calls(len(moves.factors)), plan.as_in_paper
        reduction = reduced(
            box, moves.matrix.T, pilot.weights, plan.dimensions, budget, local=paper
        )
        scouting = Scouting(box, reduction, pilot, plan.interpolators, self._engine)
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
        if not (paper or pilot.final) and scouting.check_extremes(budget // 2):
            scouting.refit(self._bearing)
        if budget >= _LEAST_TO_TIME and unseen.may_hide_a_path(position):
            self._untimed.add(len(self.positions))
        self.positions.append(scouting)
        self._budgets.append(box.calls if paper else budget)

    def run(self) -> Accuracy:
        """Give each position one more scout in turn, until none needs or can afford another."""
        checks = [0] * len(self.positions)  # the scenarios at VaR that each has priced
        while True:
            book = Accuracy(self._pilot, self._rest, self.positions)
            self._bearing, scouted = _bearing(book), False
            for i, (position, budget) in enumerate(zip(self.positions, self._budgets, strict=True)):
                if position.box.calls >= budget or position.priced.all():
                    continue
                # Unless the pilot is the call's own sample, its VaR scenario is only one of many.
                checked = not self._pilot.final and checks[i] >= 2 * len(book.levels)
                unpriced = [s for s in book.at_var if not position.priced[s]]
                if step := self._scout(i, book, [] if position.noisy or checked else unpriced):
                    position.refit(self._bearing)
                    checks[i], scouted = checks[i] + (step == "at VaR"), True
            progress.report("scout", sum(p.box.calls for p in self.positions), sum(self._budgets))
            if not scouted:
                for i in sorted(self._untimed):
                    self._time_breaks(i)
                return book

    def _time_breaks(self, place: int) -> bool:
        """Try a position's breaks before the horizon, if that is to do. Tell whether it was."""
        position = self.positions[place]
        affordable = position.box.calls + early_breaks.CALLS <= self._budgets[place]
        if position.noisy or not (
            place in self._untimed and position.surface.breaks and affordable
        ):
            return False
        self._untimed.remove(place)
        if early_breaks.breaks_early(position):
            self.breaking_early.append(position.box.position.name)
        return True

    def _needs(self, place: int, book: Accuracy) -> tuple[bool, Jump | None]:
        """Tell whether a position's smooth errors keep the book out of its tolerance.

        Also return any jump of its own that does so, and by more than they do.
        """
        position, tolerance = self.positions[place], self._plan.tolerance
        if tolerance and book.relative(book.checked()).max() <= tolerance:
            return False, None
        # Errors add in squares, so positions that each stay below this add little together.
        negligible = max(tolerance, _FINEST) / (4 * math.sqrt(len(self.positions)))
        error = max((position.errors * self._bearing).max(), position.surprise())
        matters = book.relative(abs(position.quantity) * error).max() > negligible
        least = max(negligible, book.relative(book.smooth).max() if matters else 0.0)
        effects = [book.relative(moved).max() for moved in book.jumps[place]]
        if max(effects, default=0.0) > least:
            return matters, position.jumps[int(np.argmax(effects))]
        return matters, None

    def _scout(self, place: int, book: Accuracy, due: list[int]) -> str | None:
        """Spend the call that a position needs most, if it needs any, and say where.

        `due` are the scenarios at VaR that it has yet to price.
        """
        position, budget, levels = self.positions[place], self._budgets[place], book.levels
        left = budget - position.box.calls
        reserve = min(len(levels) + 1, budget // 3)  # the last calls, for the scenarios at VaR
        too_few = len(position.box.values) < _LEAST_SCOUTS * position.dimensions
        # Noise shows only among enough scouts, so the test waits for them, or for its last chance.
        can_test = left > reserve and (not too_few or left == reserve + 1)
        if position.noisy is None and can_test and position.looks_noisy():
            position.test_for_noise()
            return "for noise"
        if left <= reserve + early_breaks.CALLS and self._time_breaks(place):
            return "for its breaks"
        (matters, jump), is_payoff = self._needs(place, book), position.is_payoff
        if is_payoff and 2 * left > budget:  # look for further strikes before placing those found
            position.visit(position.unexplored())
        elif due and (left <= reserve or not (matters or jump or too_few)):
            position.visit(due[0])
            return "at VaR"
        elif jump and position.bisect(jump):
            pass
        elif matters:
            position.visit(position.most_useful(self._bearing, min(min(c, 1 - c) for c in levels)))
        elif too_few or is_payoff or position.jumps or not self._plan.tolerance:
            position.visit(position.unexplored())  # the errors look small, but may rest on little
        else:
            return None
        return "elsewhere"


def _bearing(book: Accuracy) -> FloatArray:
    """Return how far an error in each scenario could reach VaR or ES."""
    losses, errors, var = book.losses, book.errors, book.figures[:, 0]
    least = _BAND * np.abs(var - np.median(losses)) + book.misses[:, 0] + 1e-100
    apart = np.minimum(np.abs(losses[:, np.newaxis] - var) / (errors[:, np.newaxis] + least), 30.0)
    return np.asarray(
        np.exp(-(apart**2) / 2).max(axis=1) + _IN_TAIL * (losses > var.min()) + _ELSEWHERE
    )
