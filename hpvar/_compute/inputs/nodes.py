"""Inner paths from the nodes of outer ones, as ``include/hpvar/nodes.h`` runs them.

Nodes come in runs of 1,024, which take one replicate of 1,024 Sobol points between them, a point
each. Every coordinate of every replicate has its own random shift, so the normals that any one node
sees are independent, and cost no more than a look-up. Inner path m takes replicate m. With early
exercise, date d takes replicate d instead, and the paths take its coordinates in turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.declarations import CONSTANTS
from hpvar._compute.inputs import payoffs, systems
from hpvar._compute.inputs.paths import PathPlan, PathScenarios, Payoff
from hpvar._compute.packing import Fields
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.conventions import discount

RUN = CONSTANTS["NODE_RUN"]
MOST_PATHS = 2**20
_TERMS = CONSTANTS["NODE_TERMS"]
_SPARE_ROWS = 5 + CONSTANTS["NODE_SUMS"] + _TERMS  # as in cpu/node_tile.h


class OuterNodes(NamedTuple):
    """A contract's nodes, as the kernel of the outer paths left them."""

    logs: Resident  # of each of the market's prices over today's, as [asset, node]
    assets: list[int]  # the contract's own
    state: Resident | None  # a row of marks, and one of 1 if alive

    def add_sums(
        self,
        plan: "NodePlan",
        sums: "Callable[[NodeStates], FloatArray]",
        weight: float,
        into: Resident,
    ) -> None:
        """Add weighted sums on the host. They are taken with the living first in each run."""
        assert isinstance(into, np.ndarray)
        logs, count = np.asarray(self.logs)[self.assets], len(into)
        state = np.outer([0, 1], np.ones(count)) if self.state is None else self.state
        mark, alive = np.asarray(state)
        if plan.exercises:
            mark = np.maximum(payoffs.at_nodes(plan.paths, plan.scenario, logs).payoff, 0)
        dead = np.pad(alive == 0, (0, -count % RUN), constant_values=True).reshape(-1, RUN)
        order = (dead.argsort(kind="stable") + RUN * np.arange(len(dead))[:, np.newaxis]).ravel()
        given = np.vstack([logs, payoffs.mean_log(plan.paths, logs), mark])
        given, found = given.take(order, 1, mode="clip"), np.empty(len(order))
        found[order] = sums(NodeStates(given[:-2], given[-2], given[-1], RUN - dead.sum(axis=1)))
        into += weight * found[:count]


class NodeStates(NamedTuple):
    """Whole runs of nodes. Only the first few of each run are `wanted`, and the rest get zeros."""

    logs: FloatArray  # of each price over today's, as [asset, node]
    mean_logs: FloatArray  # the same for the geometric mean
    marks: FloatArray
    wanted: IntArray  # by run

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict() | {"count": len(self.marks)}


