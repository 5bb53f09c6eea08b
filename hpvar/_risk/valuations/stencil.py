"""The quadratic that follows a book's formulas over the usual range of their factors.

It guides importance sampling better than today's Greeks would, and takes one call of the kernel.
"""

import itertools
import math

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.factors import Factors
from hpvar._finance.moves import Moves
from hpvar._pricing.greeks.expansion import Expansion, assembled
from hpvar._risk.valuations.formulas import Formulas

_STEP = math.sqrt(3)  # deviations: Gauss and Hermite's three points give the best parabola


def expanded(
    formulas: Formulas, factors: Factors, mean: FloatArray, deviations: FloatArray, engine: Engine
) -> Expansion:
    """Return the P&L of the formulas, in the moves of some factors less their mean."""
    n, steps = len(factors), np.where(deviations > 0, _STEP * deviations, 1e-4)
    sets = [rows for rows in formulas.apart() if (rows >= 0).any()]
    pairs = [*itertools.combinations(range(len(sets)), 2)]
    alone = [steps * np.isin(np.arange(n), rows) for rows in sets]
    shifts = np.reshape([*alone, *(alone[j] + alone[k] for j, k in pairs)], (-1, n))
    moves = Moves.of(factors, (mean + np.vstack([np.zeros(n), shifts, -shifts])).T)
    gains = -formulas.grouped(np.arange(len(formulas.plan.row)), engine, moves)[1].T
    still, (up, down) = gains[0], np.split(gains[1:], 2)
    slopes, bends = (up - down) / 2, up + down - 2 * still

    delta, entries = np.zeros(n), []
    for j, rows in enumerate(sets):
        own = rows[used := rows >= 0]
        delta += np.bincount(own, slopes[j, used], n) / steps
        entries.append((own, own, bends[j, used] / steps[own] ** 2))
    for (j, k), both in zip(pairs, bends[len(sets) :], strict=True):
        one, other = sets[j][used := (sets[j] >= 0) & (sets[k] >= 0)], sets[k][used]
        cross = (both - bends[j] - bends[k])[used] / (2 * steps[one] * steps[other])
        entries += [(one, other, cross), (other, one, cross)]
    return Expansion(delta, assembled(n, entries), math.fsum(still))
