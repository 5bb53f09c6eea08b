"""What the pricers that learn a rule for exercise, and then apply it on new paths, share."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.paths import PathPlan, PathScenarios, Payoff
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._finance.conventions import discount
from hpvar._finance.state import MarketState
from hpvar._pricing import path_plans
from hpvar._pricing.path_plans import Basket
from hpvar._pricing.pricers.monte_carlo import Simulating
from hpvar._pricing.products.base import Exercisable, ExercisableOnDates, Product
from hpvar._pricing.values import Values

_FEATURES = (5, 11, 16)  # for one, two, and more assets
_LEAST_VOL = 0.01
_PATHS_TO_CHOOSE = 2**14


@dataclass(frozen=True)
class RuleLearning(Simulating):
    """A pricer of Bermudans whose rule is fitted on paths that play no part in the price.

    So the price is that of a strategy which a holder could follow: it errs on the low side, by as
    much as the rule falls short of the best one. Scenarios that are alike share a rule.
    """

    _needs = ExercisableOnDates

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
        return derived_seeds(self.seed, Purpose.FITS, np.arange(count))

    def _values(self, product: Product, state: MarketState, engine: Engine) -> Values:
        assert isinstance(product, Exercisable)
        basket, times = product.basket, product.times(state)
        ahead = times[times > 0] if times[-1] > 0 else times[-1:]
        parts = [
            (rows, self._held(basket, state.take(rows), ahead, engine))
            for rows in _alike(state, ahead[-1])
        ]
        back = np.argsort(np.concatenate([rows for rows, _ in parts]))
        value, deviations = (
            np.concatenate(arrays)[back]
            for arrays in zip(*(held for _, held in parts), strict=True)
        )
        # The best choice is known on a date that has come, and on every date without volatility.
        still = np.broadcast_to(~state.vol.any(axis=1), len(state))
        known = np.zeros(len(state))
        for time in times if still.any() else times[times == 0]:
            growth = np.exp((state.rate[:, np.newaxis] - state.dividend) * time)
            payoff = basket.sign * (basket.value(state.spot * growth) - basket.strike)
            known = np.maximum(known, (still | (time == 0)) * discount(state.rate, time) * payoff)
        held = ~still & (value > known)
        return Values(np.where(held, value, known), deviations * held[:, np.newaxis])

    def _held(
        self, basket: Basket, state: MarketState, times: FloatArray, engine: Engine
    ) -> tuple[FloatArray, FloatArray]:
        """Return the value and its deviations under one rule, or none if that does better."""
        centre, head_start = _centre(state, times[-1])
        plan = plan_with_features(basket, centre, times)
        rules = self._fit(plan, path_plans.scenarios(plan, centre), head_start, engine)
        at_expiry = basket.plan(Payoff.TERMINAL, state, times[-1:], bridge=True)
        plans = [replace(plan, terms=rules), at_expiry]
        if state.numbers is not None:  # the better of two noisy values would be biased
            judge, start = replace(self, paths=_PATHS_TO_CHOOSE), path_plans.scenarios(plan, centre)
            plans = [max(plans, key=lambda p: judge._simulate(p, start, centre, engine).value[0])]
        table = path_plans.scenarios(plan, state)
        found = [self._simulate(p, table, state, engine) for p in plans]
        early, late = found[0], found[-1]
        assert early.deviations is not None
        assert late.deviations is not None
        better = early.value >= late.value
        if state.bumped:  # one choice for all, or differences would be between strategies
            better[:] = early.value.mean() >= late.value.mean()
        deviations = np.where(better[:, np.newaxis], early.deviations, late.deviations)
        return np.where(better, early.value, late.value), deviations


def _alike(state: MarketState, years: float) -> Iterator[IntArray]:
    """Halve the batch until one rule suits each part. A rule errs by the square of the distance."""
    vol = np.broadcast_to(np.maximum(state.vol, _LEAST_VOL), state.spot.shape)
    usual, root = vol.mean(axis=0), math.sqrt(years)
    rate = np.broadcast_to(state.rate, len(state))
    # In units of the widest range that a part may have: three deviations in a price, a tenth of a
    # volatility, and the change in the rate that moves the forward by a twentieth of a deviation.
    places = np.column_stack(
        [
            np.log(state.spot) * (state.numbers is None) / (3 * usual * max(root, 0.01)),
            np.log(vol) / 0.1,
            rate * root / (0.05 * usual.mean()),
        ]
    )
    parts = [np.arange(len(state))]
    while parts:
        rows = parts.pop()
        along = places[rows, np.ptp(places[rows], axis=0).argmax()]
        if state.bumped or np.ptp(along) <= 1:
            yield rows
        else:
            low = along <= (along.min() + along.max()) / 2
            parts += [rows[low], rows[~low]]


def _centre(state: MarketState, years: float) -> tuple[MarketState, float]:
    """Return the middle of the scenarios, and the years that would spread it over them.

    Numbered scenarios spread out from today's prices, and their rule must not depend on the batch.
    """
    logs, vol = np.log(state.spot), state.vol.mean(axis=0, keepdims=True)
    spread = logs.var(axis=0) / np.maximum(vol[0] ** 2, 1e-12)
    if state.numbers is not None:
        logs, spread = np.log([state.today]), np.array([state.elapsed])
    middle = replace(
        state,
        spot=np.exp(logs.mean(axis=0, keepdims=True)),
        vol=vol,
        rate=state.rate.mean(keepdims=True),
        numbers=None,
    )
    return middle, min(spread.max(), 4 * years)


def plan_with_features(basket: Basket, centre: MarketState, times: FloatArray) -> PathPlan:
    """Return a plan with its features, centred and scaled to the prices at the start."""
    plan = basket.plan(Payoff.EXERCISE, centre, times, bridge=True)
    start = basket.value(centre.spot).item()
    worth = centre.spot[0] * plan.weights
    ranked = sorted(worth, reverse=plan.average != "worst")[plan.average != "arithmetic" :]
    size = np.abs(worth).sum() if plan.average == "arithmetic" else start
    count = 1 if plan.average == "geometric" else min(len(worth), 3)  # a geometric mean is Markov
    return replace(
        plan,
        features=_FEATURES[count - 1],
        level=size if 0 < size < math.inf else 1.0,
        centres=(start, *ranked, 0.0, 0.0)[:3],
    )