@dataclass(frozen=True, eq=False)
class NodePlan:
    """Some of the inner paths of a contract whose dates all lie ahead.

    The nodes stand for the outer paths from `first` on, a multiple of `RUN`.

    With early exercise the mark is what exercise would pay, and ``paths.level`` is the basket's
    deviation over a year. A lookback's last asset loads on the first factor alone.
    """

    paths: PathPlan
    scenario: PathScenarios
    first: int
    inner: range
    seed: int
    solver: str = "auto"

    @property
    def exercises(self) -> bool:
        """Whether the holder may exercise early."""
        return self.paths.payoff == Payoff.EXERCISE

    @property
    def _quiet(self) -> int:
        """The dates on which only the first factor is drawn."""
        return len(self.paths.times) - 1 if self.paths.payoff == Payoff.LOOKBACK else 0

    @cached_property
    def stream(self) -> Stream:
        """The inner normals."""
        draws = self.inner.stop if self.exercises else len(self.paths.times) - self._quiet
        return Stream("sobol", self.seed, self._quiet + draws * self.paths.factors, 10)

    @property
    def rows(self) -> int:
        """The rows of scratch that a tile needs on the CPU."""
        factors = self.paths.factors
        kept = len(self.inner) * (factors + 2) if self.exercises else factors
        starts = len(self.paths.weights) + 2  # a row for each of `NodeStates`' logs, and the marks
        return _SPARE_ROWS + starts + self.paths.rows(points=0)[0] + kept

    @property
    def cost(self) -> int:
        """Roughly the work of one node, in normals drawn."""
        return self.paths.cost * len(self.inner)

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        times = self.paths.times
        if self.exercises:  # backwards, by a Brownian bridge from the origin
            carry = times / np.append(times[1:], np.inf)
            steps = {"carry": carry, "noise": np.sqrt(times * (1 - carry))}
        else:
            steps = {"noise": np.sqrt(times - np.append(0.0, times[:-1])), "carry": 1.0}
        return {
            "paths": self.paths,
            "today": self.scenario,
            "steps": steps,
            "first_node": self.first,
            "first_path": self.inner.start,
            "path_count": len(self.inner),
            "solver": systems.SOLVERS.index(self.solver),
        }

    def sums(self, nodes: NodeStates, normals: Callable[[Stream, range], FloatArray]) -> FloatArray:
        """Return the sum of each node's discounted cash, given a source of normals."""

        def draws(first: int, k: int) -> FloatArray:
            origin = (((self.first + first) // RUN << 24) + k) * RUN
            return normals(self.stream, range(origin, origin + RUN))

        parts = []
        for first, wanted in zip(range(0, len(nodes.marks), RUN), nodes.wanted, strict=True):
            start = payoffs.moved(self.paths, self.scenario, nodes.logs[:, first : first + RUN])
            mark = nodes.marks[first : first + RUN]
            if self.exercises:
                sums = self._exercised(start, mark, partial(draws, first))
            else:
                sums = np.sum([self._cash(start, mark, draws(first, m)) for m in self.inner], 0)
            parts.append(np.where(np.arange(RUN) < wanted, sums, 0.0))
        return np.concatenate(parts)

    def _cash(self, start: PathScenarios, mark: FloatArray, normals: FloatArray) -> FloatArray:
        plan, columns = self.paths, iter(normals.T)
        motion, clocks = np.zeros((RUN, plan.factors)), np.zeros(plan.factors)
        cash, alive = np.zeros(RUN), np.ones(RUN, dtype=bool)
        for date, time in enumerate(plan.times):
            for f in range(1 if date < self._quiet else plan.factors):
                motion[:, f] += math.sqrt(time - clocks[f]) * next(columns)
                clocks[f] = time
            now = payoffs.observe(plan, start, motion, time)
            paid, mark, alive = payoffs.settle(plan, date, now, mark, alive)
            cash += discount(start.rate, time) * paid
        return cash

    def _exercised(
        self, start: PathScenarios, centre: FloatArray, draws: Callable[[int], FloatArray]
    ) -> FloatArray:
        plan, later = self.paths, math.inf
        motion = np.zeros((len(self.inner), RUN, plan.factors))
        cash = np.zeros((len(self.inner), RUN))
        for date, time in reversed([*enumerate(plan.times)]):
            z = draws(date).reshape(RUN, -1, plan.factors).swapaxes(0, 1)[self.inner.start :]
            motion = time / later * motion + math.sqrt(time * (1 - time / later)) * z
            payoff = np.array([payoffs.observe(plan, start, w, time).payoff for w in motion])
            paid, stops = discount(start.rate, time) * payoff, payoff > 0
            if later < math.inf:
                x = (payoff - centre) / (plan.level * math.sqrt(time))
                terms = stops[..., np.newaxis] * x[..., np.newaxis] ** np.arange(_TERMS)
                sums = np.einsum("mij,mik->ijk", terms, terms), np.einsum("mij,mi->ij", terms, cash)
                rule = systems.solve(*sums, self.solver)
                known = (stops.sum(axis=0) >= 2 * _TERMS) & (rule[:, -1] < systems.Outcome.FAILED)
                stops &= known & (paid >= (terms * rule[:, :-1]).sum(axis=2))
            cash, later = np.where(stops, paid, cash), time
        return np.asarray(cash.sum(axis=0))
