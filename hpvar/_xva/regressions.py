"""Regressions, across the outer paths, of the costs that are still to come."""

from itertools import combinations_with_replacement

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs import systems

_LEAST_TO_FIT, _MOST_TO_FIT = 256, 2048  # paths
_SHAPES = 3


def expected(target: FloatArray, value: FloatArray, states: FloatArray) -> FloatArray:
    """Fit a quadratic in the book's value and the states, with a kink where the value is zero."""
    terms = np.vstack([np.maximum(value, 0), np.ones_like(value), value, states])
    some = terms[:, : 2 * _MOST_TO_FIT]
    for row, mean, deviation in zip(terms, some.mean(axis=1), some.std(axis=1), strict=True):
        if deviation:
            row -= mean
            row /= deviation
    pairs = [(0, 1), *combinations_with_replacement(range(1, len(terms)), 2)]
    basis = np.empty((len(pairs), some.shape[1]))
    for row, (a, b) in zip(basis, pairs, strict=True):
        np.multiply(some[a], some[b], out=row)
    form = np.zeros((len(terms), len(terms)))
    form[*zip(*pairs, strict=True)] = _coefficients(basis, target[np.newaxis, : some.shape[1]])[0]
    fitted = np.einsum("tp,tp->p", form @ terms, terms)
    return np.asarray(fitted + (target.mean() - fitted.mean()))


def hedge_gains(costs: FloatArray, value: FloatArray, moves: FloatArray) -> FloatArray:
    """Return what a hedge of each row of `costs` gains over a step: a control variate.

    It holds amounts of the `moves`, which have no drift, that depend on the book's `value` before
    the step. Each half of the paths takes the hedge that suits the other, so no bias comes of it.
    """
    size = np.abs(value)
    size /= size.max() or 1.0
    sides = [side for side in (value > 0, value < 0) if side.any()] or [value == 0]
    shapes = np.empty((len(sides), _SHAPES, len(value)))
    for rows, side in zip(shapes, sides, strict=True):
        rows[0] = side
        np.multiply(rows[0], size, out=rows[1])
        np.sqrt(rows[1], out=rows[2])
    halves = slice(len(value) // 2), slice(len(value) // 2, None)
    found = np.empty_like(costs)
    for own, other in (halves, halves[::-1]):
        amounts = [_amounts(costs[:, other], side[:, other], moves[:, other]) for side in shapes]
        held = np.concatenate(amounts, axis=-1) @ shapes.reshape(-1, len(value))[:, own]
        np.einsum("cmp,mp->cp", held, moves[:, own], out=found[:, own])
    return found


def _amounts(costs: FloatArray, shapes: FloatArray, moves: FloatArray) -> FloatArray:
    """Return what to hold as ``[cost, move, shape]``, from the paths on one side of zero."""
    paths = np.flatnonzero(shapes[0] > 0)[:_MOST_TO_FIT]
    if len(paths) < _LEAST_TO_FIT:
        return np.zeros((len(costs), len(moves), _SHAPES))
    # The shapes alone take up the part of the costs that is known before the step.
    factors = np.vstack([np.ones(len(paths)), moves[:, paths]])
    basis = (factors[:, np.newaxis] * shapes[:, paths]).reshape(-1, len(paths))
    found = _coefficients(basis, costs[:, paths])
    return found[:, _SHAPES:].reshape(len(costs), len(moves), _SHAPES)


def _coefficients(basis: FloatArray, targets: FloatArray) -> FloatArray:
    """Fit each row of `targets` by least squares, without any negligible directions."""
    gram = basis @ basis.T
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-200))
    scaled = gram * scale * scale[:, np.newaxis]
    solutions, _ = systems.truncated(scaled, targets @ basis.T * scale, systems.NEGLIGIBLE)
    return np.asarray(solutions * scale)
