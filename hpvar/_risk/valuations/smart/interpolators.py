"""Ways to fit a position's values at its scouts, each with its leave-one-out errors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hpvar._base.typing import FloatArray, IntArray
from hpvar._risk.valuations.smart import cauchy

Function = Callable[[FloatArray], FloatArray]
"""Takes points as ``[point, axis]``."""

_MOST_TERMS = 36
_FOLDS = 12
_EXACT = 1e-7  # of the range of the values: misses that no other interpolator is tried against


class Scouts(NamedTuple):
    """Points as ``[scout, axis]``, their values, and how much an error at each matters."""

    points: FloatArray
    values: FloatArray
    weights: FloatArray

    def take(self, which: IntArray | np.typing.NDArray[np.bool_]) -> "Scouts":
        """Return some of them."""
        return Scouts(*(array[which] for array in self))


class Interpolant(NamedTuple):
    """A function, and by how much it misses each scout when that one is left out."""

    name: str
    function: Function
    misses: FloatArray

    @property
    def terms(self) -> int:
        """The numbers that were fitted: those of a series, or else one for each scout."""
        function = self.function
        return len(function.powers if isinstance(function, Polynomial) else self.misses)

    def score(self, scouts: Scouts) -> float:
        """Return the weighted sum of the misses."""
        return float(np.abs(self.misses) @ scouts.weights)


@dataclass(frozen=True)
class Polynomial:
    """A Chebyshev series in ``(x − centre) / radius``, with `powers` as ``[term, axis]``."""

    centre: FloatArray
    radius: FloatArray
    powers: IntArray
    coefficients: FloatArray

    def basis(self, points: FloatArray) -> FloatArray:
        """Return each term at each point."""
        terms = chebyshev.chebvander((points - self.centre) / self.radius, int(self.powers.max()))
        return np.asarray(terms[:, np.arange(len(self.centre)), self.powers].prod(axis=2))

    def __call__(self, points: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("ij,j->i", self.basis(points), self.coefficients))


@cache
def _orders(axes: int) -> list[IntArray]:
    """Return sequences of terms: by total degree, and with each axis in turn counting half."""
    powers = np.array(list(product(range(14 if axes == 1 else 8), repeat=axes)))
    tie_break = 1 + 0.01 * np.arange(axes)
    costs = [np.ones(axes), *(1.9 - 0.9 * np.eye(axes) if axes > 1 else [])]
    return [
        powers[np.argsort(powers @ (c * tie_break), kind="stable")[:_MOST_TERMS]] for c in costs
    ]


def least_squares(scouts: Scouts) -> Interpolant:
    """Fit the Chebyshev series whose leave-one-out errors are least.

    It need not pass through the scouts, and so smooths a pricer's noise. One QR factorisation gives
    the errors of every truncation of a sequence of terms.
    """
    points, values, weights = scouts
    low, high, root = points.min(axis=0), points.max(axis=0), np.sqrt(weights)
    frame = (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)
    if len(values) == 1 or not np.ptp(values):
        constant = Polynomial(*frame, _orders(len(low))[0][:1], values[:1])
        return Interpolant("chebyshev", constant, np.zeros(len(values)))
    fits = []
    for powers in _orders(len(low)):
        series = Polynomial(*frame, powers[: len(values) - 1], values)
        q, r = np.linalg.qr(series.basis(points) * root[:, np.newaxis])
        parts = np.einsum("ij,i->j", q, (values - values[0]) * root)
        residuals = (values - values[0])[:, np.newaxis] - np.cumsum(q * parts, 1) / root[
            :, np.newaxis
        ]
        free = 1 - np.cumsum(q * q, axis=1)
        sound = (free.min(axis=0) > 1e-10) & np.logical_and.accumulate(np.abs(r.diagonal()) > 1e-8)
        misses = residuals / np.maximum(free, 1e-10)
        count = int(np.where(sound, weights @ np.abs(misses), np.inf).argmin()) + 1
        coefficients = np.linalg.solve(r[:count, :count], parts[:count])
        coefficients[0] += values[0]
        fitted = replace(series, powers=powers[:count], coefficients=coefficients)
        fits.append(Interpolant("chebyshev", fitted, misses[:, count - 1]))
    return min(fits, key=lambda fit: fit.score(scouts))


class Monotone:
    """The monotone cubic of Fritsch and Carlson, continued along straight lines.

    It is SciPy's `PchipInterpolator`, whose checks take ten times as long as a fit of this size.
    """

    def __init__(self, points: FloatArray, values: FloatArray) -> None:
        order = np.argsort(points[:, 0])
        self._knots, self._values = points[order, 0], values[order]
        widths = np.diff(self._knots)
        self._chords = chords = np.diff(self._values) / widths
        self._slopes = np.full(len(order), chords[0])
        if len(order) > 2:
            before, after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
            products = np.maximum(chords[:-1] * chords[1:], 0.0)  # flat at a turning point
            sums = np.where(products > 0, before * chords[1:] + after * chords[:-1], 1.0)
            self._slopes[1:-1] = (before + after) * products / sums
            for end, inner in ((0, 1), (-1, -2)):
                share, chord = widths[end] / (widths[end] + widths[inner]), chords[end]
                slope = chord + share * (chord - chords[inner])
                self._slopes[end] = min(max(slope, min(3 * chord, 0)), max(3 * chord, 0))

    def __call__(self, points: FloatArray) -> FloatArray:
        knots, x = self._knots, points[:, 0]
        i = np.searchsorted(knots[1:-1], x)
        step, chord = x - knots[i], self._chords[i]
        t = np.clip(step / (knots[i + 1] - knots[i]), 0.0, 1.0)
        left, right = self._slopes[i] - chord, self._slopes[i + 1] - chord
        bend = step * (1 - t) * ((1 - t) * left - t * right) + right * np.maximum(x - knots[-1], 0)
        return np.asarray(self._values[i] + step * chord + bend)


_THROUGH_SCOUTS: dict[str, Callable[[FloatArray, FloatArray], Function]] = {
    "monotone": Monotone,
    "cauchy": cauchy.Cauchy,
}
NAMES = ("chebyshev", *_THROUGH_SCOUTS)


def _cross_validated(name: str, scouts: Scouts) -> Interpolant:
    """Leave out one scout at a time or, if there are many, every twelfth."""
    build, (points, values, _) = _THROUGH_SCOUTS[name], scouts
    fold, misses = np.argsort(np.argsort(points[:, 0])) % _FOLDS, np.empty(len(values))
    for left in (fold == k for k in range(min(len(values), _FOLDS))):
        misses[left] = values[left] - build(points[~left], values[~left])(points[left])
    return Interpolant(name, build(points, values), misses)


def _candidates(scouts: Scouts, names: tuple[str, ...]) -> Iterator[Interpolant]:
    count, axes = scouts.points.shape
    for name in names:
        if name == "chebyshev" or count < 3 * axes or not np.ptp(scouts.values):
            yield (series := least_squares(scouts))
            if count < 3 * axes or np.abs(series.misses).max() <= _EXACT * np.ptp(scouts.values):
                return
        else:
            yield _cross_validated("cauchy" if axes > 1 else name, scouts)


def best(scouts: Scouts, names: tuple[str, ...]) -> Interpolant:
    """Return the fit that measures best. In several dimensions "monotone" stands for "cauchy"."""
    if scouts.points.shape[1] > 1 and "cauchy" in names:
        names = tuple(name for name in names if name != "monotone")
    return min(_candidates(scouts, names), key=lambda fit: fit.score(scouts))
