"""Outer paths, with the cash and the state of contracts, as ``include/hpvar/outer.h`` runs them.

A state is a mark, such as a running maximum, and whether the contract is alive. Each step takes the
normals of the factors. With barriers it takes them again, for each price's excursion, which is how
far it went on the way. So excursions are correlated as prices are, and one far down goes with one
not far up.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._compute.declarations import CONSTANTS, DECLARED
from hpvar._compute.inputs import payoffs
from hpvar._compute.inputs.factors import FactorDistribution, scratch_rows
from hpvar._compute.inputs.motion import Motion
from hpvar._compute.inputs.paths import PathPlan, PathScenarios, Payoff
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.packing import Fields, columns
from hpvar._compute.resident import DeviceArray, Resident
from hpvar._compute.sampling.stream import Stream

Rows = TypeVar("Rows", FloatArray, DeviceArray, Resident)
_FIXED_ROWS, _STATE_ROWS = 11, 2  # of scratch
_FAR = 1e6  # a log return that stands for an infinite one


class Move(NamedTuple):
    """A contract's log returns since today as ``[asset, path]``, after a step of some `length`.

    `excursions` are standard exponentials, which decide how far the first asset went on the way,
    for each of its rule's `sides`.
    """

    logs: FloatArray
    length: float
    excursions: list[FloatArray]


@dataclass(frozen=True, eq=False)
class Rule(ABC):
    """How a contract pays and changes at its `times`, of which the last is its end."""

    times: FloatArray

    table: ClassVar[str]
    """The field of ``OuterPlan`` that lists such contracts, and in capitals its ``Rule``."""

    @property
    def start(self) -> tuple[float, bool] | None:
        """Today's state, if there is one to carry."""
        return 0.0, True

    @property
    def sides(self) -> list[float]:
        """What is watched between steps: 1 for how far the price falls, and −1 for its rise."""
        return []

    def on_steps(self, steps: FloatArray) -> Self:
        """Return the rule to follow on paths that stop at these times, which include its own."""
        return self

    @abstractmethod
    def fields(self, assets: list[int], watches: list[int]) -> Fields:
        """Return the fields of its struct."""

    @abstractmethod
    def settle(self, date: int, move: Move, mark: Any, alive: Any) -> tuple[FloatArray, Any, Any]:
        """Return what each path is paid, and its state after that."""


@dataclass(frozen=True, eq=False)
class ByPlan(Rule):
    """The dates of a plan for the path kernels."""

    plan: PathPlan
    today: PathScenarios

    table = "by_plan"

    @property
    def start(self) -> tuple[float, bool] | None:
        """Today's state, if there is one to carry."""
        return None if self.plan.payoff == Payoff.TERMINAL else (self.plan.mark, True)

    def fields(self, assets: list[int], watches: list[int]) -> Fields:
        """Return the fields of its struct."""
        still = replace(self.plan, loadings=self.plan.loadings[:, :0], motion=Motion((), ()))
        return {"assets": assets, "plan": still, "today": self.today._replace(rate=np.zeros(1))}

    def settle(self, date: int, move: Move, mark: Any, alive: Any) -> tuple[FloatArray, Any, Any]:
        """Return what each path is paid, and its state after that."""
        now = payoffs.at_nodes(self.plan, self.today, move.logs)
        return payoffs.settle(self.plan, date, now, mark, alive)


@dataclass(frozen=True)
class Vanilla:
    """A call or a put on one asset."""

    spot: float
    sign: float
    strike: float

    def payoff(self, logs: FloatArray) -> FloatArray:
        """Return what it pays after log returns."""
        return np.maximum(self.sign * (self.spot * np.exp(logs) - self.strike), 0.0)


@dataclass(frozen=True, eq=False)
class _OnRegion(Rule):
    """An option, and the log returns between which something happens to it, as ``[date, 2]``."""

    option: Vanilla
    bounds: FloatArray

    def fields(self, assets: list[int], watches: list[int]) -> Fields:
        """Return the fields of its struct."""
        low, high = self.bounds.T
        return {"option": asdict(self.option), "asset": assets[0], "low": low, "high": high}


