"""A rule for exercise by regression, as Longstaff and Schwartz proposed."""

import math
from dataclasses import dataclass

from hpvar._base.errors import warn
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.inputs.regression import RegressionPlan
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers.exercise_rules import RuleLearning
from hpvar._pricing.pricers.monte_carlo import LEAST_PATHS, MOST_PATHS
from hpvar._pricing.products.base import Product

_WIDEST = 2.0  # of vol·√years: a few huge payoffs of a call then dominate its regressions
_FIT_PATH_COST = 3  # in pricing paths, as the regressions come on top


@public
@dataclass(frozen=True)
class LongstaffSchwartz(RuleLearning):
    """Settings for pricing a Bermudan with a rule for exercise fitted by least squares.

    The rule is fitted and the price is taken on separate paths, so the price errs on the low side.
    Its `error` is that of the pricing paths.

    Parameters
    ----------
    paths, seed, generator
        For the pricing paths, as in `MonteCarlo`.
    fit_paths : int
        Pseudo-random paths to fit the rule on. They are built backwards, a date at a time.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 36.0}, vol=0.2, rate=0.06)
    >>> put = hv.Bermudan("A", "put", strike=40, expiry=1.0, dates=50)
    >>> round(hv.price(put, market, hv.LongstaffSchwartz()).value, 1)
    4.5
    """

    fit_paths: int = 2**18

    name = "longstaff-schwartz"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_whole("fit_paths", LEAST_PATHS, MOST_PATHS)

    def _fit_cost(self, product: Product, state: MarketState) -> int:
        return _FIT_PATH_COST * self.fit_paths * (self._cost(product, state) // self.paths)

    def _fit(
        self, plan: PathPlan, centre: PathScenarios, head_start: float, engine: Engine
    ) -> FloatArray:
        spread = centre.vol.max() * math.sqrt(plan.times[-1])
        if spread > _WIDEST and (plan.sign * plan.weights > 0).any():
            warn(
                f"Volatility times the root of time is {spread:.3g}. Beyond {_WIDEST:g}, least "
                "squares finds a poor rule for a call, whose price can be over 10% too low: use "
                "the pricer 'picazo' (in a book, through hv.Custom)."
            )
        seeds = self._seeds(len(plan.times))
        return engine.exercise_rules(
            RegressionPlan(plan, centre, self.fit_paths, head_start, seeds)
        )
