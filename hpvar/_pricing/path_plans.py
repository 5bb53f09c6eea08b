"""Plans and scenarios for the path kernels, and the mean of what those find."""

import math
from typing import Any, NamedTuple

import numpy as np

from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.motion import Motion
from hpvar._compute.inputs.paths import PathPlan, PathScenarios, Payoff
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.conventions import Average
from hpvar._finance.state import MarketState
from hpvar._pricing.values import Values

_SUMS_AT_ONCE = 2**22
_LARGEST = 1e30  # which leaves a price room to grow in a float32
_WIDEST = 3.0  # of vol·√years: the mean of a price then lies three deviations out


class Basket(NamedTuple):
    """How prices become one number, and a call (`sign` 1) or a put (−1) on that."""

    average: Average
    weights: FloatArray
    sign: float = 1.0
    strike: float = 0.0
    floor: float = 0.0

    def value(self, spot: FloatArray) -> FloatArray:
        """Return that number for each row of prices."""
        if self.average == "geometric":
            return np.asarray(np.exp(np.log(spot) @ self.weights))
        combine: Any = {"arithmetic": np.sum, "best": np.max, "worst": np.min}[self.average]
        return np.asarray(combine(spot * self.weights, axis=1))

    def plan(
        self, payoff: Payoff, state: MarketState, times: FloatArray, *, bridge: bool
    ) -> PathPlan:
        """Return a plan that has this basket, its dates and their motion, and no further terms."""
        return PathPlan(
            payoff,
            self.average,
            self.weights,
            loadings(state.correlation),
            times,
            Motion.bridged(times) if bridge else Motion.forward(times),
            terms=np.zeros((len(times), 0)),
            sign=self.sign,
            strike=self.strike,
            floor=self.floor,
            exponents=self.weights if self.average == "geometric" else None,
        )


def loadings(correlation: FloatArray) -> FloatArray:
    """Return a square root of the correlations, with the largest principal component first."""
    if np.count_nonzero(correlation) == len(correlation):
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    kept = np.flatnonzero(values > 1e-14 * values[-1])[::-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def scenarios(plan: PathPlan, state: MarketState) -> PathScenarios:
    """Return the scenarios of a state, under the risk-neutral measure."""
    vol = np.broadcast_to(state.vol, state.spot.shape)
    rate = np.broadcast_to(state.rate, len(state))
    exponents = np.zeros_like(plan.weights) if plan.exponents is None else plan.exponents
    geometric = np.exp(np.log(state.spot) @ exponents)
    drift = np.broadcast_to(state.drift, state.spot.shape)
    return PathScenarios(np.zeros(len(state)), rate, geometric, state.spot, vol, drift)


def check_range(plan: PathPlan, table: PathScenarios, engine: Engine) -> None:
    """Refuse amounts that the kernels cannot hold, and warn of a mean that paths cannot find."""
    if plan.average == "geometric":
        amounts, limit = table.geometric, _LARGEST if engine.precision == "float32" else 1e290
    else:
        amounts, limit = np.hstack([table.spot, np.abs(table.spot * plan.weights)]), _LARGEST
    if not 1 / limit < amounts.max() < limit or abs(plan.strike) > limit:
        raise InputError(
            f"The basket or strike is too large or too small to simulate in {engine.precision}: "
            "change the unit of the prices, or the weights."
        )
    spread = table.vol.max() * math.sqrt(plan.times[-1])
    unbounded = plan.payoff == Payoff.LOOKBACK or (plan.sign > 0 and plan.payoff != Payoff.AUTOCALL)
    if unbounded:
        warn_if_too_wide(spread)


def warn_if_too_wide(spread: float) -> None:
    """Warn if log prices with this deviation have a mean that paths cannot find."""
    if spread > _WIDEST:
        warn(
            f"Volatility times the root of time is {spread:.3g}. Beyond {_WIDEST:g}, much of the "
            "value lies on paths too rare to draw, so the price and its error are understated."
        )


def simulate(
    plan: PathPlan, table: PathScenarios, stream: Stream, paths: int, engine: Engine
) -> Values:
    """Average the discounted cash of each scenario's paths."""
    check_range(plan, table, engine)
    sizes = stream.replicate_sizes(paths)
    at_once = max(_SUMS_AT_ONCE // (len(sizes) + paths // 512), 1)
    sums = [
        engine.path_sums(plan, PathScenarios(*(a[i : i + at_once] for a in table)), stream, paths)
        for i in range(0, len(table.rate), at_once)
    ]
    return Values.of_sums(np.concatenate(sums), sizes)