@dataclass(frozen=True, eq=False)
class ByTouch(_OnRegion):
    """A region that is watched at all times, through the Brownian bridge.

    It lies beyond a barrier, or is where an American is exercised. Its edges run straight from date
    to date. A path is alive until it touches, and its mark is its distance from the region:
    positive above it, and zero while there is none. What a touch pays is never due on a date.
    """

    variance: float
    touched: bool = False
    knocks_in: bool = False
    rebate: float = 0.0
    """Paid at the end, if there was no touch."""

    table = "by_touch"

    @property
    def start(self) -> tuple[float, bool]:
        """Today's state, for which the first date's region stands."""
        mark, inside = self._placed(0, np.zeros(1))
        return mark.item(), not (self.touched or inside.item())

    @cached_property
    def sides(self) -> list[float]:
        """The ways in which the price can reach the region."""
        has_bottom, has_top = ((np.abs(edge) < _FAR).any() for edge in self.bounds.T)
        return [1.0, -1.0] if has_bottom and has_top else [-1.0 if has_bottom else 1.0]

    def on_steps(self, steps: FloatArray) -> Self:
        """Return the rule with a date for each step up to its end."""
        times, edges = steps[steps <= self.times[-1]], np.clip(self.bounds, -_FAR, _FAR).T
        bounds = np.column_stack([np.interp(times, self.times, edge) for edge in edges])
        return replace(self, times=times, bounds=bounds)

    def fields(self, assets: list[int], watches: list[int]) -> Fields:
        """Return the fields of its struct."""
        return dict(
            super().fields(assets, watches),
            last_date=len(self.times) - 1,
            falling=watches[0],
            rising=watches[-1],
            variance=self.variance,
            rebate=self.rebate,
            knocks_in=self.knocks_in,
        )

    def _placed(self, date: int, x: FloatArray) -> tuple[FloatArray, Any]:
        """Return the marks of log returns, and whether each is in the region."""
        low, high = self.bounds[date]
        return (low <= high) * np.where(x > high, x - high, x - low), (low <= x) & (x <= high)

    def settle(self, date: int, move: Move, mark: Any, alive: Any) -> tuple[FloatArray, Any, Any]:
        """Return what each path is paid, and its state after that."""
        (low, high), x = self.bounds[date], move.logs[0]
        variance = self.variance * move.length
        falls = (mark > 0) & (2 * mark * (x - high) <= move.excursions[0] * variance)
        rises = (mark < 0) & (2 * mark * (x - low) <= move.excursions[-1] * variance)
        mark, inside = self._placed(date, x)
        alive = alive & ~(falls | rises | inside)
        cash = alive * self.rebate + (alive != self.knocks_in) * self.option.payoff(x)
        return (date == len(self.times) - 1) * cash, mark, alive


@dataclass(frozen=True, eq=False)
class ByRegion(_OnRegion):
    """Exercise on each date on which the log return lies in the region."""

    table = "by_region"

    def settle(self, date: int, move: Move, mark: Any, alive: Any) -> tuple[FloatArray, Any, Any]:
        """Return what each path is paid, and its state after that."""
        (low, high), x = self.bounds[date], move.logs[0]
        stops = alive & (low <= x) & (x <= high)
        return stops * self.option.payoff(x), mark, alive & ~stops


class Holding(NamedTuple):
    """So many of a contract, on the assets at these places."""

    quantity: float
    rule: Rule
    assets: list[int]

    @property
    def watched(self) -> list[tuple[int, float]]:
        """The asset and the side of each excursion that it needs."""
        return [(self.assets[0], side) for side in self.rule.sides]


class Visit(NamedTuple, Generic[Rows]):
    """The outer paths at one time, along the last axis of each array.

    Attributes
    ----------
    cash : ndarray
        That due at this time.
    logs : ndarray, shape (assets, paths)
        The log returns since today.
    states : ndarray, shape (states, 2, paths)
        A mark, and 1 if alive.
    """

    cash: Rows
    logs: Rows
    states: Rows


class _Turn(NamedTuple):
    rule: int
    contract: int
    state: int
    quantity: float
    date: int


class _Step(NamedTuple):
    length: float
    is_visit: bool
    turns: list[tuple[int, int]]  # a holding, and its date


