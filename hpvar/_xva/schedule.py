"""The dates of exposure, and the inner paths of each."""

from collections.abc import Sequence

import numpy as np

from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import Schedule
from hpvar._finance.market import Market
from hpvar._xva.contracts import on_clock

_SHORTEST = 1e-6  # years


def times(
    wanted: Schedule, market: Market, expiries: list[float], knots: list[float]
) -> FloatArray:
    """Turn the ``dates`` argument of a call into years. `knots` are where a hazard changes."""
    if isinstance(wanted, int):
        return _spaced(wanted, [expiry for expiry in expiries if expiry > _SHORTEST], knots)
    found = np.unique(on_clock([market._years(time) for time in wanted]))
    if found[0] <= 0:
        raise InputError("dates holds today: give only later ones.")
    if expiries and found[-1] < expiries[-1]:
        warn(
            f"The dates end at {found[-1]:g} years and the book at {expiries[-1]:g}, so the "
            "adjustments cover only the time up to the last date."
        )
    if expiries and found[0] > expiries[0]:
        warn("A position expires before the first date, so its share is rough: add earlier dates.")
    return found


def _spaced(count: int, expiries: list[float], knots: list[float]) -> FloatArray:
    """Space dates to the last expiry, and again to any expiry that has under half of them."""
    if not expiries:
        raise InputError(
            "Nothing in the book expires after today, so there is no end to space the dates "
            "to: give the times themselves, as in dates=[0.5, 1.0] (--times 0.5 1)."
        )
    found, end = np.empty(0), np.inf
    for expiry in reversed(expiries):
        if expiry < end / 2:
            found = np.append(found[found > expiry], np.linspace(0, expiry, count + 1)[1:])
            end = expiry
    return np.unique(
        on_clock([*found, *(knot for knot in knots if _SHORTEST < knot < expiries[-1])])
    )


def inner_paths(given: Sequence[float], times: FloatArray, life: float, *, each: bool) -> list[int]:
    """Return the inner paths of each date, which are even so that they can be halved."""
    if each and len(given) != len(times):
        raise InputError(f"inner has {len(given)} entries for {len(times)} dates: give one each.")
    left = 1.0 if each else np.maximum(life - times, 0) / max(life - times[0], 1e-9)
    return [max(2 * round(count / 2), 2) for count in np.multiply(given, left).tolist()]
