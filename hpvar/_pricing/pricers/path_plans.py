"""Translates instruments into plans for the path kernels."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.motion import Motion
from hpvar._compute.inputs.paths import PathPlan, PathScenarios, Payoff
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.conventions import Average, sign
from hpvar._finance.instruments.autocallable import Autocallable
from hpvar._finance.instruments.baskets import BasketOption
from hpvar._finance.instruments.linear import Forward, Spot
from hpvar._finance.instruments.lookback import Lookback
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers.base import Values

AT_LEVEL = 5e-7
"""A note's performance this far below a barrier reaches it, as one at it must in float32 too."""

_SUMS_AT_ONCE = 2**22
_ROUNDING = 1 - AT_LEVEL
_NEVER = 1e38
_LARGEST = 1e30  # which leaves a price room to grow in a float32
_WIDEST = 3.0


def basket_of(instrument: Any) -> tuple[Average, FloatArray]:
    """Return how an instrument's prices become one number."""
    if isinstance(instrument, Autocallable):
        return "worst", 1 / np.array(instrument.initial)
    average = instrument._average if isinstance(instrument, BasketOption) else "arithmetic"
    return average, np.array(getattr(instrument, "weights", [1.0]))


def basket_value(instrument: Any, spot: FloatArray) -> FloatArray:
    """Return that number for each row of prices."""
    average, weights = basket_of(instrument)
    if average == "geometric":
        return np.asarray(np.exp(np.log(spot) @ weights))
    combine: Any = {"arithmetic": np.sum, "best": np.max, "worst": np.min}[average]
    return np.asarray(combine(spot * weights, axis=1))


def loadings(correlation: FloatArray) -> FloatArray:
    """Return a square root of the correlations, with the largest principal component first."""
    if np.count_nonzero(correlation) == len(correlation):
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    kept = np.flatnonzero(values > 1e-14 * values[-1])[::-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def plan(
    payoff: Payoff, instrument: Any, state: MarketState, times: FloatArray, *, bridge: bool
) -> PathPlan:
    """Return a plan that has its basket, dates and motion, and no further terms."""
    average, weights = basket_of(instrument)
    return PathPlan(
        payoff,
        average,
        weights,
        loadings(state.correlation),
        times,
        Motion.bridged(times) if bridge else Motion.forward(times),
        terms=np.zeros((len(times), 0)),
        sign=sign(getattr(instrument, "right", "call")),
        strike=getattr(instrument, "strike", 0.0),
        exponents=weights if average == "geometric" else None,
    )


def european_plan(instrument: Any, state: MarketState, *, bridge: bool) -> PathPlan:
    """Return the whole plan for a contract that leaves its holder no choice."""
    if isinstance(instrument, Autocallable):
        return _autocallable(instrument, state, bridge)
    if isinstance(instrument, Lookback):
        times = state.times(instrument.dates, instrument.expiry)
        mark = state.today[-1] if instrument.maximum is None else instrument.maximum
        return replace(plan(Payoff.LOOKBACK, instrument, state, times, bridge=bridge), mark=mark)
    years = 0.0 if isinstance(instrument, Spot) else state.years(instrument.expiry)
    terminal = plan(Payoff.TERMINAL, instrument, state, np.array([years]), bridge=bridge)
    return replace(terminal, floor=-math.inf) if isinstance(instrument, Forward) else terminal


def _autocallable(note: Autocallable, state: MarketState, bridge: bool) -> PathPlan:
    # Rounded, so that a date on both schedules is one date.
    paying, watched = (
        np.round(state.market._times(dates, note.expiry), 13)
        for dates in (note.dates, note.knock_in_dates)
    )
    dates = np.union1d(paying, watched)
    pays, call = np.isin(dates, paying), _NEVER if note.call_barrier is None else note.call_barrier
    terms = np.column_stack(
        [
            note.coupon * pays,
            note.low_coupon * pays,
            np.full(len(dates), note.coupon_barrier * _ROUNDING),
            np.where(pays, call * _ROUNDING, _NEVER),
            np.isin(dates, watched) * note.knock_in * _ROUNDING,
        ]
    )
    if state.is_later and dates[0] + state.market.elapsed <= 0:
        # Today's date is settled at today's prices: move each barrier out of the scenarios' reach.
        reached = (state.today / np.array(note.initial)).min() >= terms[0, 2:]
        terms[0, 2:] = np.where(reached, 0.0, _NEVER)
    bare = plan(Payoff.AUTOCALL, note, state, np.maximum(dates - state.elapsed, 0.0), bridge=bridge)
    return replace(bare, terms=terms, mark=float(note.knocked_in))


def scenarios(plan: PathPlan, state: MarketState) -> PathScenarios:
    """Return the scenarios of a state, under the risk-neutral measure."""
    vol, rate = (
        np.broadcast_to(state.vol, state.spot.shape),
        np.broadcast_to(state.rate, len(state)),
    )
    exponents = np.zeros_like(plan.weights) if plan.exponents is None else plan.exponents
    geometric = np.exp(np.log(state.spot) @ exponents)
    drift = rate[:, np.newaxis] - state.dividend - vol**2 / 2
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
