"""Tells a barrier or an early expiry in a user's formula from a payoff that is due at the horizon.

A claim on the prices at the horizon is worth, a little earlier, the mean of its values around
them, so time rounds off its kinks and jumps. A barrier, or an earlier payoff, stays sharp.
"""

import math

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._risk.valuations.smart.phases import Break
from hpvar._risk.valuations.smart.scouting import Scouting
from hpvar._risk.valuations.unseen import BEFORE_THE_END

CALLS = 3
"""The most that `breaks_early` makes."""

_AT_ONCE = 1e-3  # of the horizon
_NORMALS = np.linspace(-4.0, 4.0, 160)
_WEIGHTS = np.exp(-(_NORMALS**2) / 2) / np.exp(-(_NORMALS**2) / 2).sum()
_STILL_SHARP = 1 / 3  # of the rounding that is due, which a lower volatility of its own may halve
_LEAST_ROUNDING = 0.01  # of the deviation of its value


def breaks_early(scouting: Scouting) -> bool:
    """Tell whether its value changes with time, yet its largest break is there before the end."""
    box = scouting.box
    found = (_rounding(scouting, each) for each in scouting.surface.breaks if _is_sure(each))
    due, point = max(found, key=lambda each: abs(each[0]), default=(0.0, box.points[0]))
    if abs(due) <= _LEAST_ROUNDING * scouting.values.std():
        return False
    # Without ageing the scouts are today's, and a smooth value grows sharper instead.
    start, other, way = _AT_ONCE, BEFORE_THE_END, 1
    if not box.position.ageing:
        start, other, way = BEFORE_THE_END, 1 - BEFORE_THE_END, -1
    central = np.square(scouting.reduction.coordinates(box.points)).sum(axis=1).argmin()
    try:
        # A function that only tells today from later says nothing of when it pays.
        if box.price_after(start, box.points[central]) == box.values[central]:
            return False
        value = box.price(point, keep=False)
        rounded = box.price_after(other, point) - value
    except Exception:  # it need not work at other times than today and the horizon
        return False
    # The fit may have taken a tight bend for a kink, and then it misses the value there.
    is_break = abs(value - scouting.fit(point[np.newaxis]).item()) < _STILL_SHARP * abs(due)
    return is_break and way * rounded / due < _STILL_SHARP


def _is_sure(gap: Break) -> bool:
    """Tell whether each side rests on three scouts, or on two that bear each other out."""
    return all(len(side.misses) > 1 + bool(side.misses.any()) for side in gap.sides)


def _rounding(scouting: Scouting, gap: Break) -> tuple[float, FloatArray]:
    """Return what the last part of the horizon should add to the fit at a break, and its move.

    It is zero if the fit of either side is too rough to tell.
    """
    position, axes = scouting.box.position, scouting.reduction.axes
    today, across = position.today, np.linalg.pinv(axes)[:, gap.axis]
    apart = scouting.box.points @ axes[gap.axis] - gap.place
    nearest = np.abs(apart).argmin()
    # The side of a jump is known only at a scout.
    point = scouting.box.points[nearest] - (gap.kind == "kink") * apart[nearest] * across
    vols = [today.market._price_vol[asset] for asset in today.assets]
    exposures = axes[gap.axis, : len(vols)] * vols
    variance = float(exposures @ today.correlation @ exposures) * position.horizon.years
    steps = math.sqrt(max(variance, 0.0) * (1 - BEFORE_THE_END)) * np.append(0.0, _NORMALS)
    values = scouting.fit(point + np.outer(steps, across))
    due = float(_WEIGHTS @ (values[1:] - values[0]))
    rough = max(np.median(np.abs(side.misses)) for side in gap.sides) > _STILL_SHARP * abs(due)
    return 0.0 if rough else due, point
