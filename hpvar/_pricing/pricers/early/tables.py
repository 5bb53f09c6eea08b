"""Fits tables of the American premium, over the volatilities and rates that scenarios may reach.

Each node of a table is one solve of the boundary. The premium is not smooth where that boundary
crosses the spot, so the spot is measured from it, and Chebyshev series then converge quickly. As in
`premium`, a call is the put that mirrors it: the rate that moves is that put's dividend yield.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.inputs.premiums import BLOCK, MOST_BLOCKS, PremiumTables, Variables, widths_at
from hpvar._kernels import early

NO_PREMIUM, UNFIT = -1, -2
"""Stand for the number of a table, if an option needs none or none is accurate enough."""

LEAST_DEVIATION = 1e-7  # of the log spot at expiry; with less, the path is taken as certain
_MOST_NODES = 17  # with more, rounding in a float would outweigh what they add
_NUMBERS = 2**20  # at a time
_DROPPED = 1 / 16  # of the tolerance: a coefficient that is left out
_FAR = 8  # reaches of a rate: from so far, its logarithm is about linear in it


class TableAccuracy(NamedTuple):
    """The greatest error over the strike, the nodes in the spot, and the most solves of a table."""

    tolerance: float
    spots: int
    most_solves: int = _MOST_NODES**2


FOR_RISK = TableAccuracy(1e-6, BLOCK * MOST_BLOCKS)


class Fitted(NamedTuple):
    """Some tables, and for each option the number of its own.

    With negative rates a put may be held again below a second boundary, which the tables do not
    reach. `floors` has the highest x at which that lies.
    """

    tables: PremiumTables | None
    numbers: IntArray
    floors: FloatArray


class _Options(NamedTuple):
    """The arguments of `fit`, with the ranges of the two levels in logs."""

    puts: FloatArray
    calls: NDArray[np.bool_]
    level: FloatArray
    side: FloatArray
    logs: FloatArray  # [option, (rate, vol), (low, high)]

    def take(self, which: IntArray) -> "_Options":
        return _Options._make(each[which] for each in self)


def fit(
    puts: FloatArray,
    calls: NDArray[np.bool_],
    vols: FloatArray,
    rates: FloatArray,
    accuracy: TableAccuracy,
    threads: int,
) -> Fitted:
    """Fit a table to each of some Americans.

    Parameters
    ----------
    puts : ndarray, shape (options, 4)
        The volatility, rate, dividend yield and years left of each put, or of a call's mirror.
    calls : ndarray of bool
    vols, rates : ndarray, shape (options, 2)
        The least and the greatest ratio of the volatility to that, and move of the rate.
    accuracy : TableAccuracy
    threads : int
    """
    numbers, floors = np.full(len(puts), UNFIT), np.full(len(puts), -np.inf)
    options, pays, usable = _ranged(puts, calls, vols, rates, accuracy.tolerance)
    numbers[~pays] = NO_PREMIUM
    left, parts, done = np.flatnonzero(pays & usable), [], 0
    nodes = _first_nodes(np.diff(options.logs)[..., 0] / 2, accuracy.tolerance)
    while len(left := left[nodes[left].prod(axis=1) <= accuracy.most_solves]):
        again = []
        for group, shape in _alike(left, nodes, accuracy.spots):
            edges, premiums, floors[group] = _series(options.take(group), shape, threads)
            errors = _errors(edges, premiums) / accuracy.tolerance
            if (good := errors.max(axis=1) <= 1).any():
                numbers[group[good]], done = done + np.arange(good.sum()), done + good.sum()
                own = options.take(group[good])
                parts.append(_tables(own, edges[good], premiums[good], accuracy.tolerance))
            short = errors[:, :2] > 1
            grows = np.isfinite(errors.sum(axis=1)) & (errors[:, 2] <= 1) & ~good
            again.append(group[grows & ~(short & (nodes[group] >= _MOST_NODES)).any(axis=1)])
            nodes[group] = np.minimum(nodes[group] + short * (nodes[group] // 2 + 1), _MOST_NODES)
        left = np.concatenate(again)
    return Fitted(PremiumTables.joined(parts) if parts else None, numbers, floors)


def _ranged(
    puts: FloatArray,
    calls: NDArray[np.bool_],
    vols: FloatArray,
    rates: FloatArray,
    tolerance: float,
) -> tuple[_Options, NDArray[np.bool_], NDArray[np.bool_]]:
    """Choose the level of each rate. Tell too whether exercise ever pays, and a table can serve.

    The boundary recedes as the logarithm of what exercise earns, so that is the level. It stops
    where the premium no longer counts.
    """
    vol, rate, dividend, years = puts.T
    (low, high), negligible = rates.T, _DROPPED * tolerance / np.maximum(years, 1e-100)
    moves = high > low
    most = np.where(
        calls, np.maximum(rate, rate - dividend - low), high + rate - np.minimum(dividend, 0)
    )
    pays = (most > negligible) & (years > 0)

    # A call on an asset without dividends earns minus the rate. Any other's boundary is smooth.
    side = np.where(calls & (rate == 0), -1.0, 1.0)
    level = np.where(calls, np.where(side < 0, -dividend, _FAR * (high - low) - low), rate)
    levels = np.sort(level[:, np.newaxis] + side[:, np.newaxis] * rates)
    stops = moves & (levels[:, 0] < negligible)
    usable = ~(moves & calls & (rate < 0)) & ~(stops & ~calls & (dividend < 0))
    usable &= vol * vols[:, 0] * np.sqrt(years) > LEAST_DEVIATION
    levels = np.where(moves[:, np.newaxis], np.maximum(levels, negligible[:, np.newaxis]), 1.0)
    logs = np.log(np.stack([levels, np.maximum(vols, 1e-300)], axis=1))
    # A rate that has one value is put in, and then has no variable.
    puts = puts + np.where(moves, 0.0, low)[:, np.newaxis] * np.eye(4)[1 + calls]
    return _Options(puts, calls, level, side * moves, logs), pays, usable


def _first_nodes(radii: FloatArray, tolerance: float) -> IntArray:
    """Guess the nodes for a radius r of each logarithm.

    The n-th coefficient is about (r/6)ⁿ / 15, and two beyond those that count show convergence.
    """
    needed = np.log(15 * tolerance) / np.log(np.clip(radii / 6, 1e-9, 0.4))
    return np.where(radii > 0, np.minimum(np.ceil(needed) + 2, _MOST_NODES), 1).astype(np.int64)


def _alike(
    left: IntArray, nodes: IntArray, spots: int
) -> Iterator[tuple[IntArray, tuple[int, int, int]]]:
    """Yield groups of options that have the same nodes, with the number of those on each axis."""
    shapes, kinds = np.unique(nodes[left], axis=0, return_inverse=True)
    for kind, (rates, vols) in enumerate(shapes.tolist()):
        own, size = left[kinds.ravel() == kind], _NUMBERS // (rates * vols * spots)
        for start in range(0, len(own), size):
            yield own[start : start + size], (rates, vols, spots)


@cache
def _nodes(count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the nodes, the map from values there to a series, and that from a series to powers."""
    nodes = chebyshev.chebpts2(count) if count > 1 else np.zeros(1)
    powers = [
        np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, count - k - 1)) for k in range(count)
    ]
    to_series = np.asarray(np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), np.float64)
    return nodes, to_series, np.transpose(powers)


