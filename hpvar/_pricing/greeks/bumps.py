"""How far, and which way, finite differences move each input."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import NOW
from hpvar._finance.state import MarketState
from hpvar._pricing.api import Valuer
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._pricing.pricers.early import Binomial, Quadrature
from hpvar._pricing.pricers.exercise_rules import RuleLearning
from hpvar._pricing.pricers.monte_carlo import Simulating
from hpvar._pricing.products.base import Exercisable, Product

_Size: TypeAlias = float | FloatArray

_LIMITS = 1e-8, 0.25  # of a bump that is given
_LEAST = {"float64": 1e-5, "float32": 3e-3}  # with a smaller bump, rounding shows in gamma
_LARGEST_SPOT, _LARGEST_RATE = 0.1, 0.01  # of a default
_LARGEST_AT_JUMP = 0.4  # of a default for a price, in deviations to the date on which cash may jump


@public
@dataclass(frozen=True, kw_only=True)
class Bumps:
    """Settings for Greeks by finite differences.

    Each bump is at most 0.25. One that is left out is chosen to suit the pricer, the volatility and
    the time left. None is taken across a barrier or a boundary of exercise, below zero volatility
    or past a date.

    Parameters
    ----------
    spot : float, optional
        As a fraction of each price.
    vol, rate : float, optional
        Added to each volatility, and to the rate: 0.01 is one percentage point.
    time : float, optional
        In years.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 36.0}, vol=0.2, rate=0.06)
    >>> put = hv.American("A", "put", strike=40, expiry=1.0)
    >>> round(hv.greeks(put, market, hv.Bumps(spot=0.001)).delta, 3)
    -0.697
    """

    spot: float | None = None
    vol: float | None = None
    rate: float | None = None
    time: float | None = None

    def __post_init__(self) -> None:
        low, high = _LIMITS
        for name, given in vars(self).items():
            if given is None:
                continue
            if not low <= (bump := checks.number(name, given)) <= high:
                raise InputError(
                    f"The bump of {name} is {bump:g}: give a fraction from {low:g} to {high:g}, "
                    "such as 0.01 for 1%."
                )
            object.__setattr__(self, name, bump)


class BumpPairs(NamedTuple):
    """The two moves of each input, along the first axis: up and down, or one way once and twice.

    Attributes
    ----------
    spot : ndarray, shape (2, assets)
        As fractions of each price.
    vol : ndarray, shape (2, assets)
    rate : ndarray, shape (2,)
    time : ndarray, shape (2,), or None
        None if theta is to come from the pricing equation.
    kinked : bool
        Whether no variance is left to smooth the payoff.
    """

    spot: FloatArray
    vol: FloatArray
    rate: FloatArray
    time: FloatArray | None
    kinked: bool = False


def away(pairs: FloatArray, crossed: NDArray[np.bool_], shrink: float) -> FloatArray:
    """Shrink the moves, and turn any that has `crossed` a boundary into a second the other way."""
    safe = np.where(crossed[0], pairs[1], pairs[0])
    two_sided = pairs[0] * pairs[1] < 0
    return shrink * np.where(two_sided & (crossed[0] != crossed[1]), [safe, 2 * safe], pairs)


def moves(bumps: Bumps, ready: Valuer, state: MarketState) -> BumpPairs:
    """Complete the bumps, and fit them between the barriers and dates."""
    product, vol = ready.product, state.vol[0]
    if product.is_black_box:  # of which nothing is known, so time only goes forward
        spot = _pair(np.full(len(vol), bumps.spot or 5e-3))
        time = _pair(bumps.time or 1e-3, below=0.0)
        return BumpPairs(spot, _pair(bumps.vol or 1e-3, below=vol), _pair(bumps.rate or 1e-3), time)

    least = _LEAST[ready.engine.precision if isinstance(ready.pricer, Simulating) else "float64"]
    if bumps.spot and bumps.spot < least / 3:
        warn(
            f"A spot bump of {bumps.spot:g} is so small that rounding may spoil gamma: use "
            f"{least:g} or more, or less on a backend with precision='float64' if this one is not."
        )
    share, years, first = _share(ready, state), product.years(state), product.first_date(state)
    scale = share * np.maximum(vol, vol.mean() / 2)  # the other assets smooth a quiet one's payoff
    smoothing = product.smoothing(state)
    if product.jumps and first > NOW:
        smoothing = min(smoothing, first * (_LARGEST_AT_JUMP / share) ** 2)
    spot = np.clip(scale * math.sqrt(smoothing), least, _LARGEST_SPOT)
    rate = np.clip(scale.mean() / math.sqrt(years or 1.0), least, _LARGEST_RATE)

    by_equation = first <= NOW or (_jumps(ready) and not bumps.time)
    return BumpPairs(
        _pair(bumps.spot or spot, *_room(product, state)),
        _pair(bumps.vol or np.maximum(scale, least), below=vol),
        _pair(bumps.rate or rate),
        None if by_equation else _pair(min(bumps.time or share * first, first / 2)),
        kinked=not bumps.spot and not (years and vol.any()),
    )


def _pair(bump: _Size, below: _Size = math.inf, above: _Size = math.inf) -> FloatArray:
    """Move both ways if there is room, and otherwise twice towards the side that has more."""
    bump = np.minimum(bump, np.maximum(below, above) / 5)
    one_way = np.where(above >= below, bump, -bump)
    both = np.minimum(below, above) > 2 * bump
    return np.array([np.where(both, bump, one_way), np.where(both, -bump, 2 * one_way)])


def _jumps(ready: Valuer) -> bool:
    """Tell whether the cash of a simulated path is discontinuous in the prices."""
    return ready.product.jumps or isinstance(ready.pricer, RuleLearning)


def _share(ready: Valuer, state: MarketState) -> float:
    """Return the default bump in standard deviations. The rougher the values, the larger it is."""
    if _jumps(ready) or isinstance(ready.pricer, Binomial):
        return 0.15
    if isinstance(ready.pricer, Simulating):
        return 0.03
    if isinstance(ready.pricer, Quadrature) and isinstance(product := ready.product, Exercisable):
        # The nearer the next date of exercise, the sharper the value turns at its boundary.
        ahead = (times := product.times(state))[times > NOW]
        return 0.02 * math.pow(ahead[0] / ahead[-1] if len(ahead) else 1.0, 0.25)
    return 0.001 if isinstance(ready.pricer, ClosedForm) else 0.02


def _room(product: Product, state: MarketState) -> tuple[FloatArray, FloatArray]:
    """Return how far each price can fall and rise, as a fraction, before it meets a barrier."""
    gaps, under = product.barriers(state)
    below, above = (
        np.abs(gaps).min(axis=0, where=chosen, initial=math.inf) for chosen in (under, ~under)
    )
    return below, above
