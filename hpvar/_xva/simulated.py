"""A contract whose value at a node comes from inner paths."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from hpvar._backends.base import Engine
from hpvar._market.state import State
from hpvar._plans import payoffs
from hpvar._plans.motion import Motion
from hpvar._plans.nodes import RUN, NodePlan
from hpvar._plans.paths import PathPlan, Product
from hpvar._pricers import exercise_rules, path_plans
from hpvar._pricers.longstaff_schwartz import LongstaffSchwartz
from hpvar._sampling.philox import Purpose, derived_seeds
from hpvar._typing import FloatArray
from hpvar._xva.contracts import Contract, Exercised, Inner, Step

_LEAST_TO_REGRESS = 256  # inner paths; with fewer, the bias of foresight is not yet ∝ 1 / paths
_FIT_PATHS = 2**17


def with_rule(instrument: Any, today: State, times: FloatArray, engine: Engine) -> PathPlan:
    """Return a plan for early exercise, with the rule that the holder follows on outer paths.

    It is fitted once, on many paths. A node's own few would have the holder exercise by chance.
    """
    plan = exercise_rules.plan_with_features(instrument, today, times)
    learner = LongstaffSchwartz(fit_paths=_FIT_PATHS)
    return replace(plan, terms=learner._fit(plan, path_plans.scenarios(plan, today), 0.0, engine))


def _triangular(plan: PathPlan, assets: tuple[str, ...]) -> FloatArray:
    """Return loadings that do not depend on the assets' order. A lookback's last one leads."""
    leader = assets[-1] if plan.product == Product.LOOKBACK else min(assets)
    order = sorted(range(len(assets)), key=lambda i: (assets[i] != leader, assets[i]))
    triangle = np.linalg.qr(plan.loadings[order].T).R.T
    return np.asarray((triangle * np.copysign(1, np.diagonal(triangle)))[np.argsort(order)])


class Simulated(Contract):
    """Its running maximum, knock-in, call or exercise is carried along the outer path."""

    is_nested = True

    def __init__(
        self, instrument: Any, today: State, engine: Engine, plan: PathPlan, solver: str
    ) -> None:
        super().__init__(instrument, today, engine, plan.times)
        self._plan, self._scenario, self._solver = plan, path_plans.scenarios(plan, today), solver
        path_plans.check_range(plan, self._scenario, engine)
        self._notional: float = getattr(instrument, "notional", 1.0)
        level = plan.level * max(float(today.vol.mean()), 0.01)
        self._inner = replace(
            plan,
            loadings=_triangular(plan, today.assets),
            motion=Motion((), ()),
            features=0,
            level=level,
        )

    def start(self, paths: int) -> None:
        """Go back to today."""
        super().start(paths)
        self._mark = np.full(paths, self._plan.mark)

    def _observe(self, plan: PathPlan, spot: FloatArray) -> payoffs.Observation:
        mean = 1.0 if plan.exponents is None else np.exp(np.log(spot) @ plan.exponents)
        here = self._scenario._replace(spot=spot, geometric=np.broadcast_to(mean, len(spot)))
        return payoffs.observe(plan, here, np.zeros((1, plan.factors)), 0.0)

    def advance(self, step: Step) -> FloatArray | float:
        """Move on, and return the cash paid."""
        cash = np.zeros(len(self.alive))
        for date in np.flatnonzero(self.events == step.time):
            rows = np.flatnonzero(self.alive)
            now = self._observe(self._plan, step.spot[rows])
            paid, self._mark[rows], self.alive[rows] = payoffs.settle(
                self._plan, int(date), now, self._mark[rows], self.alive[rows]
            )
            cash[rows] += self._notional * paid
        return cash

    def value(self, time: float, spot: FloatArray, inner: Inner) -> FloatArray:
        """Value what is paid later."""
        values, rows = np.zeros(len(spot)), np.flatnonzero(self.alive[: len(spot)])
        if not len(rows):
            return values
        ahead, paths = self.events > time, inner.paths
        plan = replace(self._inner, times=self.events[ahead] - time, terms=self._plan.terms[ahead])
        marks = self._mark[rows]
        if plan.product == Product.EXERCISE:
            marks = np.maximum(self._observe(plan, spot[rows]).payoff, 0)
            paths = max(paths, _LEAST_TO_REGRESS)
        logs = np.log(spot[rows] / self.today.spot)
        mean = 0 * marks if plan.exponents is None else logs @ plan.exponents
        nodes = np.pad(np.vstack([logs.T, mean, marks]), ((0, 0), (0, -len(rows) % RUN)), "edge")

        own = (
            range(paths)
            if inner.half is None
            else range(paths)[inner.half * paths // 2 :][: paths // 2]
        )
        # Positions on the same assets share their paths, so that a hedge's noise cancels.
        [seed] = derived_seeds(
            inner.seed, Purpose.INNER, [zlib.crc32(repr(sorted(self.today.assets)).encode())]
        )
        job = NodePlan(plan, self._scenario, own, seed, self._solver)
        sums = self.engine.node_sums(job, np.ascontiguousarray(nodes))
        values[rows] = self._notional / len(own) * sums[: len(rows)]
        return values


class Forced(Simulated):
    """An option on one asset that is valued by inner paths, and exercised as its pricer says."""

    def __init__(self, holder: Exercised, solver: str) -> None:
        plan = exercise_rules.plan_with_features(holder.instrument, holder.today, holder.events)
        super().__init__(holder.instrument, holder.today, holder.engine, plan, solver)
        self._holder = holder

    def start(self, paths: int) -> None:
        """Go back to today."""
        super().start(paths)
        self._holder.alive = self.alive

    def advance(self, step: Step) -> FloatArray | float:
        """Move on, and return the cash paid."""
        return self._holder.advance(step)
