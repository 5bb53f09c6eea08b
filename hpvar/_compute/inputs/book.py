"""Shares, forwards, payments and options on one asset, as ``include/hpvar/book.h`` has them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.declarations import CONSTANTS
from hpvar._compute.inputs.exotics import NO_EXOTICS, Exotics, TermMoves
from hpvar._compute.inputs.factors import NO_FACTORS, FactorDistribution, scratch_rows
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.packing import Fields
from hpvar._finance.conventions import LARGEST_MOVE

_TERMS_PER_SUM = 32
_LEAST_DEVIATION = 1e-15  # as good as none, and a float holds its reciprocal


class FurtherRows(NamedTuple):
    """For each term, the rows of moves of its volatility, its rate and its currency, or −1.

    `vol` and `rate` are ``[term, 2]``: each lies between two tenors, with a weight on the second.
    Only an option has a volatility. `years` are those that a term has left at the horizon.
    """

    vol: IntArray
    vol_weight: FloatArray
    rate: IntArray
    rate_weight: FloatArray
    fx: IntArray
    years: FloatArray

    @property
    def kinds(self) -> IntArray:
        """The ``Further`` of each term."""
        vol_only = np.where(self.vol[:, 0] < 0, CONSTANTS["NOTHING_ELSE"], CONSTANTS["VOL_ONLY"])
        return np.where((self.rate[:, 0] < 0) & (self.fx < 0), vol_only, CONSTANTS["RATE_OR_FX"])

    def columns(self, part: IntArray) -> Fields:
        """Return the columns of ``FurtherTerm``. Each `part` of the terms starts afresh."""
        kinds = self.kinds

        def is_new(used: NDArray[np.bool_], *keys: NDArray[Any]) -> NDArray[np.bool_]:
            table, new = np.column_stack([part, *keys])[used], np.zeros(len(used), dtype=bool)
            new[used] = np.diff(table, axis=0, prepend=np.nan).any(axis=1)
            return new

        discounted = kinds == CONSTANTS["RATE_OR_FX"]
        return {
            "vol_first": self.vol[:, 0],
            "vol_second": self.vol[:, 1],
            "rate_first": self.rate[:, 0],
            "rate_second": self.rate[:, 1],
            "fx": self.fx,
            "new_vol": is_new(kinds != CONSTANTS["NOTHING_ELSE"], self.vol, self.vol_weight),
            "new_rate": is_new(discounted, self.rate, self.rate_weight),
            "new_fx": is_new(discounted, self.fx),
            "vol_weight": self.vol_weight,
            "rate_weight": self.rate_weight,
            "years": self.years,
        }


@dataclass(frozen=True, eq=False)
class FormulaPlan:
    """Terms, each an entry of every array, whose losses add up to rows.

    Let x be the log return of a term's `asset`, or 0 if that is −1. By its `further` rows, let v be
    its volatility over today's, f the log return of its currency, and r the move of its rate times
    its years. It loses `constant` and

    - ``−amount·(exp(x + f) − 1) − cash·(exp(f − r) − 1)``, if its `sign` is 0;
    - ``amount·(today − exp(f − r)·value)`` otherwise, where the value is that of a call (1) or a
      put (−1) of strike 1, on a forward of ``ratio·exp(x + r)`` whose logarithm has the standard
      deviation ``v·deviation``. An American or a barrier option among the `exotics` has its own
      value in place of ``exp(−r)·value``, over the same discounted strike.

    Each `row` from 0 to the largest has a term. The rows of each `part` follow those of the last,
    and a kernel may start at any part.
    """

    row: IntArray
    asset: IntArray
    sign: FloatArray
    amount: FloatArray
    ratio: FloatArray
    deviation: FloatArray
    today: FloatArray
    constant: FloatArray
    cash: FloatArray | float = 0.0
    further: FurtherRows | None = None
    exotics: Exotics | None = None
    part: IntArray | int = 0

    @property
    def rows(self) -> int:
        """The number of rows."""
        return int(self.row.max()) + 1

    @property
    def cost(self) -> int:
        """Roughly the work of one scenario, in normals drawn."""
        further = 0 if self.further is None else 3 * int(self.further.kinds.sum())
        further += self.exotics.cost if self.exotics else 0
        return len(self.sign) + 6 * int(np.count_nonzero(self.sign)) + further

    def moved(self, terms: IntArray, moves: FloatArray) -> TermMoves:
        """Return what some terms read of moves as ``[factor, scenario]``."""

        def rows(which: IntArray) -> FloatArray:
            return np.where((which >= 0)[..., np.newaxis], moves[which], 0.0)

        def between(pairs: FloatArray, weights: FloatArray) -> FloatArray:
            return np.asarray(pairs[:, 0] + weights[:, np.newaxis] * (pairs[:, 1] - pairs[:, 0]))

        asset = _held(rows(self.asset[terms]))
        if self.further is None:
            return TermMoves(asset, np.ones_like(asset), *np.zeros((3, *asset.shape)))
        own = FurtherRows._make(each[terms] for each in self.further)
        vol = between(np.exp(_held(rows(own.vol))), own.vol_weight)
        rate = between(rows(own.rate), own.rate_weight)
        return TermMoves(asset, vol, rate, own.years[:, np.newaxis] * rate, rows(own.fx))

    def europeans(self, terms: IntArray, moved: TermMoves) -> FloatArray:
        """Return ``exp(f − r)·value`` of some options, as ``[term, scenario]``."""
        sign, ratio, deviation = (
            a[terms, np.newaxis] for a in (self.sign, self.ratio, self.deviation)
        )
        values = unit_values(
            sign, ratio * np.exp(_held(moved.asset + moved.decay)), moved.vol * deviation
        )
        return np.asarray(np.exp(_held(moved.fx - moved.decay)) * values)

    def americans(self, terms: IntArray, moved: TermMoves, premiums: FloatArray) -> FloatArray:
        """Return the same with early exercise, given its premiums over the strike."""
        assert self.exotics
        sign, spot, per_bond = (
            a[terms, np.newaxis] for a in (self.sign, self.exotics.spot, self.exotics.per_bond)
        )
        unit = per_bond * np.exp(_held(moved.fx))
        payoff = unit * sign * (spot * np.exp(moved.asset) - 1)
        return np.asarray(np.maximum(payoff, self.europeans(terms, moved) + unit * premiums))

    def _values(self, term: int, moved: TermMoves, moves: FloatArray) -> FloatArray:
        exotics, terms, sign = self.exotics, np.array([term]), self.sign[term]
        if exotics is None or exotics.styles[term] == CONSTANTS["PLAIN"]:
            return self.europeans(terms, moved)
        if exotics.styles[term] == CONSTANTS["AMERICAN"]:
            return self.americans(terms, moved, exotics.premiums(term, sign, moved))
        values = exotics.barrier_values(term, sign, self.deviation[term], moved, moves)
        return np.asarray(np.exp(_held(moved.fx)) * values)

    def losses(self, moves: FloatArray) -> FloatArray:
        """Turn moves as ``[factor, scenario]`` into losses as ``[row, scenario]``."""
        out, cash = np.zeros((self.rows, moves.shape[1])), np.broadcast_to(self.cash, len(self.row))
        for t, row in enumerate(self.row):
            m = self.moved(np.array([t]), moves)
            if self.sign[t]:
                loss = self.amount[t] * (self.today[t] - self._values(t, m, moves))
            else:
                loss = -self.amount[t] * np.expm1(_held(m.asset + m.fx)) - cash[t] * np.expm1(
                    _held(m.fx - m.decay)
                )
            out[row] += loss[0] + self.constant[t]
        return out

    @cached_property
    def _order(self) -> IntArray:
        """The terms by their row of losses, then by asset, and then by what else they read."""
        further = self.further
        keys = (
            ()
            if further is None
            else (further.rate_weight, further.vol_weight, further.years, further.fx)
        )
        return np.lexsort((*keys, self.asset, self.row))

    @cached_property
    def further_terms(self) -> Fields | None:
        """The columns of ``FurtherTerm``, in the order of `terms`."""
        if self.further is None:
            return None
        part = np.broadcast_to(self.part, len(self.row))[self._order]
        return FurtherRows._make(each[self._order] for each in self.further).columns(part)

    def read_by(self, terms: NDArray[np.bool_]) -> IntArray:
        """Return the rows of moves that some terms read, but for those of barriers' extremes."""
        further = (self.further.vol, self.further.rate, self.further.fx) if self.further else ()
        return np.concatenate([each[terms].ravel() for each in (self.asset, *further)])

    @cached_property
    def terms(self) -> Fields:
        """The columns of ``FormulaTerm``."""
        order, cash = self._order, np.broadcast_to(self.cash, len(self.row))
        further = np.zeros(len(order), np.int64) if self.further is None else self.further.kinds
        row, s = self.row[order], np.maximum(self.deviation[order], _LEAST_DEVIATION)
        place = np.arange(len(row)) - np.searchsorted(row, row)
        ends = (np.diff(row, append=-1) != 0) | (place % _TERMS_PER_SUM == _TERMS_PER_SUM - 1)
        flush = np.where(place < _TERMS_PER_SUM, CONSTANTS["SET_ROW"], CONSTANTS["ADD_TO_ROW"])
        # The scale brings each row's amounts into the range of a float, in any unit of money.
        largest = np.zeros(self.rows)
        np.maximum.at(
            largest, self.row, np.maximum(np.abs(self.amount), np.abs(cash) * (further > 0))
        )
        scale, ratio = np.ldexp(1.0, np.frexp(largest)[1])[row], self.ratio[order]
        return {
            "asset": self.asset[order],
            "row": row,
            "flush": np.where(ends, flush, CONSTANTS["CARRY_ON"]),
            "further": further[order],
            "style": self.exotics.styles[order] if self.exotics else CONSTANTS["PLAIN"],
            "detail": self.exotics.details[order] if self.exotics else 0,
            "sign": self.sign[order],
            "cash": np.where(further > 0, cash, 0.0)[order] / scale,
            "log_ratio": np.log(ratio),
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

    def panels_of(self, rows: IntArray) -> IntArray:
        """Return the panel of each row of moves, or −1 if it is not that of a drawn factor."""
        panels = self.factors.panel_of if self.factors else np.zeros(0, np.int64)
        return np.append(panels, -1)[np.minimum(rows, len(panels))]

    def unused_panels(self, terms: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
        """Tell for each panel whether some terms have no need of it."""
        if self.factors is None or self.formulas is None:
            return None
        used = self.panels_of(np.concatenate([self.formulas.read_by(terms), self._always_read]))
        return ~np.isin(np.arange(self.factors.panel_of.max() + 1), used)

    @property
    def _always_read(self) -> IntArray:
        return np.zeros(0, np.int64)

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        terms, count = (self.formulas.terms, len(self.formulas.row)) if self.formulas else (None, 0)
        factors = self.factors or NO_FACTORS
        return {
            "factors": factors,
            "terms": terms,
            "further": self.formulas and self.formulas.further_terms,
            **(
                exotics.fields(self.formulas.sign)
                if self.formulas and (exotics := self.formulas.exotics)
                else NO_EXOTICS
            ),
            "term_count": count,
            "largest_move": LARGEST_MOVE,
        }

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into ``[width, trial]``, in plain NumPy."""
        assert self.factors is not None
        moves = self.factors.moves(normals)
        return self.formulas.losses(moves) if self.formulas else moves


def _held(moves: FloatArray) -> FloatArray:
    return np.clip(moves, -LARGEST_MOVE, LARGEST_MOVE)


def unit_values(sign: Any, forward: FloatArray, deviation: Any) -> FloatArray:
    """Value options of strike 1, at a rate of zero."""
    from hpvar._compute.inputs import formulas

    return formulas.values(OptionTerms(sign, 1.0, 1.0, 0.0), forward, deviation, np.zeros(1))
