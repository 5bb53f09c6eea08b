"""A contract whose value at a node comes from inner paths."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs import payoffs
from hpvar._compute.inputs.motion import Motion
from hpvar._compute.inputs.nodes import NodePlan, OuterNodes
from hpvar._compute.inputs.outer import Rule
from hpvar._compute.inputs.paths import PathPlan, PathScenarios, Payoff
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._finance.state import MarketState
from hpvar._pricing import path_plans
from hpvar._pricing.path_plans import Basket
from hpvar._pricing.pricers import exercise_rules
from hpvar._pricing.pricers.longstaff_schwartz import LongstaffSchwartz
from hpvar._pricing.products.base import Product
from hpvar._xva.contracts import Contract, InnerPaths, Nodes, by_plan, on_clock

LEAST_TO_REGRESS = 256  # inner paths; with fewer, the bias of foresight is not yet ∝ 1 / paths
_FEW_DATES, _MANY_DATES = 12, 48  # foresight grows with the dates, and between these the paths do
_FIT_PATHS = 2**17


def with_rule(
    basket: Basket, today: MarketState, times: FloatArray, value: float, engine: Engine
) -> PathPlan:
    """Return a plan for early exercise, with the rule that the holder follows on outer paths.

    It is fitted once, on many paths. A node's own few would have the holder exercise by chance.
    """
    plan = exercise_rules.plan_with_features(basket, today, times[times > 0])
    scenario = path_plans.scenarios(plan, today)
    rules = LongstaffSchwartz(fit_paths=_FIT_PATHS)._fit(plan, scenario, 0.0, engine)
    payoff = payoffs.at_nodes(plan, scenario, np.zeros((len(today.assets), 1))).payoff.item()
    if times[0] == 0 and payoff >= value * (1 - 1e-12):  # the pricer has exercised it today
        return replace(plan, times=times, terms=np.vstack([0 * rules[0], rules]))
    return replace(plan, terms=rules)


def _triangular(plan: PathPlan, assets: tuple[str, ...]) -> FloatArray:
    """Return loadings that do not depend on the assets' order. A lookback's last one leads."""
    leader = assets[-1] if plan.payoff == Payoff.LOOKBACK else min(assets)
    order = sorted(range(len(assets)), key=lambda i: (assets[i] != leader, assets[i]))
    triangle = np.linalg.qr(plan.loadings[order].T).R.T
    return np.asarray((triangle * np.copysign(1, np.diagonal(triangle)))[np.argsort(order)])


@dataclass(frozen=True, eq=False)
class NestedContract(Contract):
    """`plan` is that of its inner paths, with all of its dates."""

    plan: PathPlan
    scenario: PathScenarios
    solver: str

    @classmethod
    def of(
        cls,
        product: Product,
        today: MarketState,
        plan: PathPlan,
        solver: str,
        rule: Rule | None = None,
    ) -> Self:
        """Follow a plan on the inner paths and, unless there is another rule, on the outer ones."""
        inner = replace(
            plan,
            loadings=_triangular(plan, today.assets),
            times=on_clock(plan.times),
            motion=Motion((), ()),
            features=0,
            level=plan.level * max(float(today.vol.mean()), 0.01),
        )
        scenario = path_plans.scenarios(plan, today)
        return cls(product, today, rule or by_plan(plan, today), inner, scenario, solver)

    def value(self, engine: Engine, nodes: Nodes, inner: InnerPaths) -> FloatArray:
        """Value what is paid later. The paths start at a multiple of `RUN`."""
        state, into = np.array([nodes.mark, nodes.alive], np.float64), engine.zeros(len(nodes.mark))
        own = OuterNodes(nodes.logs, list(range(len(nodes.logs))), state)
        self.add_value(engine, nodes.time, nodes.paths.start, own, inner, 1.0, into)
        return np.asarray(into)

    def add_value(
        self,
        engine: Engine,
        time: float,
        first: int,
        nodes: OuterNodes,
        inner: InnerPaths,
        quantity: float,
        into: Resident,
    ) -> None:
        """Add that of a position to a row of the engine's, for the outer paths from `first` on."""
        ahead, paths = self.plan.times > time, inner.paths
        times, terms = self.plan.times[ahead] - time, self.plan.terms[ahead]
        plan = replace(self.plan, times=times, terms=terms)
        if plan.payoff == Payoff.EXERCISE:
            dates = min(max(len(times), _FEW_DATES), _MANY_DATES)
            paths = max(paths, 2 * (LEAST_TO_REGRESS * dates // (2 * _FEW_DATES)))
        own = range(paths)
        if inner.half is not None:
            own = own[inner.half * paths // 2 :][: paths // 2]
        # Positions on the same assets share their paths, so that a hedge's noise cancels.
        [seed] = derived_seeds(
            inner.seed, Purpose.INNER, [zlib.crc32(repr(sorted(self.today.assets)).encode())]
        )
        job = NodePlan(plan, self.scenario, first, own, seed, self.solver)
        engine.add_node_sums(job, nodes, quantity * self.scale / len(own), into)
