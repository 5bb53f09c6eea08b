"""What the pricers that learn a rule for exercise, and then apply it on new paths, share."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpvar._backends.base import Engine
from hpvar._instruments.baskets import BermudanBasket
from hpvar._instruments.options import Bermudan
from hpvar._market.state import State
from hpvar._plans.paths import PathPlan, PathScenarios, Product
from hpvar._pricers import path_plans
from hpvar._pricers.base import Values
from hpvar._pricers.monte_carlo import Simulating
from hpvar._sampling.philox import philox
from hpvar._typing import FloatArray

_FEATURES = (5, 11, 16)  # for one, two, and more assets
_SEEDS = 2  # the last word of the Philox counter, as in hpvar/_sampling/stream.py


@dataclass(frozen=True)
class RuleLearning(Simulating):
    """A pricer of Bermudans whose rule is fitted on paths that play no part in the price.

    So the price is that of a strategy which a holder could follow: it errs on the low side, by as
    much as the rule falls short of the best one. One rule serves a whole batch of scenarios.
    """

    _instruments = (BermudanBasket, Bermudan)

    @abstractmethod
    def _fit(
        self, plan: PathPlan, centre: PathScenarios, head_start: float, engine: Engine
    ) -> FloatArray:
        """Return the rule for each date, with zeros for the last: the rows of ``plan.terms``.

        The paths start from the one scenario `centre`, and their Brownian motion has already run
        for `head_start` years, which spreads them over the scenarios that will be priced.
        """

    def _seeds(self, count: int) -> list[int]:
        """Return seeds for the fit, which have nothing to do with those of the pricing paths."""
        words = philox((np.arange(count), 0, 0, _SEEDS), self.seed)
        return [low | high << 32 for low, high, _, _ in words.tolist()]

    def _values(self, instrument: Any, state: State, engine: Engine) -> Values:
        times = state.times(instrument.dates, instrument.expiry)
        ahead = times[times > 0] if times[-1] > 0 else times[-1:]
        centre, head_start = _centre(state, ahead[-1])
        plan = _plan(instrument, centre, ahead)
        rules = self._fit(plan, path_plans.scenarios(plan, centre), head_start, engine)
        plan = replace(plan, terms=rules)
        values = self._simulate(plan, path_plans.scenarios(plan, state), engine)
        assert values.deviations is not None
        # The best choice is known on a date that has come, and on every date without volatility.
        still = np.broadcast_to(~state.vol.any(axis=1), len(state))
        known = np.zeros(len(state))
        for time in times if still.any() else times[times == 0]:
            growth = np.exp((state.rate[:, np.newaxis] - state.dividend) * time)
            payoff = plan.sign * (
                path_plans.basket_value(instrument, state.spot * growth) - plan.strike
            )
            known = np.maximum(known, (still | (time == 0)) * np.exp(-state.rate * time) * payoff)
        held = ~still & (values.value > known)
        return Values(np.where(held, values.value, known), values.deviations * held[:, np.newaxis])


def _centre(state: State, years: float) -> tuple[State, float]:
    """Return the middle of the scenarios, and the years that would spread it over them."""
    logs, vol = np.log(state.spot), state.vol.mean(axis=0, keepdims=True)
    spread = logs.var(axis=0) / np.maximum(vol[0] ** 2, 1e-12)
    middle = replace(
        state,
        spot=np.exp(logs.mean(axis=0, keepdims=True)),
        vol=vol,
        rate=state.rate.mean(keepdims=True),
    )
    return middle, min(spread.max(), 4 * years)


def _plan(instrument: Any, centre: State, times: FloatArray) -> PathPlan:
    """Return a plan with its features, centred and scaled to the prices at the start."""
    plan = path_plans.plan(Product.EXERCISE, instrument, centre, times, bridge=True)
    basket = path_plans.basket_value(instrument, centre.spot).item()
    worth = centre.spot[0] * plan.weights
    ranked = sorted(worth, reverse=plan.average != "worst")[plan.average != "arithmetic" :]
    size = np.abs(worth).sum() if plan.average == "arithmetic" else basket
    count = 1 if plan.average == "geometric" else min(len(worth), 3)  # a geometric mean is Markov
    return replace(
        plan,
        features=_FEATURES[count - 1],
        level=size if 0 < size < math.inf else 1.0,
        centres=(basket, *ranked, 0.0, 0.0)[:3],
    )
