"""Finds the few coordinates in which a position must be interpolated, from its tail Greeks.

A tail Greek is the change in value for a move of two deviations. They are taken first for each
class of factor (prices, volatilities, the rate), and then singly within a class that matters. What
seems minor is then tried at the ends of the scenarios, where a barrier or a strike may lie.
"""

from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._risk.valuations.smart.black_box import BlackBox
from hpvar._risk.valuations.smart.pilot import deviation

_TAIL, _LOCAL = 2.0, 0.05  # deviations
_MINOR = 0.02  # of the largest effect
_DIFFUSE = 0.1  # the share of a class's effect that its single coordinates may leave to Greeks


class Reduction(NamedTuple):
    """The coordinates are ``moves @ axes.T``. The factors that are in none of them have Greeks."""

    names: list[str]
    axes: FloatArray
    slopes: FloatArray
    curvatures: FloatArray
    surprises: tuple["_Effect", ...] = ()
    """For factors that have Greeks, what those missed at the ends of the scenarios."""

    def doubts(self, moves: FloatArray) -> FloatArray:
        """Return the error of the Greeks, for moves beyond those that they were taken from."""
        found = np.zeros(len(moves))
        for surprise in self.surprises:
            steps = moves @ surprise.axis
            found = np.hypot(found, (steps > 1) * surprise.up + (steps < -1) * surprise.down)
        return found

    def minor(self, moves: FloatArray) -> FloatArray:
        """Return what the other factors add to the value, on moves as ``[point, factor]``."""
        return np.asarray((moves * (self.slopes + moves * self.curvatures)).sum(axis=1))

    def coordinates(self, moves: FloatArray) -> FloatArray:
        """Return the coordinates of moves, in standard deviations."""
        return np.asarray(np.einsum("ij,kj->ik", moves, self.axes))


class _Effect(NamedTuple):
    """The changes in value for a step of some factors up and down. `size` is the larger."""

    name: str
    step: FloatArray
    up: float
    down: float

    @property
    def size(self) -> float:
        return max(abs(self.up), abs(self.down))

    @property
    def axis(self) -> FloatArray:
        """What measures a move in steps."""
        return np.asarray(self.step / (self.step @ self.step))


def _surprise(box: BlackBox, effect: _Effect, moves: FloatArray) -> _Effect:
    """Return what an effect's parabola misses at the ends of the scenarios."""
    steps, still = moves @ effect.axis, box.price(0 * effect.step)
    slope, bend = (effect.up - effect.down) / 2, (effect.up + effect.down) / 2
    up, down = (
        box.price(t * effect.step, keep=False) - still - t * (slope + t * bend) if abs(t) > 1 else 0
        for t in (steps.max(), steps.min())
    )
    return effect._replace(up=up, down=down)


def reduced(
    box: BlackBox,
    moves: FloatArray,
    weights: FloatArray,
    dimensions: int,
    budget: int,
    *,
    local: bool = False,
) -> Reduction:
    """Spend at most two thirds of the budget. With `local`, the Greeks are the ordinary ones."""
    names, classes = box.factors.labels, [factor.kind.value for factor in box.factors]
    deviations = deviation(moves, weights)
    moving = np.flatnonzero(deviations > 1e-14)
    nothing, alone = np.zeros(len(names)), np.diag(_TAIL * deviations)
    if len(moving) <= 1:
        only = int(deviations.argmax())
        axis = np.eye(len(names))[only : only + 1] / (deviations[only] if len(moving) else 1.0)
        return Reduction([names[only]], axis, nothing, nothing)

    def effect(name: str, step: FloatArray, sides: int = 2) -> _Effect:
        still = box.price(nothing)
        up = box.price(step) - still
        return _Effect(name, step, up, box.price(-step) - still if sides == 2 else -up)

    members = {kind: [j for j in moving if classes[j] == kind] for kind in dict.fromkeys(classes)}
    members = {kind: found for kind, found in members.items() if found}
    sides = 2 if 4 * len(members) + 2 <= budget else 1
    wholes = {
        kind: effect(names[found[0]] if len(found) == 1 else kind, alone[found].sum(axis=0), sides)
        for kind, found in members.items()
    }
    largest, effects, blends = max(whole.size for whole in wholes.values()), [], []
    for kind in sorted(wholes, key=lambda kind: -wholes[kind].size):
        found, room = members[kind], budget // 2 + 1 - box.calls
        # Prices are always looked at singly if that can be paid for: a spread hides in their sum.
        matters = kind == classes[0] or wholes[kind].size > _MINOR * largest
        if len(found) == 1 or not matters or room < len(found):
            effects.append(wholes[kind])
            continue
        singles = [effect(names[j], alone[j], 2 if room >= 2 * len(found) else 1) for j in found]
        sizes = np.sort([single.size for single in singles])[::-1]
        if sizes[max(dimensions - len(wholes) + 1, 1) :].sum() > _DIFFUSE * sizes.sum():
            blend = sum((s.up - s.down) * s.axis for s in singles)
            blends.append((np.hypot.reduce(sizes), f"{kind}, blended", np.asarray(blend)))
        effects += singles

    surprises, effects = {}, sorted(effects, key=lambda e: -e.size)
    for place, e in enumerate(() if local else effects):
        seems_minor = place >= dimensions or e.size <= _MINOR * effects[0].size
        if seems_minor and 3 * (box.calls + 2) <= 2 * budget:
            surprises[e.name] = _surprise(box, e, moves)
    ranked = [(max(e.size, surprises.get(e.name, e).size), e.name, e.axis) for e in effects]
    ranked = sorted([*(b for b in blends if b[2].any()), *ranked], key=lambda entry: -entry[0])
    kept = [entry for entry in ranked if entry[0] >= _MINOR * ranked[0][0]][:dimensions]
    axes = np.array([axis / (deviation(moves @ axis, weights) or 1.0) for _, _, axis in kept])
    slopes, curvatures = np.zeros((2, len(names)))
    for minor in (e for e in effects if not axes[:, e.step != 0].any()):
        if local and box.calls + 2 <= budget // 2:
            minor = effect(minor.name, minor.step * (_LOCAL / _TAIL))
            minor = minor._replace(up=(minor.up - minor.down) / 2, down=(minor.down - minor.up) / 2)
        slopes += (minor.up - minor.down) / 2 * minor.axis
        curvatures += (minor.up + minor.down) / 2 * minor.step**2 / (minor.step**4).sum()
    left = tuple(s for s in surprises.values() if not axes[:, s.step != 0].any())
    return Reduction([name for _, name, _ in kept], axes, slopes, curvatures, left)
