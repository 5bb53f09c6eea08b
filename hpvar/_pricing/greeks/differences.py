"""Greeks by finite differences. A simulation uses the same random numbers in every scenario."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hpvar._base import resources
from hpvar._base.errors import listing, warn
from hpvar._base.materiality import MATERIAL, miss
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import NOW
from hpvar._finance.state import MarketState
from hpvar._pricing.api import Valuer
from hpvar._pricing.derivatives import Derivatives, theta_of
from hpvar._pricing.greeks.bumps import BumpPairs, Bumps, away, moves
from hpvar._pricing.pricers.early import Binomial, Quadrature
from hpvar._pricing.pricers.monte_carlo import Simulating
from hpvar._pricing.products.base import Exercisable

_Blocks: TypeAlias = dict[str, FloatArray]

_COPIES = 10  # of the table of scenarios, between here and a pricer's kernel
_ROUNDING = 1e-12
_SHRINK = 1 / 8  # of the bumps next to the boundary of exercise
_FLAT = 0.01  # a gamma that moves delta by less than this share over a bump counts as none


def scenarios(assets: int) -> int:
    """Return about how many valuations the Greeks take."""
    return assets * (assets + 3) + 5


def derivatives(
    bumps: Bumps, ready: Valuer, state: MarketState, *, vega_and_rho: bool
) -> Derivatives:
    """Value every move of a price, a volatility and the rate in one batch, and take differences."""
    assets = len(state.assets)
    resources.require_memory(
        8 * _COPIES * scenarios(assets) * assets,
        f"Finite differences in {assets:,} assets",
        "use fewer assets, or Malliavin weights",
    )
    move = moves(bumps, ready, state)
    found, payoffs = _valued(move, ready, state, vega_and_rho=vega_and_rho)
    exercised = {name: _is_exercised(found[name], payoffs[name]) for name in payoffs}
    at_once = bool(exercised) and bool(exercised["today"][0])
    if exercised and isinstance(ready.pricer, Binomial):  # whose error can hide the exercise
        solved = replace(ready, pricer=Quadrature()).values(state).stacked
        at_once = bool(_is_exercised(solved, payoffs["today"])[0])
    if at_once:
        found = payoffs
    elif any(each.any() for each in exercised.values()):
        move = _clear_of_exercise(move, exercised, ready)
        found, _ = _valued(move, ready, state, vega_and_rho=vega_and_rho)

    value = found["today"][0]
    delta, gamma = from_stencil(found["spot"] - value, move.spot)
    if move.kinked:
        # A kink at today's prices adds a term in 1/bump to gamma. Cancelling it leaves the mean of
        # the two sides, as the closed forms give.
        gamma = 2 * from_stencil(found["wide"] - value, 2 * move.spot)[1] - gamma

    if vega_and_rho and ready.product.is_black_box and assets:
        _warn_if_rough(gamma, move, value, ready, state)

    if at_once:
        theta = np.zeros_like(value)
    elif move.time is not None:
        theta = parabola(found["time"] - value, move.time)[0]
    else:
        theta = theta_of(value, delta, gamma, state)
        if isinstance(ready.product, Exercisable) and ready.product.dates is None:
            theta = np.minimum(theta, 0.0)  # it is exercised at once, if waiting would cost

    if not vega_and_rho:
        return Derivatives(value, delta, gamma, theta, np.empty(0), np.empty(0))
    others = np.column_stack([move.vol, move.rate])
    slopes = parabola((found["others"] - value).reshape(2, assets + 1, -1), others)[0]
    return Derivatives(value, delta, gamma, theta, slopes[:-1], slopes[-1])


def singly(pairs: FloatArray, width: int, start: int = 0) -> FloatArray:
    """Return the first move of each input alone, and then the second."""
    return np.concatenate([np.eye(len(row), width, start) * row[:, np.newaxis] for row in pairs])


def stencil(pairs: FloatArray, width: int) -> FloatArray:
    """Return the moves of each input alone, and then of each two together."""
    alone = singly(pairs, width)
    i, j = np.triu_indices(pairs.shape[1], 1)
    return np.concatenate([alone, *(half[i] + half[j] for half in np.split(alone, 2))])


def _valued(
    move: BumpPairs, ready: Valuer, state: MarketState, *, vega_and_rho: bool
) -> tuple[_Blocks, _Blocks]:
    """Return the values after each block of moves, and any payoffs of exercising today instead."""
    # Each block is a table of moves, with a column for each price, each volatility and the rate.
    assets = len(state.assets)
    width = 2 * assets + 1
    blocks = {"today": np.zeros((1, width)), "spot": stencil(move.spot, width)}
    if move.kinked:
        blocks["wide"] = 2 * blocks["spot"]
    if vega_and_rho:
        blocks["others"] = singly(np.column_stack([move.vol, move.rate]), width, start=assets)
    table = np.concatenate(list(blocks.values()))
    batch = replace(state, spot=state.spot * (1 + table[:, :assets]), bumped=True)
    if table[:, assets:].any():
        batch = replace(batch, vol=state.vol + table[:, assets:-1], rate=state.rate + table[:, -1])
    later = [] if move.time is None else [replace(state, elapsed=t) for t in move.time.tolist()]
    values = np.concatenate([ready.values(each).stacked for each in (batch, *later)])

    def by_block(rows: FloatArray) -> _Blocks:
        ends = np.cumsum([len(block) for block in blocks.values()])
        return dict(zip([*blocks, "time"], np.split(rows, ends), strict=True))

    product = ready.product
    if not (isinstance(product, Exercisable) and _can_exercise_today(product, state)):
        return by_block(values), {}
    basket, payoffs = product.basket, np.zeros_like(values)
    spot = np.concatenate([each.spot for each in (batch, *later)])
    payoffs[:, 0] = basket.sign * (basket.value(spot) - basket.strike)
    return by_block(values), by_block(payoffs)


def _can_exercise_today(product: Exercisable, state: MarketState) -> bool:
    """Tell whether the holder has a choice today between the payoff and holding on."""
    today = product.dates is None or product.first_date(state) <= NOW
    return today and product.years(state) > NOW


def _is_exercised(values: FloatArray, payoffs: FloatArray) -> NDArray[np.bool_]:
    return (payoffs[:, 0] > 0) & (values[:, 0] <= payoffs[:, 0] * (1 + _ROUNDING))


def _clear_of_exercise(
    move: BumpPairs, exercised: dict[str, NDArray[np.bool_]], ready: Valuer
) -> BumpPairs:
    """Turn away the moves that end in exercise, where the value follows another formula."""
    assets = move.spot.shape[1]
    # The value bends fastest next to the boundary, but only a solver can take smaller bumps.
    shrink = 1.0 if isinstance(ready.pricer, Simulating) else _SHRINK
    crossed = exercised["spot"][: 2 * assets].reshape(2, assets)
    move = move._replace(spot=away(move.spot, crossed, shrink))
    if move.time is not None:
        move = move._replace(time=away(move.time, exercised["time"], shrink))
    if "others" in exercised:
        crossed = exercised["others"].reshape(2, assets + 1)
        vol = away(move.vol, crossed[:, :-1], shrink)
        move = move._replace(vol=vol, rate=away(move.rate, crossed[:, -1], shrink))
    return move


def _warn_if_rough(
    gamma: FloatArray, move: BumpPairs, value: FloatArray, ready: Valuer, state: MarketState
) -> None:
    """Warn if half the bumps give another gamma, as they do across a barrier or a kink."""
    half, assets = move.spot / 2, len(state.assets)
    batch = replace(state, spot=state.spot * (1 + singly(half, assets)), bumped=True)
    changes = (ready.values(batch).stacked - value).reshape(2, assets, -1)
    delta, again = (figure[:, 0] for figure in parabola(changes, half))
    bump = np.abs(move.spot[0])
    floor = np.maximum(_FLAT * np.abs(delta) / bump, 1e-9 * abs(value[0]) / bump**2)
    rough = [
        asset
        for i, asset in enumerate(state.assets)
        if miss(gamma[i, i, 0], again[i], floor[i]) > MATERIAL
    ]
    if rough:
        warn(
            f"Halving the bump of {listing(rough)} changes gamma by over {MATERIAL:.0%}, so the "
            "Greeks are unreliable: give a smaller hv.Bumps(spot=...) if the pricer has a barrier "
            "or a kink near today's price, or a larger one if it is noisy."
        )


def parabola(changes: FloatArray, pairs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the slope and second derivative at zero, from the changes after each of two moves."""
    a, b = pairs[..., np.newaxis]
    half = (changes[0] / a - changes[1] / b) / (a - b)
    return changes[0] / a - half * a, 2 * half


def from_stencil(changes: FloatArray, pairs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return delta and gamma from the changes in value over a `stencil`."""
    assets, depth = pairs.shape[1], changes.shape[1]
    i, j = np.triu_indices(assets, 1)
    alone = changes[: 2 * assets].reshape(2, assets, depth)
    together = changes[2 * assets :].reshape(2, len(i), depth)
    areas = (pairs[:, i] * pairs[:, j])[..., np.newaxis]
    gamma = np.empty((assets, assets, depth))
    delta, gamma[np.diag_indices(assets)] = parabola(alone, pairs)
    gamma[i, j] = gamma[j, i] = ((together - alone[:, i] - alone[:, j]) / areas).mean(axis=0)
    return delta, gamma
