"""Warnings for positions whose path within the horizon is not followed."""

from collections.abc import Iterable, Sequence

import numpy as np

from hpvar._base.errors import listing, warn
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine
from hpvar._finance.factors import Factors
from hpvar._finance.moves import Moves
from hpvar._pricing.products.base import Product
from hpvar._risk.valuations.positions import DeltaGammaPosition, Position, RepricedPosition

_STEPS = np.linspace(-3.5, 3.5, 29)  # deviations, at which a user's function is tried
BEFORE_THE_END = 0.8  # of the horizon: a payoff that is due at its end is still smooth then
_SHARP = 6.0  # times the bends two steps to either side
_LARGE = 0.05  # of the steepest step


def warn_of_expiries(positions: Iterable[Position]) -> None:
    """Warn of the contracts that do not outlast their expansion: no parabola fits a payoff."""
    if names := [position.name for position in positions if position.expires]:
        warn(
            f"Contracts expire within the horizon ({listing(names)}). The delta-gamma form extends "
            "today's gamma and theta to and past their expiry, and can be far off for them."
        )


def warn_of_unseen_paths(positions: Iterable[Position], reason: str) -> None:
    """Warn of those positions whose path matters. `reason` is what does not see it."""
    # Most are paid at an expiry beyond the horizon, which is quick to see.
    near = (each for each in positions if each.expires or _has_dates_or_barriers(each.product))
    if names := [position.name for position in near if position.path_matters]:
        warn(
            f"Positions expire, are fixed or may touch a barrier within the horizon "
            f"({listing(names)}). {reason} sees only the prices at its end, and can be far off "
            "for them: simulate with the valuation 'full', on hpvar's own instruments."
        )


def _has_dates_or_barriers(product: Product) -> bool:
    return bool(terms.side) if (terms := product.contract) else product.pays != "at expiry"


def warn_of_custom_paths(positions: Sequence[Position]) -> None:
    """Warn of the user's own pricers whose path matters."""
    custom = [each for each in positions if each.product.is_black_box]
    warn_of_unseen_paths(custom, "A Custom pricer")
    warn_of_breaks(breaking_early(custom))


def warn_of_breaks(names: Sequence[str]) -> None:
    """Warn of the user's own formulas that look like those of a barrier or an early expiry."""
    if names:
        warn(
            f"The values of Custom positions have a kink or a jump before the horizon ends "
            f"({listing(names)}). If that is a barrier or an expiry, the figures can be far off, "
            "since a Custom pricer sees only the prices at the end: use hpvar's own instruments."
        )


def may_hide_a_path(position: Position) -> bool:
    """Tell whether only its values can show that its path matters."""
    product = position.product
    return product.is_black_box and bool(position.today.assets) and not position.path_matters


def breaking_early(positions: Iterable[Position]) -> list[str]:
    """Name those whose value changes with time, yet is not smooth in the prices before the end."""
    return [each.name for each in positions if may_hide_a_path(each) and _breaks_early(each)]


def _breaks_early(position: Position) -> bool:
    assert isinstance(position, RepricedPosition | DeltaGammaPosition)
    today, horizon = position.today, position.horizon
    vols = [today.market._price_vol[asset] for asset in today.assets]

    def values(steps: FloatArray, share: float) -> FloatArray:
        moves = Moves.of(Factors.prices(today.assets), np.outer(vols, steps * horizon.years**0.5))
        with host_engine(work=0) as engine:
            return position.values_after(share, moves, engine)

    def changes() -> bool:
        return bool(values(np.zeros(1), BEFORE_THE_END).item() != position.value)

    try:
        if horizon.ages:
            return changes() and _has_break(values(_STEPS, BEFORE_THE_END))
        return _has_break(values(_STEPS, 0.0)) and changes()  # no expiry comes, but a barrier can
    except Exception:  # the call itself raises it, if its own scenarios go there
        return False


def _has_break(values: FloatArray) -> bool:
    """Tell whether evenly spaced values bend at one place alone. Noise bends them everywhere."""
    steps = np.diff(values)
    bends = np.abs(np.diff(steps))
    sharp, beside = bends[2:-3] + bends[3:-2], np.maximum(bends[:-5], bends[5:])
    usual = np.maximum(beside, np.median(bends))
    return bool(((sharp > _SHARP * usual) & (sharp > _LARGE * np.abs(steps).max())).any())
