"""Shares, forwards and Europeans as the kernel of ``include/hpvar/book.h`` revalues them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.inputs.option import OptionTerms
from hpvar._finance.conventions import LARGEST_MOVE

_CARRY_ON, _ADD, _SET = range(3)
_TERMS_PER_SUM = 32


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
    def packed(self) -> FloatArray:
        """One ``Term`` a row, in the order of the rows of losses and then of the assets."""
        order = np.lexsort((self.asset, self.row))
        row, s = self.row[order], np.maximum(self.deviation, 1e-15)
        place = np.arange(len(row)) - np.searchsorted(row, row)
        ends = (np.diff(row, append=-1) != 0) | (place % _TERMS_PER_SUM == _TERMS_PER_SUM - 1)
        flush = np.where(ends, np.where(place < _TERMS_PER_SUM, _SET, _ADD), _CARRY_ON)
        # The scale brings each row's amounts into the range of a float, in any unit of money.
        largest = np.zeros(self.rows)
        np.maximum.at(largest, self.row, np.abs(self.amount))
        scale = np.ldexp(1.0, np.frexp(largest)[1])
        amount, offset = self.amount / scale[self.row], np.log(self.ratio) / s - s / 2
        terms = np.column_stack([self.asset, self.sign, amount, self.ratio, offset, s, self.today])
        constant = np.bincount(self.row, self.constant)
        return np.column_stack([terms[order], flush, row, constant[row], scale[row]])


def unit_values(sign: Any, forward: FloatArray, deviation: Any) -> FloatArray:
    """Value options of strike 1, at a rate of zero."""
    from hpvar._compute.inputs import formulas

    return formulas.values(OptionTerms(sign, 1.0, 1.0, 0.0), forward, deviation, np.zeros(1))
