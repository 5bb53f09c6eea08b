"""Finds the jumps and kinks in a position's value, and fits each smooth phase apart.

A break is a value of one coordinate. It is accepted if fitting the two sides apart cuts the
leave-one-out errors to a small part. It lies where the two fits meet, if they do so between the
nearest scouts, and otherwise half way.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._risk.valuations.smart import interpolators
from hpvar._risk.valuations.smart.cauchy import distances
from hpvar._risk.valuations.smart.interpolators import Interpolant, Scouts, least_squares

_GAIN = 0.3  # the share of the errors that a break may leave
_DEEPEST = 3  # breaks within breaks
# A jump may be anywhere in its gap, while two fits that meet have all but placed a kink.
_AT_JUMP, _AT_KINK = 2.0, 0.4
_SUSPECTS = 3  # the scouts that are missed by most, beside which a break is looked for
_APART = 0.05  # of a gap
_LEAST_JUMP = 5e-3  # of the range of the values: a kink placed one scout off leaves such a step
_ROUNDING = 1e-10
_BESIDE = 8  # the scenarios nearest to a jump, which give the probability of a gap that holds fewer


class Phase(NamedTuple):
    """A box, from `low` up to but not including `high`, and the fit to the scouts in it."""

    low: FloatArray
    high: FloatArray
    scouts: Scouts
    fit: Interpolant

    def holds(self, points: FloatArray) -> np.typing.NDArray[np.bool_]:
        """Tell which points lie in the box."""
        return np.asarray(((self.low <= points) & (points < self.high)).all(axis=1))

    def errors(self, points: FloatArray, noisy: bool) -> FloatArray:
        """Estimate the fit's error: that of the scouts nearby, in proportion to the distance."""
        own, misses = self.scouts.points, np.abs(self.fit.misses)
        if noisy or not misses.any():
            # Noise is also in today's value, from which every loss is measured.
            share = np.sqrt(self.fit.terms / len(own) + noisy)
            return np.full(len(points), share * np.sqrt(np.mean(misses**2)))
        gaps = np.partition(distances(own, own), 1, axis=1)[:, 1]
        residuals = np.abs(self.scouts.values - self.fit.function(own))
        d = np.maximum(distances(points, own), 1e-12)
        weights = np.square(np.square(d.min(axis=1, keepdims=True) / d))
        local = residuals + d * (
            (misses - residuals).clip(0) / np.maximum(gaps, np.median(gaps) / 2)
        )
        return np.asarray((weights * local).sum(axis=1) / weights.sum(axis=1))


