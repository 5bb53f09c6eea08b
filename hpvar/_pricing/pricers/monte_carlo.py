"""Pricing by simulated paths."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.sampling.stream import Generator
from hpvar._finance.conventions import discount
from hpvar._finance.state import MarketState
from hpvar._pricing import path_plans
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.products.base import OnPaths, Product
from hpvar._pricing.products.baskets import geometric_asset, geometric_option
from hpvar._pricing.values import Values

LEAST_PATHS, MOST_PATHS = 64, 2**34


@dataclass(frozen=True)
class Simulating(Pricer):
    """The settings that all pricers on paths share."""

    paths: int = 2**18
    seed: int = 0
    generator: Generator = "sobol"

    def __post_init__(self) -> None:
        self._check_whole("paths", LEAST_PATHS, MOST_PATHS)
        self._check_whole("seed", 0, 2**64 - 1)
        checks.choice("generator", self.generator, get_args(Generator))

    def _cost(self, product: Product, state: MarketState) -> int:
        return 8 * self.paths * self._dates(product) * len(state.assets)

    @staticmethod
    def _dates(product: Product) -> int:
        return max(dates if isinstance(dates, int) else len(dates) for dates in product.schedules)

    def _facts(self) -> dict[str, int]:
        return {"paths": self.paths, "seed": self.seed}

    def _simulate(
        self, plan: PathPlan, table: PathScenarios, state: MarketState, engine: Engine
    ) -> Values:
        if state.numbers is None:
            stream = plan.stream(self.generator, self.seed, self.paths)
        else:
            stream = plan.stream(self.generator, self.seed, self.paths, replicates=2)
            table = table._replace(origin=state.numbers.astype(np.float64) * self.paths)
        return path_plans.simulate(plan, table, stream, self.paths, engine)


@public
@dataclass(frozen=True)
class MonteCarlo(Simulating):
    """Settings for pricing on simulated paths, with exact lognormal steps.

    Parameters
    ----------
    paths : int
        A power of two suits Sobol points best.
    seed : int
    generator : {"sobol", "random"}
    bridge : bool
        Build each path by a Brownian bridge, which gives its broad shape to the best Sobol
        coordinates.
    control : bool
        For an arithmetic basket with positive weights, use the option on the geometric mean as a
        control variate.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0, "B": 100.0}, vol=0.3, rate=0.05, correlation=0.9)
    >>> option = hv.WorstOf(["A", "B"], "call", strike=100, expiry=1.0)
    >>> round(hv.price(option, market, hv.MonteCarlo(paths=2**20)).value, 2)
    10.9
    """

    bridge: bool = True
    control: bool = True

    name = "monte-carlo"
    _needs = OnPaths

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("bridge", self.bridge)
        checks.flag("control", self.control)

    def _values(self, product: Product, state: MarketState, engine: Engine) -> Values:
        assert isinstance(product, OnPaths)
        plan = product.plan(state, bridge=self.bridge)
        if self.control and product.has_control and plan.weights.min() > 0:
            plan, table, known = _controlled(plan, state, engine)
            rest = self._simulate(plan, table, state, engine)
            return replace(rest, value=np.maximum(rest.value + known, 0.0))
        return self._simulate(plan, path_plans.scenarios(plan, state), state, engine).scaled(
            product.scale
        )


def _controlled(
    plan: PathPlan, state: MarketState, engine: Engine
) -> tuple[PathPlan, PathScenarios, FloatArray]:
    """Subtract an option on the geometric mean, and return its value too.

    The mean is weighted by value and scaled to the basket's forward, so that the two stay close
    whatever the prices. Its weights are today's in every scenario.
    """
    years = plan.times[0]
    worth = plan.weights * state.today
    exponents = worth / worth.sum()
    plan = replace(plan, exponents=exponents)
    mean, _ = geometric_asset(exponents, years, state)
    scale = (state.spot * discount(state.dividend, years)) @ plan.weights / mean
    strike = max(plan.strike, 0.0)
    known = scale * geometric_option(plan.sign, strike / scale, exponents, years, state, engine)
    table = path_plans.scenarios(plan, state)
    return plan, table._replace(geometric=table.geometric * scale), known