@dataclass(frozen=True, eq=False)
class OuterPlan(TrialPlan):
    """Paths that stop at every date and every time of a holding.

    `factors` gives the noise of the log returns over a year, and `drift` their mean. The paths are
    visited on each of the `dates`.
    """

    factors: FactorDistribution
    drift: FloatArray
    dates: FloatArray
    holdings: Sequence[Holding]

    kernel, precision = "outer", "float64"

    @cached_property
    def _times(self) -> FloatArray:
        return np.unique(np.concatenate([self.dates, *(h.rule.times for h in self.holdings)]))

    @cached_property
    def _stepped(self) -> list[Holding]:
        return [h._replace(rule=h.rule.on_steps(self._times)) for h in self.holdings]

    @cached_property
    def states(self) -> dict[int, int]:
        """The state of each holding that carries one."""
        carrying = (h for h, holding in enumerate(self._stepped) if holding.rule.start)
        return {h: state for state, h in enumerate(carrying)}

    @cached_property
    def _starts(self) -> list[Any]:
        return [self._stepped[h].rule.start for h in self.states]

    @cached_property
    def _barriers(self) -> dict[tuple[int, float], float]:
        """For each asset and side that is watched, what turns its move into a standard normal."""
        deviations = self.factors.deviations
        watched = sorted(key for holding in self._stepped for key in holding.watched)
        return {(a, side): -side / deviations[a] if deviations[a] else 0.0 for a, side in watched}

    @cached_property
    def _steps(self) -> list[_Step]:
        times = self._times
        turns: list[list[tuple[int, int]]] = [[] for _ in times]
        for h, (_, rule, _) in enumerate(self._stepped):
            for date, step in enumerate(np.searchsorted(times, rule.times)):
                turns[step].append((h, date))
        times = times[times <= self.dates[-1]]
        return list(map(_Step, np.diff(times, prepend=0.0), np.isin(times, self.dates), turns))

    def stream(self, seed: int) -> Stream:
        """Return the pseudo-random normals of the paths."""
        return Stream(
            "random", seed, len(self._steps) * self.factors.rank * (1 + bool(self._barriers)), 0
        )

    @property
    def width(self) -> int:
        """The numbers that a trial gives."""
        return len(self.dates) * (1 + len(self.drift) + 2 * len(self.states))

    @property
    def rows(self) -> int:
        """The rows of scratch that a tile needs."""
        own = 2 * len(self.drift) + len(self._barriers) + _STATE_ROWS * (1 + len(self.states))
        return scratch_rows(self.factors) + _FIXED_ROWS + own

    @cached_property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return sum(4 * self.factors.cost + 16 * len(step.turns) for step in self._steps)

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        watches = {key: place for place, key in enumerate(self._barriers)}
        tables: dict[str, list[Fields]] = {name.lower(): [] for name in DECLARED.enums["Rule"]}
        firsts = []  # each holding's first turn
        for h, holding in enumerate(self._stepped):
            quantity, rule, assets = holding
            table, state = tables[rule.table], self.states.get(h, -1) + 1
            firsts.append(_Turn(CONSTANTS[rule.table.upper()], len(table), state, quantity, 0))
            table.append(rule.fields(assets, [watches[key] for key in holding.watched]))
        lengths, is_visit, turns = zip(*self._steps, strict=True)
        return dict(
            tables,
            factors=self.factors,
            factor_rows=scratch_rows(self.factors),
            step_count=len(self._steps),
            state_count=len(self.states),
            watch_count=len(watches),
            drift=self.drift,
            steps={"length": lengths, "is_visit": is_visit, "turn_count": [*map(len, turns)]},
            turns=columns([firsts[h]._replace(date=date) for step in turns for h, date in step]),
            states=[{"mark": mark, "alive": alive} for mark, alive in self._starts],
            watches=[{"asset": a, "scale": scale} for (a, _), scale in self._barriers.items()],
        )

    def visits(self, numbers: Rows) -> list[Visit[Rows]]:
        """Take apart what the kernel wrote."""
        paths, first = numbers.shape[1], 1 + len(self.drift)
        return [
            Visit(rows[0], rows[1:first], rows[first:].reshape(-1, 2, paths))
            for rows in numbers.reshape(len(self.dates), -1, paths)
        ]

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into ``[width, trial]``, in plain NumPy."""
        from scipy.special import log_ndtr

        paths, rank, out = len(normals), self.factors.rank, []
        logs = np.zeros((len(self.drift), paths))
        states = {
            h: (np.full(paths, mark), np.full(paths, alive))
            for h, (mark, alive) in zip(self.states, self._starts, strict=True)
        }
        for step, z in zip(self._steps, np.split(normals, len(self._steps), axis=1), strict=True):
            noise = np.sqrt(step.length) * self.factors.moves(z)
            logs = logs + self.drift[:, np.newaxis] * step.length + noise
            excursions = {
                key: -log_ndtr(-scale * self.factors.moves(z[:, rank:])[key[0]])
                for key, scale in self._barriers.items()
            }
            paid = np.zeros(paths)
            for h, date in step.turns:
                quantity, rule, assets = holding = self._stepped[h]
                move = Move(logs[assets], step.length, [excursions[key] for key in holding.watched])
                cash, mark, alive = rule.settle(date, move, *states.get(h, (None, None)))
                paid += quantity * cash
                if h in states:
                    states[h] = mark, alive
            if step.is_visit:
                out += [paid, *logs, *(row for state in states.values() for row in state)]
        return np.array(out)