class Break(NamedTuple):
    """A break in one `axis`, somewhere between the scouts at `low` and `high`."""

    axis: int
    low: float
    high: float
    place: float
    sides: tuple[Interpolant, Interpolant]
    is_kink: bool
    step: float
    """How near the two sides come in the gap, as a share of the range of the values."""

    @property
    def kind(self) -> str:
        """What a user would call it. Beside a scout, a kink's two fits can just fail to meet."""
        return "kink" if self.is_kink or self.step < _LEAST_JUMP else "jump"

    def errors(self, points: FloatArray) -> FloatArray:
        """Estimate the error of putting a point on the wrong side."""
        along, found = points[:, self.axis], np.zeros(len(points))
        if (unsure := (self.low < along) & (along < self.high)).any():
            left, right = (side.function(points[unsure]) for side in self.sides)
            confirmed = self.is_kink and min(len(side.misses) for side in self.sides) > 1
            # The probability of that grows with the distance from the nearer scout.
            wrong = np.minimum(along - self.low, self.high - along)[unsure] / (self.high - self.low)
            found[unsure] = np.abs(left - right) * wrong * (_AT_KINK if confirmed else _AT_JUMP)
        return found

    def crossings(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return what each point would gain across a jump, and the share of it that is in the gap.

        The points stand for a continuous distribution, so a gap between two of them is not empty.
        """
        along, half = points[:, self.axis], (self.high - self.low) / 2
        apart = np.abs(along - (self.low + half))
        reach = max(half, np.partition(apart, _BESIDE - 1)[_BESIDE - 1])
        near, changes = apart <= reach, np.zeros(len(points))
        inside = points[near]
        inside[:, self.axis] = along[near].clip(self.low, self.high)
        left, right = (side.function(inside) for side in self.sides)
        changes[near] = np.where(along[near] < self.place, right - left, left - right)
        return changes, np.where(near, half / reach, 0.0)


class Surface(NamedTuple):
    """The phases of a position, which cover all points, and the breaks between them."""

    phases: list[Phase]
    breaks: list[Break]

    def each(self, points: FloatArray, of: Callable[[int, FloatArray], FloatArray]) -> FloatArray:
        """Call ``of(number, points)`` on the points of each phase."""
        found = np.zeros(len(points))
        for number, phase in enumerate(self.phases):
            if (inside := phase.holds(points)).any():
                found[inside] = of(number, points[inside])
        return found

    def values(self, points: FloatArray) -> FloatArray:
        """Evaluate the fits."""
        return self.each(points, lambda number, own: self.phases[number].fit.function(own))

    def errors(self, points: FloatArray, noisy: bool, breaks: list[Break]) -> FloatArray:
        """Estimate their errors, with those of placing some of the breaks."""
        smooth = self.each(points, lambda number, own: self.phases[number].errors(own, noisy))
        return np.asarray(np.hypot.reduce([smooth, *(b.errors(points) for b in breaks)]))


def fitted(
    scouts: Scouts,
    names: tuple[str, ...],
    known: Sequence[Break] = (),
    *,
    flat_only: bool = False,
    depth: int = 0,
) -> Surface:
    """Fit distinct scouts. With `flat_only`, only a stretch of equal values is set apart.

    The `known` breaks are tried again: the scouts that crowd round one need not be missed by most.
    """
    everywhere = np.full(scouts.points.shape[1], np.inf)
    found = _best_break(scouts, known, flat_only) if depth < _DEEPEST else None
    if found is None:
        whole = Phase(-everywhere, everywhere, scouts, interpolators.best(scouts, names))
        return Surface([whole], [])
    below = scouts.points[:, found.axis] < found.place
    left, right = (
        fitted(scouts.take(side), names, known, flat_only=flat_only, depth=depth + 1)
        for side in (below, ~below)
    )
    if left.breaks or right.breaks:  # then one series through a whole side says little of its edge
        first, second = (
            fit._replace(function=side.values) if side.breaks else fit
            for fit, side in zip(found.sides, (left, right), strict=True)
        )
        found = _placed(scouts, found.axis, found.low, found.high, (first, second))
    at = np.arange(len(everywhere)) == found.axis
    phases = [
        *(p._replace(high=np.where(at, p.high.clip(max=found.place), p.high)) for p in left.phases),
        *(p._replace(low=np.where(at, p.low.clip(min=found.place), p.low)) for p in right.phases),
    ]
    return Surface(phases, [found, *left.breaks, *right.breaks])


def _best_break(scouts: Scouts, known: Sequence[Break], flat_only: bool) -> Break | None:
    whole = least_squares(scouts)
    least, chosen = _GAIN * whole.score(scouts), None
    if least <= _ROUNDING * np.ptp(scouts.values) * scouts.weights.sum():
        return None
    for axis, low, high, is_flat in _gaps(scouts, whole, known):
        left = scouts.points[:, axis] <= low
        sides = scouts.take(left), scouts.take(~left)
        fits = least_squares(sides[0]), least_squares(sides[1])
        score = sum(fit.score(side) for fit, side in zip(fits, sides, strict=True))
        # No smooth function is flat in one part only, so that is a break whatever the score.
        score = min(score, 0.999 * least) * 1e-3 if is_flat else np.inf if flat_only else score
        if score < least:
            found = _placed(scouts, axis, low, high, fits)
            # A lone scout may be on a floor or a cap that the others' fit runs into, and no more.
            lone = [
                end for end, side in zip((low, high), sides, strict=True) if len(side.values) == 1
            ]
            if all(
                found.is_kink and abs(found.place - end) > _APART * (high - low) for end in lone
            ):
                least, chosen = score, found
    return chosen


def _gaps(
    scouts: Scouts, whole: Interpolant, known: Sequence[Break]
) -> Iterator[tuple[int, float, float, bool]]:
    """Yield gaps between scouts that may hold a break, and whether a flat stretch ends there."""
    count, axes = scouts.points.shape
    suspects = np.argsort(-np.abs(whole.misses) * scouts.weights)[:_SUSPECTS]
    fewest = 2 * axes + 1  # on a side that is not flat
    for axis in range(axes):
        order = np.argsort(scouts.points[:, axis], kind="stable")
        along, values = scouts.points[order, axis], scouts.values[order]
        differs = np.abs(values - values[[0, -1], np.newaxis]) > _ROUNDING * np.ptp(values)
        first, last = int(differs[0].argmax()), count - int(differs[1, ::-1].argmax())
        # Along a coordinate that only goes with the true one, a stretch holds some of its equals.
        least = np.maximum((~differs).sum(axis=1) * (axes > 1), 2)
        flat = {
            cut
            for cut, is_long in zip((first, last), least <= (first, count - last), strict=True)
            if is_long
        }
        ranks = np.argsort(order)[suspects]
        beside = {int(r) + side for r in ranks for side in range(-1, 3)}
        for gap in (gap for gap in known if gap.axis == axis):
            beside |= set(np.flatnonzero((gap.low < along) & (along <= gap.high)).tolist())
        lone = {1, count - 1} if axes == 1 and count > fewest + 1 else set()
        for cut in sorted(flat | lone | {c for c in beside if fewest <= c <= count - fewest}):
            if along[cut - 1] < along[cut]:
                yield axis, float(along[cut - 1]), float(along[cut]), cut in flat


def _placed(
    scouts: Scouts, axis: int, low: float, high: float, fits: tuple[Interpolant, Interpolant]
) -> Break:
    nearest = np.abs(scouts.points[:, axis] - (low + high) / 2).argsort()[:4]
    line = np.tile(scouts.points[nearest].mean(axis=0), (65, 1))
    line[:, axis] = np.linspace(low, high, 65)
    apart = fits[0].function(line) - fits[1].function(line)
    place = (low + high) / 2
    if len(crossings := np.flatnonzero(np.diff(np.sign(apart)))):
        i = crossings[0]
        place = low + (high - low) * (i + apart[i] / (apart[i] - apart[i + 1])) / 64
    place = float(np.clip(place, np.nextafter(low, high), high))
    step = float(np.abs(apart).min() / np.ptp(scouts.values))
    return Break(axis, low, high, place, fits, is_kink=len(crossings) > 0, step=step)
