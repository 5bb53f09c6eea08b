"""The nearest-neighbour interpolator of Appendix 3 of Dash and Zhang.

Each scout carries a parabola. The value at a point is the mean of those of its five nearest scouts,
with the weights ``1 / (d² + κ²)``, where ``κ² = Π d² / (1 + d²)`` vanishes at a scout. Distances
are in units of the scouts' spacing, so that nothing depends on the unit of a factor.
"""

import numpy as np

from hpvar._base.typing import FloatArray

_NEIGHBOURS = 5
_POINTS_AT_ONCE = 2048


def distances(points: FloatArray, scouts: FloatArray) -> FloatArray:
    """Return the distance of each point from each scout."""
    squares = sum(np.subtract.outer(*pair) ** 2 for pair in zip(points.T, scouts.T, strict=True))
    return np.asarray(np.sqrt(squares))


class Cauchy:
    """It passes through two or more distinct scouts, and reproduces a parabola."""

    def __init__(self, points: FloatArray, values: FloatArray) -> None:
        apart = distances(points, points)
        self._unit = np.partition(apart, 1, axis=1)[:, 1].mean()
        self._points, self._values = points / self._unit, values
        count, axes = points.shape
        if axes == 1:  # the scouts on either side
            order = np.argsort(points[:, 0])
            first = np.clip(np.argsort(order) - 1, 0, max(count - 3, 0))
            others = order[first[:, np.newaxis] + np.arange(min(count, 3))]
        else:
            others = np.argsort(apart, axis=1)[:, : axes * (axes + 3) // 2 + 4]
        steps = self._points[others] - self._points[:, np.newaxis]
        # Near scouts count most. Without enough of them for a parabola, a plane has to do.
        weights = 1 / np.maximum(np.linalg.norm(steps, axis=2, keepdims=True), 0.1) ** 2
        terms = self._terms(steps)
        terms[..., axes:] *= count > terms.shape[2]
        rises = (values[others] - values[:, np.newaxis])[..., np.newaxis]
        self._slopes = (np.linalg.pinv(terms * weights, rtol=1e-9) @ (rises * weights))[..., 0]

    @staticmethod
    def _terms(steps: FloatArray) -> FloatArray:
        i, j = np.triu_indices(steps.shape[-1])
        return np.concatenate([steps, steps[..., i] * steps[..., j]], axis=-1)

    def __call__(self, points: FloatArray) -> FloatArray:
        parts = np.array_split(points / self._unit, len(points) // _POINTS_AT_ONCE + 1)
        return np.concatenate([self._at(part) for part in parts])

    def _at(self, x: FloatArray) -> FloatArray:
        d = distances(x, self._points)
        shares = np.ones_like(d)
        if d.shape[1] > _NEIGHBOURS:
            # The fifth and sixth scouts hand over smoothly, within one spacing.
            edge = np.sort(d, axis=1)[:, _NEIGHBOURS - 1 : _NEIGHBOURS + 1].mean(axis=1)
            shares = np.clip(0.5 + edge[:, np.newaxis] - d, 0.0, 1.0)
        if x.shape[1] == 1:  # a scout on each side always counts
            for side in (x >= self._points.T, x < self._points.T):
                shares[side & (d == np.where(side, d, np.inf).min(axis=1, keepdims=True))] = 1.0
        point, scout = np.nonzero(shares)
        squares, shares = np.maximum(d[point, scout] ** 2, 1e-100), shares[point, scout]
        bandwidths = np.exp(np.bincount(point, shares * np.log(squares / (1 + squares))))
        weights = shares / (squares + bandwidths[point])
        rises = (self._terms(x[point] - self._points[scout]) * self._slopes[scout]).sum(axis=1)
        totals = np.bincount(point, weights * (self._values[scout] + rises))
        return np.asarray(totals / np.bincount(point, weights))
