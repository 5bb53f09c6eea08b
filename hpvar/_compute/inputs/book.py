"""Shares, forwards and Europeans as the kernel of ``include/hpvar/book.h`` revalues them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.declarations import CONSTANTS
from hpvar._compute.inputs.factors import NO_FACTORS, FactorDistribution, scratch_rows
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.packing import Fields
from hpvar._finance.conventions import LARGEST_MOVE

_TERMS_PER_SUM = 32
_LEAST_DEVIATION = 1e-15  # as good as none, and a float holds its reciprocal


@dataclass(frozen=True, eq=False)
class FormulaPlan:
    """Terms, each an entry of every array, whose losses add up to rows.

    At a log return x of its `asset`, a term loses `constant` and

    - ``−amount·(eˣ − 1)``, if its `sign` is 0;
    - ``amount·(today − value)`` otherwise, where the value is that of a call (1) or a put (−1) of
      strike 1, on a forward of ``ratio·eˣ`` whose logarithm has the standard `deviation`.

    Each `row` from 0 to the largest has a term.
    """

    row: IntArray
    asset: IntArray
    sign: FloatArray
    amount: FloatArray
    ratio: FloatArray
    deviation: FloatArray
    today: FloatArray
    constant: FloatArray

    @property
    def rows(self) -> int:
        """The number of rows."""
        return int(self.row.max()) + 1

    @property
    def cost(self) -> int:
        """Roughly the work of one scenario, in normals drawn."""
        return len(self.sign) + 6 * int(np.count_nonzero(self.sign))

    def losses(self, moves: FloatArray) -> FloatArray:
        """Turn log returns as ``[asset, scenario]`` into losses as ``[row, scenario]``."""
        out = np.zeros((self.rows, moves.shape[1]))
        for t, (row, asset) in enumerate(zip(self.row, self.asset, strict=True)):
            x = np.clip(moves[asset], -LARGEST_MOVE, LARGEST_MOVE)
            if self.sign[t]:
                forward = self.ratio[t] * np.exp(x)
                lost = self.today[t] - unit_values(self.sign[t], forward, self.deviation[t])
            else:
                lost = -np.expm1(x)
            out[row] += self.constant[t] + self.amount[t] * lost
        return out

    @cached_property
    def terms(self) -> Fields:
        """The columns of ``FormulaTerm``, sorted by the row of losses and then by the asset."""
        order = np.lexsort((self.asset, self.row))
        row, s = self.row[order], np.maximum(self.deviation[order], _LEAST_DEVIATION)
        place = np.arange(len(row)) - np.searchsorted(row, row)
        ends = (np.diff(row, append=-1) != 0) | (place % _TERMS_PER_SUM == _TERMS_PER_SUM - 1)
        flush = np.where(place < _TERMS_PER_SUM, CONSTANTS["SET_ROW"], CONSTANTS["ADD_TO_ROW"])
        # The scale brings each row's amounts into the range of a float, in any unit of money.
        largest = np.zeros(self.rows)
        np.maximum.at(largest, self.row, np.abs(self.amount))
        scale, ratio = np.ldexp(1.0, np.frexp(largest)[1])[row], self.ratio[order]
        return {
            "asset": self.asset[order],
            "row": row,
            "flush": np.where(ends, flush, CONSTANTS["CARRY_ON"]),
            "sign": self.sign[order],
            "amount": self.amount[order] / scale,
            "ratio": ratio,
            "deviation": s,
            "today": self.today[order],
            "d2_offset": np.log(ratio) / s - s / 2,
            "d2_slope": 1 / s,
            "constant": np.bincount(self.row, self.constant)[row],
            "scale": scale,
        }


@dataclass(frozen=True)
class BookPlan(TrialPlan):
    """Draws moves and revalues on them.

    With no `factors` the moves are given, and with no `formulas` they are the result.
    """

    factors: FactorDistribution | None
    formulas: FormulaPlan | None

    kernel = "book"

    @property
    def width(self) -> int:
        """The numbers that a trial gives."""
        if self.formulas:
            return self.formulas.rows
        return len(self.factors.centre) if self.factors else 0

    @property
    def rows(self) -> int:
        """The rows of scratch that a tile needs."""
        return scratch_rows(self.factors)

    @property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return sum(part.cost for part in (self.factors, self.formulas) if part)

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        terms, count = (self.formulas.terms, len(self.formulas.row)) if self.formulas else (None, 0)
        factors = self.factors or NO_FACTORS
        return {
            "factors": factors,
            "terms": terms,
            "term_count": count,
            "largest_move": LARGEST_MOVE,
        }

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into ``[width, trial]``, in plain NumPy."""
        assert self.factors is not None
        moves = self.factors.moves(normals)
        return self.formulas.losses(moves) if self.formulas else moves


def unit_values(sign: Any, forward: FloatArray, deviation: Any) -> FloatArray:
    """Value options of strike 1, at a rate of zero."""
    from hpvar._compute.inputs import formulas

    return formulas.values(OptionTerms(sign, 1.0, 1.0, 0.0), forward, deviation, np.zeros(1))
