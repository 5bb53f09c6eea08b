"""Outer paths, with the cash and the state of contracts, as ``include/hpvar/outer.h`` runs them.

A state is a mark, such as a running maximum, and whether the contract is alive. Each step takes the
normals of the factors. With barriers it takes them again, for each price's excursion, which is how
far it went on the way. So excursions are correlated as prices are, and one far down goes with one
not far up.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, NamedTuple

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
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.conventions import discount

_FIXED_ROWS, _STATE_ROWS = 8, 4  # of scratch


class Move(NamedTuple):
    """A contract's log returns since today as ``[asset, path]``, after a step of some `length`.

    `excursion` is a standard exponential, which decides how far the first asset went on the way.
    """

    logs: FloatArray
    length: float
    excursion: Any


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

    def turns(self, time: float) -> list[int]:
        """Return the dates to settle at a step that ends then."""
        return list(np.flatnonzero(self.times == time))

    @abstractmethod
    def fields(self, assets: list[int], watch: int) -> Fields:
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

    def fields(self, assets: list[int], watch: int) -> Fields:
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
class ByTouch(Rule):
    """A barrier, as a log return, that is watched on every step through the Brownian bridge.

    The mark is the distance from it, and a path is alive until it touches.
    """

    option: Vanilla
    touched: bool
    side: float
    barrier: float
    variance: float
    knocks_in: bool
    rebate: float

    table = "by_touch"

    @property
    def start(self) -> tuple[float, bool]:
        """Today's state."""
        return -self.side * self.barrier, not self.touched

    def turns(self, time: float) -> list[int]:
        """Return 0 for a step before the end, and 1 for the last."""
        return [int(time == self.times[-1])] if time <= self.times[-1] else []

    def fields(self, assets: list[int], watch: int) -> Fields:
        """Return the fields of its struct."""
        terms = {
            name: getattr(self, name)
            for name in ("side", "barrier", "variance", "rebate", "knocks_in")
        }
        return dict(terms, option=asdict(self.option), asset=assets[0], watch=watch)

    def settle(self, date: int, move: Move, mark: Any, alive: Any) -> tuple[FloatArray, Any, Any]:
        """Return what each path is paid, and its state after that."""
        distance = self.side * (move.logs[0] - self.barrier)
        touches = alive & (2 * mark * distance <= move.excursion * self.variance * move.length)
        alive = alive & ~touches
        rebate = self.rebate * (date * alive if self.knocks_in else touches)
        payoff = date * (alive != self.knocks_in) * self.option.payoff(move.logs[0])
        return rebate + payoff, distance, alive


@dataclass(frozen=True, eq=False)
class ByRegion(Rule):
    """Exercise where the log return lies within the `bounds` of a date, as ``[date, 2]``."""

    option: Vanilla
    bounds: FloatArray

    table = "by_region"

    def fields(self, assets: list[int], watch: int) -> Fields:
        """Return the fields of its struct."""
        low, high = self.bounds.T
        return {"option": asdict(self.option), "asset": assets[0], "low": low, "high": high}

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


def _barrier(holding: Holding) -> tuple[int, float] | None:
    return (holding.assets[0], holding.rule.side) if isinstance(holding.rule, ByTouch) else None


class Visit(NamedTuple):
    """The outer paths at one time, along the last axis of each array.

    Attributes
    ----------
    claims : ndarray
        The cash paid since the last visit, each sum times its `OuterPlan.shares`.
    cash : ndarray
        That paid at this time.
    logs : ndarray, shape (assets, paths)
        The log returns since today.
    states : ndarray, shape (states, 2, paths)
        A mark, and 1 if alive.
    """

    claims: FloatArray
    cash: FloatArray
    logs: FloatArray
    states: FloatArray


class _Turn(NamedTuple):
    rule: int
    contract: int
    state: int
    quantity: float
    date: int


class _Step(NamedTuple):
    length: float
    share: float
    is_visit: bool
    turns: list[tuple[int, int]]  # a holding, and its date


