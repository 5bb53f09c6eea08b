"""The scenarios that a fit is made on, with their probabilities.

A few thousand simulated scenarios end at about 3.5 deviations, while a million trials reach 5, and
a strike between the two can carry most of ES. So further scenarios are set along each direction in
which a position's factors move. All are then weighted as one importance sample, by the balance
heuristic of Veach and Guibas.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.moves import Moves
from hpvar._risk import tail
from hpvar._risk.valuations.base import PilotScenarios

_NEAR, _FAR = 3.0, 5.0  # normal deviates, between which the further scenarios lie
_FURTHER = 256  # on each side, shared among the directions
_FEWEST, _MOST = 4, 32  # on each side of one direction
_DEGENERATE = 1e-10  # the variance of an axis that is only rounding
_SHARES, _DEVIATES = (0.8, 0.995), (1.2816, 2.807)  # that share of normals is within that deviate


class Pilot(NamedTuple):
    """Scenarios, and `weights` whose mean is 1. The other fields are those of `PilotScenarios`."""

    moves: Moves
    weights: FloatArray
    confidences: list[float]
    thresholds: list[float]
    final: bool

    @classmethod
    def of(cls, given: PilotScenarios, groups: Iterable[Sequence[int]]) -> Self:
        """Extend simulated scenarios into the tails of each group of rows, such as a position's."""
        moves, weights = given.moves, np.ones(len(given.moves))
        if not given.final and len(found := directions(moves.matrix, groups)):
            matrix, weights = _extended(moves.matrix, found)
            moves = Moves.of(moves.factors, matrix)
        return cls(moves, weights, given.confidences, given.thresholds, given.final)

    def levels(self, losses: FloatArray) -> list[float]:
        """Return the confidences, and then those at which VaR is each threshold."""
        least = 1 / len(losses)
        shares = [np.mean(self.weights * (losses <= x)) for x in self.thresholds]
        return [*self.confidences, *np.clip(shares, least, 1 - least).tolist()]

    def at_quantiles(self, losses: FloatArray, levels: list[float]) -> IntArray:
        """Return the scenario that is the quantile at each level."""
        order = np.argsort(losses, kind="stable")
        middles = [tail.rank(len(losses), level) + 0.5 for level in levels]
        return order[np.searchsorted(np.cumsum(self.weights[order]), middles)]

    def figures(self, losses: FloatArray, weights: FloatArray, levels: list[float]) -> FloatArray:
        """Return ``[level, (VaR, ES)]`` of losses whose weights add up to those of the pilot."""
        order, count = np.argsort(-losses), len(self.weights)
        edges = np.concatenate([[0.0], np.cumsum(weights[order])])

        def mean(start: float, stop: float) -> float:
            """Average the losses between two ranks, counted from the worst."""
            shares = np.diff(edges.clip(start, stop))
            return float(shares @ losses[order] / shares.sum())

        found = []
        for level in levels:
            # Other scenarios than these will fall between the scouts.
            reach = 0 if self.final else tail.reach(count, level)
            worse = count - 1 - tail.rank(count, level)
            found.append([mean(worse - reach, worse + 1 + reach), mean(0, tail.mass(count, level))])
        return np.array(found)


def deviation(moves: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the standard deviation of weighted scenarios, which run along the first axis."""
    squares = (moves - np.average(moves, axis=0, weights=weights)) ** 2
    return np.asarray(np.sqrt(np.average(squares, axis=0, weights=weights)))


def directions(matrix: FloatArray, groups: Iterable[Sequence[int]]) -> FloatArray:
    """Return rows of weights: each group's principal axes, widest first, and each factor alone.

    The axes are those of the correlations, so for a pair they are its basket and its spread.
    """
    moving = np.ptp(matrix, axis=1) > 0
    distinct = sorted({tuple(sorted(row for row in rows if moving[row])) for rows in groups})
    units, found = np.diag(1 / np.where(moving, matrix.std(axis=1), 1.0)), []
    for rows in (list(rows) for rows in distinct if len(rows) > 1):
        variances, axes = np.linalg.eigh(np.corrcoef(matrix[rows]))
        found.append(axes.T[variances > _DEGENERATE][::-1] @ units[rows])
    return np.vstack([*found, units[sorted({row for rows in distinct for row in rows})]])


def _depths(sizes: FloatArray, deviates: FloatArray) -> FloatArray:
    """Return the moves that are as rare as some normal deviates, given a sample of their sizes.

    Tukey's ``z·exp(h z²/2)`` through two quantiles is the normal, or close to Student's t.
    """
    (inner, outer), (low, high) = np.quantile(sizes, _SHARES) / _DEVIATES, _DEVIATES
    half_h = max(math.log(outer / inner), 0.0) / (high**2 - low**2)
    return np.asarray(outer * deviates * np.exp(half_h * (deviates**2 - high**2)))


def _extended(matrix: FloatArray, axes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the scenarios and the further ones after them, and the weights of all."""
    count, mean = matrix.shape[1], matrix.mean(axis=1, keepdims=True)
    axes = axes / (axes @ matrix).std(axis=1, keepdims=True)
    along = axes @ (matrix - mean)
    each = min(max(_FURTHER // len(axes), _FEWEST), _MOST)
    deviates = np.linspace(_NEAR, _FAR, 2 * each + 1)
    depths = _depths(np.abs(along), deviates)
    targets = np.concatenate([depths[1::2], -depths[1::2]])
    # The other factors follow by regression, and keep what is their own in some first scenarios.
    slopes, first = along @ (matrix - mean).T / count, slice(2 * each)
    further = (
        matrix[:, first] + np.outer(slope, targets - own[first])
        for slope, own in zip(slopes, along, strict=True)
    )
    matrix = np.hstack([matrix, *further])
    rarity = np.interp(np.abs(axes @ (matrix - mean)), depths, deviates, left=0.0)
    crowding = each / (_FAR - _NEAR) * math.sqrt(2 * math.pi) * np.exp(rarity**2 / 2)
    weights = 1 / (count + (crowding * (rarity > 0)).sum(axis=0))
    return matrix, weights / weights.mean()
