"""Payoffs on lognormal paths."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.paths import MONOMIALS, PathPlan, PathScenarios, Payoff
from hpvar._finance.conventions import discount


class Observation(NamedTuple):
    """The prices on one date, with a row for each path, and the numbers made from them."""

    prices: FloatArray
    basket: FloatArray
    geometric: FloatArray
    plan: PathPlan

    @property
    def payoff(self) -> FloatArray:
        """What exercise would pay, which may be negative."""
        return self.plan.sign * (self.basket - self.plan.strike)

    @property
    def features(self) -> FloatArray:
        """Those of a rule for exercise, as ``[path, feature]``."""
        plan = self.plan
        ranked = np.sort(self.prices * plan.weights, axis=1).T[
            :: 1 if plan.average == "worst" else -1
        ]
        others = ranked[int(plan.average in ("best", "worst")) :]
        leading = [self.basket, *others, self.basket, self.basket][:3]
        features = np.ones((plan.features, len(self.basket)))
        for x, centre, exponents in zip(
            leading, plan.centres, MONOMIALS[: plan.features].T, strict=True
        ):
            scaled = (x - centre) / plan.level
            for row in np.repeat(range(plan.features), exponents):
                features[row] *= scaled
        return features.T

    def exercised(self, rule: FloatArray) -> Any:
        """Tell where the payoff is positive and no less than the value of holding on."""
        return (self.payoff > 0) & (self.payoff >= self.features @ rule)


def observe(
    plan: PathPlan, scenario: PathScenarios, motion: FloatArray, time: float
) -> Observation:
    """Work out the prices at a point of the motion. `scenario` has one row, or one a path."""
    returns = scenario.drift * time + scenario.vol * (motion @ plan.loadings.T)
    prices = scenario.spot * np.exp(returns)
    geometric = scenario.geometric * np.exp(mean_log(plan, returns.T))
    if plan.average in ("arithmetic", "geometric"):
        total = np.einsum("ij,j->i", prices, plan.weights)
        basket = geometric if plan.average == "geometric" else total
    else:
        basket = reduce(
            np.maximum if plan.average == "best" else np.minimum, (prices * plan.weights).T
        )
    return Observation(prices, basket, geometric, plan)


def mean_log(plan: PathPlan, logs: FloatArray) -> FloatArray:
    """Return the log return of the geometric mean, from the assets' as ``[asset, path]``."""
    exponents = np.zeros(len(logs)) if plan.exponents is None else plan.exponents
    return np.asarray((exponents[:, np.newaxis] * logs).sum(axis=0))


def moved(plan: PathPlan, today: PathScenarios, logs: FloatArray) -> PathScenarios:
    """Give each path its own start, after log returns as ``[asset, path]``."""
    mean = today.geometric * np.exp(mean_log(plan, logs))
    return today._replace(spot=today.spot * np.exp(logs.T), geometric=mean)


def at_nodes(plan: PathPlan, today: PathScenarios, logs: FloatArray) -> Observation:
    """Work out the prices after log returns as ``[asset, path]``."""
    return observe(plan, moved(plan, today, logs), np.zeros((1, plan.factors)), 0.0)


def settle(
    plan: PathPlan, date: int, now: Observation, mark: FloatArray, alive: Any
) -> tuple[FloatArray, FloatArray, Any]:
    """Return what each path is paid on a date, its mark after that, and whether it goes on."""
    terms, last = plan.terms[date], date == len(plan.times) - 1
    if plan.payoff == Payoff.TERMINAL:
        paid = np.maximum(now.payoff, plan.floor)
        if plan.average == "arithmetic" and plan.exponents is not None:
            paid -= np.maximum(plan.sign * (now.geometric - max(plan.strike, 0.0)), 0.0)
        return paid, mark, alive
    if plan.payoff == Payoff.LOOKBACK:
        mark = np.maximum(mark, now.prices[:, -1])
        return last * np.maximum(plan.sign * (now.basket - mark), 0.0), mark, alive
    if plan.payoff == Payoff.AUTOCALL:
        coupon, low_coupon, coupon_barrier, call_barrier, knock_in = terms
        mark = np.where(now.basket < knock_in, 1.0, mark)
        called = now.basket >= call_barrier
        redemption = np.where(called, 1.0, last * (1 - mark * np.maximum(1 - now.basket, 0.0)))
        paid = alive * (redemption + np.where(now.basket >= coupon_barrier, coupon, low_coupon))
        return paid, mark, alive & ~called
    exercised = alive & now.exercised(terms)
    return exercised * now.payoff, mark, alive & ~exercised


def discounted_cash(plan: PathPlan, scenario: PathScenarios, normals: FloatArray) -> FloatArray:
    """Return each path's discounted cash, from normals as ``[path, coordinate]``."""
    paths = len(normals)
    points, used = np.zeros((plan.motion.points, paths, plan.factors)), 0
    cash, mark, alive = np.zeros(paths), np.full(paths, plan.mark), np.ones(paths, dtype=bool)
    for step in plan.motion.steps:
        if step.date < 0:
            between = step.left_weight * points[step.left] + step.right_weight * points[step.right]
            points[step.point] = between + step.noise * normals[:, used : used + plan.factors]
            used += plan.factors
            continue
        time = plan.times[step.date]
        now = observe(plan, scenario, points[step.point], time)
        paid, mark, alive = settle(plan, step.date, now, mark, alive)
        cash += discount(scenario.rate, time) * paid
    return cash