@dataclass(frozen=True, eq=False)
class OuterPlan(TrialPlan):
    """Paths that stop at every date and every time of a holding.

    `factors` gives the noise of the log returns over a year, and `drift` their mean. The paths are
    visited on each of the `dates`, and at any `extra` times before the last of those.
    """

    factors: FactorDistribution
    drift: FloatArray
    rate: float
    dates: FloatArray
    holdings: Sequence[Holding]
    extra: Sequence[float] = ()

    kernel, precision = "outer", "float64"

    @cached_property
    def visited(self) -> FloatArray:
        """The times of the visits."""
        return np.union1d(self.dates, [time for time in self.extra if time < self.dates[-1]])

    def shares(self, times: FloatArray) -> FloatArray:
        """Return what a unit of cash at each time adds to the claims of the next date."""
        following = np.searchsorted(self.dates, times)
        last, due = np.append(0.0, self.dates)[following], self.dates[following]
        return np.asarray((times - last) / (due - last) / discount(self.rate, due - times))

    @cached_property
    def states(self) -> dict[int, int]:
        """The state of each holding that carries one."""
        carrying = (h for h, holding in enumerate(self.holdings) if holding.rule.start)
        return {h: state for state, h in enumerate(carrying)}

    @cached_property
    def _starts(self) -> list[Any]:
        return [self.holdings[h].rule.start for h in self.states]

    @cached_property
    def _barriers(self) -> dict[tuple[int, float], float]:
        """For each asset and side that is watched, what turns its move into a standard normal."""
        deviations = self.factors.deviations
        watched = sorted(filter(None, map(_barrier, self.holdings)))
        return {(a, side): -side / deviations[a] if deviations[a] else 0.0 for a, side in watched}

    @cached_property
    def _steps(self) -> list[_Step]:
        times = np.unique(np.concatenate([self.visited, *(h.rule.times for h in self.holdings)]))
        times = times[times <= self.dates[-1]]
        turns: list[list[tuple[int, int]]] = [[] for _ in times]
        for h, (_, rule, _) in enumerate(self.holdings):
            own = times if isinstance(rule, ByTouch) else np.intersect1d(rule.times, times)
            for step, time in zip(np.searchsorted(times, own), own, strict=True):
                turns[step] += [(h, date) for date in rule.turns(time)]
        lengths, is_visit = np.diff(times, prepend=0.0), np.isin(times, self.visited)
        return list(map(_Step, lengths, self.shares(times), is_visit, turns))

    def stream(self, seed: int) -> Stream:
        """Return the pseudo-random normals of the paths."""
        return Stream(
            "random", seed, len(self._steps) * self.factors.rank * (1 + bool(self._barriers)), 0
        )

    @property
    def width(self) -> int:
        """The numbers that a trial gives."""
        return len(self.visited) * (2 + len(self.drift) + 2 * len(self.states))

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
        watches: dict[Any, int] = {key: place for place, key in enumerate(self._barriers)}
        tables: dict[str, list[Fields]] = {name.lower(): [] for name in DECLARED.enums["Rule"]}
        firsts = []  # each holding's first turn
        for h, holding in enumerate(self.holdings):
            quantity, rule, assets = holding
            table, state = tables[rule.table], self.states.get(h, -1) + 1
            firsts.append(_Turn(CONSTANTS[rule.table.upper()], len(table), state, quantity, 0))
            table.append(rule.fields(assets, watches.get(_barrier(holding), 0)))
        lengths, shares, is_visit, turns = zip(*self._steps, strict=True)
        return dict(
            tables,
            factors=self.factors,
            factor_rows=scratch_rows(self.factors),
            step_count=len(self._steps),
            state_count=len(self.states),
            watch_count=len(watches),
            drift=self.drift,
            steps={
                "length": lengths,
                "share": shares,
                "is_visit": is_visit,
                "turn_count": [*map(len, turns)],
            },
            turns=columns([firsts[h]._replace(date=date) for step in turns for h, date in step]),
            states=[{"mark": mark, "alive": alive} for mark, alive in self._starts],
            watches=[{"asset": a, "scale": scale} for (a, _), scale in self._barriers.items()],
        )

    def visits(self, numbers: FloatArray) -> list[Visit]:
        """Take apart what the kernel wrote."""
        paths, first = numbers.shape[1], 2 + len(self.drift)
        return [
            Visit(rows[0], rows[1], rows[2:first], rows[first:].reshape(-1, 2, paths))
            for rows in numbers.reshape(len(self.visited), -1, paths)
        ]

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into ``[width, trial]``, in plain NumPy."""
        from scipy.special import log_ndtr

        paths, rank, out = len(normals), self.factors.rank, []
        logs, claims = np.zeros((len(self.drift), paths)), np.zeros(paths)
        states = {
            h: (np.full(paths, mark), np.full(paths, alive))
            for h, (mark, alive) in zip(self.states, self._starts, strict=True)
        }
        for step, z in zip(self._steps, np.split(normals, len(self._steps), axis=1), strict=True):
            noise = np.sqrt(step.length) * self.factors.moves(z)
            logs = logs + self.drift[:, np.newaxis] * step.length + noise
            excursions: dict[Any, FloatArray] = {
                key: -log_ndtr(-scale * self.factors.moves(z[:, rank:])[key[0]])
                for key, scale in self._barriers.items()
            }
            paid = np.zeros(paths)
            for h, date in step.turns:
                quantity, rule, assets = self.holdings[h]
                move = Move(logs[assets], step.length, excursions.get(_barrier(self.holdings[h])))
                cash, mark, alive = rule.settle(date, move, *states.get(h, (None, None)))
                paid += quantity * cash
                if h in states:
                    states[h] = mark, alive
            claims = claims + step.share * paid
            if step.is_visit:
                out += [claims, paid, *logs, *(row for state in states.values() for row in state)]
                claims = np.zeros(paths)
        return np.array(out)
