"""Greeks by finite differences. A simulation uses the same random numbers in every scenario."""

from dataclasses import replace

import numpy as np

from hpvar._base import resources
from hpvar._base.typing import FloatArray
from hpvar._finance.state import MarketState
from hpvar._pricing.api import Valuer
from hpvar._pricing.derivatives import Derivatives, theta_of
from hpvar._pricing.greeks.bumps import Bumps, moves
from hpvar._pricing.products.base import Exercisable

_COPIES = 10  # of the table of scenarios, between here and a pricer's kernel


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
    # Each block is a table of moves, with a column for each price, each volatility and the rate.
    width = 2 * assets + 1
    blocks = {"today": np.zeros((1, width)), "spot": _stencil(move.spot, width)}
    if move.kinked:
        blocks["wide"] = 2 * blocks["spot"]
    others = np.column_stack([move.vol, move.rate])
    if vega_and_rho:
        blocks["others"] = _singly(others, width, start=assets)
    found = _values(blocks, ready, state)

    value = found["today"][0]
    delta, gamma = _in_prices(found["spot"] - value, move.spot)
    if move.kinked:
        # A kink at today's prices adds a term in 1/bump to gamma. Cancelling it leaves the mean of
        # the two sides, as the closed forms give.
        gamma = 2 * _in_prices(found["wide"] - value, 2 * move.spot)[1] - gamma

    if move.time is not None:
        later = [ready.values(replace(state, elapsed=t)).stacked for t in move.time.tolist()]
        theta = _parabola(np.concatenate(later) - value, move.time)[0]
    else:
        theta = theta_of(value, delta, gamma, state)
        if isinstance(ready.product, Exercisable) and ready.product.dates is None:
            theta = np.minimum(theta, 0.0)  # it is exercised at once, if waiting would cost

    if not vega_and_rho:
        return Derivatives(value, delta, gamma, theta, np.empty(0), np.empty(0))
    slopes = _parabola((found["others"] - value).reshape(2, assets + 1, -1), others)[0]
    return Derivatives(value, delta, gamma, theta, slopes[:-1], slopes[-1])


def _singly(pairs: FloatArray, width: int, start: int = 0) -> FloatArray:
    """Return the first move of each input alone, and then the second."""
    return np.concatenate([np.eye(len(row), width, start) * row[:, np.newaxis] for row in pairs])


def _stencil(pairs: FloatArray, width: int) -> FloatArray:
    """Return the moves of each price alone, and then of each two together."""
    alone = _singly(pairs, width)
    i, j = np.triu_indices(pairs.shape[1], 1)
    return np.concatenate([alone, *(half[i] + half[j] for half in np.split(alone, 2))])


def _values(
    blocks: dict[str, FloatArray], ready: Valuer, state: MarketState
) -> dict[str, FloatArray]:
    table, assets = np.concatenate(list(blocks.values())), len(state.assets)
    batch = replace(state, spot=state.spot * (1 + table[:, :assets]), bumped=True)
    if table[:, assets:].any():
        batch = replace(batch, vol=state.vol + table[:, assets:-1], rate=state.rate + table[:, -1])
    ends = np.cumsum([len(block) for block in blocks.values()])
    return dict(zip(blocks, np.split(ready.values(batch).stacked, ends[:-1]), strict=True))


def _parabola(changes: FloatArray, pairs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the slope and second derivative at zero, from the changes after each of two moves."""
    a, b = pairs[..., np.newaxis]
    half = (changes[0] / a - changes[1] / b) / (a - b)
    return changes[0] / a - half * a, 2 * half


def _in_prices(changes: FloatArray, pairs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return delta and gamma from the changes in value over a `_stencil`."""
    assets, depth = pairs.shape[1], changes.shape[1]
    i, j = np.triu_indices(assets, 1)
    alone = changes[: 2 * assets].reshape(2, assets, depth)
    together = changes[2 * assets :].reshape(2, len(i), depth)
    areas = (pairs[:, i] * pairs[:, j])[..., np.newaxis]
    gamma = np.empty((assets, assets, depth))
    delta, gamma[np.diag_indices(assets)] = _parabola(alone, pairs)
    gamma[i, j] = gamma[j, i] = ((together - alone[:, i] - alone[:, j]) / areas).mean(axis=0)
    return delta, gamma