def _mapped(array: FloatArray, axes: int, which: int) -> FloatArray:
    """Apply one of the maps of `_nodes` along each of the last `axes`."""
    for axis in range(-axes, 0):
        if array.shape[axis] > 1:  # by einsum, since the threads of a BLAS would stay spinning
            matrix = _nodes(array.shape[axis])[which]
            turned = np.einsum(
                "ij,j...->i...", matrix, np.ascontiguousarray(np.moveaxis(array, axis, 0))
            )
            array = np.moveaxis(turned, 0, axis)
    return array


def _series(
    options: _Options, shape: tuple[int, int, int], threads: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Solve at every node. Return the series, laid out for `PremiumTables.of`, and the floors."""
    count, (rates, vols, spots) = len(options.puts), shape
    level, ratio = (
        np.exp(logs.mean(axis=1, keepdims=True) + np.diff(logs) / 2 * _nodes(size)[0])
        for logs, size in zip(options.logs.transpose(1, 0, 2), (rates, vols), strict=True)
    )
    moves = options.side[:, np.newaxis] * (level - options.level[:, np.newaxis])
    puts = np.tile(options.puts[:, np.newaxis, np.newaxis], (1, rates, vols, 1))
    puts[..., 0] *= ratio[:, np.newaxis]
    puts[np.arange(count), :, :, 1 + options.calls] += moves[..., np.newaxis]
    calls, out = np.repeat(options.calls, rates * vols), np.empty((count, rates, vols, 3 + spots))
    job = puts.reshape(-1, 4), calls.view(np.uint8), widths_at(_nodes(spots)[0])
    early.profiles(*job, out.reshape(len(calls), -1), threads)
    edges = np.moveaxis(out[..., :2], -1, 1)
    return _mapped(edges, 2, 1), _mapped(out[..., 3:], 3, 1), out[..., 2].max(axis=(1, 2))


def _weighted(edges: FloatArray, premiums: FloatArray) -> FloatArray:
    """Return about how much each coefficient of the boundary and the width can move a premium."""
    sizes = np.abs(premiums).sum(axis=(1, 2, 3)) / edges[:, 1, 0, 0]
    return np.asarray(np.abs(edges) * sizes.reshape(-1, 1, 1, 1))


def _errors(edges: FloatArray, premiums: FloatArray) -> FloatArray:
    """Return the size of the last coefficients, as ``[option, (rate, vol, spot)]``."""
    sizes, of_edges, found = np.abs(premiums), _weighted(edges, premiums).sum(axis=1), []
    for axis in (1, 2):
        both = np.moveaxis(sizes.sum(axis=3) + of_edges, axis, 1).sum(axis=2)
        # The last may be small by chance, so the one before it has a say.
        found.append(
            np.maximum(both[:, -1], both[:, -2] / 8) if both.shape[1] > 1 else 0 * both[:, 0]
        )
    at_the_end = np.abs(premiums.sum(axis=3)).sum(axis=(1, 2))  # which is held from there on
    return np.column_stack([*found, np.maximum(sizes[..., -2:].max(axis=(1, 2, 3)), at_the_end)])


def _tables(
    options: _Options, edges: FloatArray, premiums: FloatArray, tolerance: float
) -> PremiumTables:
    """Leave out the coefficients that do not count, and turn the series into powers."""
    powers = []
    for series, sizes, axes in (
        (edges, _weighted(edges, premiums), 2),
        (premiums, np.abs(premiums), 3),
    ):
        kept = sizes > _DROPPED * tolerance
        kept |= np.indices(series.shape[-axes:]).sum(axis=0) == 0
        for axis in range(-axes, 0):  # a series has the powers below its own as well
            kept = np.flip(np.logical_or.accumulate(np.flip(kept, axis), axis), axis)
        powers.append(_mapped(series * kept, axes, 2))
    centres, radii = options.logs.mean(axis=2).T, np.diff(options.logs)[..., 0].T / 2
    scales = np.divide(1, radii, out=np.zeros_like(radii), where=radii > 0)
    variables = Variables(centres[1], scales[1], options.level, options.side, centres[0], scales[0])
    return PremiumTables.of(variables, *powers)
