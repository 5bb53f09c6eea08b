"""The dates of exposure, the times at which the book is valued, and the inner paths of each."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpvar._base.errors import InputError, warn
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import Schedule
from hpvar._finance.market import Market
from hpvar._xva.contracts import on_clock

_SHORTEST = 1e-6  # years
_LEAST_STEPS = 10  # in the life of a position


class TimeGrid(NamedTuple):
    """How closely the book is valued through time.

    Attributes
    ----------
    steps : int
        The least in the life of a position, evenly spaced in the root of the time.
    payments : int
        The most dates of payment that are added.
    """

    steps: int
    payments: int


FINE, COARSE = TimeGrid(32, 64), TimeGrid(3, 20)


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
        warn("A position expires before the first date, so no exposure shows it: add earlier ones.")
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


def valuations(
    dates: FloatArray,
    grid: TimeGrid,
    payments: Mapping[float, float],
    expiries: list[float],
    knots: list[float],
) -> FloatArray:
    """Return the times after today at which the book is valued, among them the `dates`.

    Exposure jumps on `payments`, which give the size of each, and is smooth in between. It changes
    fastest at first, where a forward's grows and an American near its boundary is exercised.
    """
    due = [time for time in payments if 0 < time < dates[-1] and time not in dates]
    largest = sorted(due, key=lambda time: -payments[time])[: grid.payments]
    fixed = np.union1d(dates, on_clock([0, *largest, *(k for k in knots if k < dates[-1])]))
    lives = np.union1d(np.intersect1d(expiries, fixed), dates[-1:])
    found = [fixed]
    for start, end in pairwise(fixed[fixed.searchsorted(_SHORTEST, "right") - 1 :]):
        life, low, high = lives[lives.searchsorted(end)], math.sqrt(start), math.sqrt(end)
        steps = grid.steps * (high - low) / math.sqrt(life), _LEAST_STEPS * (end - start) / life
        found.append(np.linspace(low, high, math.ceil(max(steps) - 1e-3) + 1)[1:-1] ** 2)
    return np.unique(on_clock(np.concatenate(found)))[1:]


def inner_paths(
    given: Sequence[float], dates: FloatArray, times: FloatArray, life: float, *, each: bool
) -> list[int]:
    """Return the inner paths at each of `times`, which are even so that they can be halved."""
    if each and len(given) != len(dates):
        raise InputError(f"inner has {len(given)} entries for {len(dates)} dates: give one each.")
    if each:
        counts = np.interp(times, dates, given)
    else:
        counts = given[0] * np.clip((life - times) / max(life - dates[0], 1e-9), 0, 1)
    return [max(2 * round(count / 2), 2) for count in counts.tolist()]
