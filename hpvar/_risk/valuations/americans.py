"""Early exercise of the Americans among a book's formulas.

The kernel looks their premiums up in tables, which cover the usual moves of volatilities and rates.
Scenarios beyond those get tables of their own, or if they are few a solve each. So does an option
that no table fits.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends import host_engine, threads
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.premiums import PremiumTables
from hpvar._pricing.pricers.early import Quadrature, tables
from hpvar._pricing.pricers.early.premium import mirrored, premiums
from hpvar._pricing.pricers.early.tables import FOR_RISK, NO_PREMIUM, UNFIT
from hpvar._risk.valuations.terms import Terms

_FEW = 16  # scenarios, which take no more solves than a table would
_SOLVER, _ANY_TIME = Quadrature()._solver(), np.empty(0)


def todays_premiums(terms: Terms) -> FloatArray:
    """Return what early exercise adds to each American, over its strike, unless it is due."""
    puts = mirrored(terms.sign, terms.vol, terms.rate, terms.dividend, terms.years)
    with host_engine(work=2**18 * len(puts)) as engine:
        return _over_strike(terms.sign, puts, np.log(terms.spot / terms.strike), engine)


def _over_strike(
    sign: FloatArray, puts: FloatArray, log_spot: FloatArray, engine: Engine
) -> FloatArray:
    job = puts, -sign * log_spot, engine
    found = np.maximum(premiums(_SOLVER, _ANY_TIME, *job, is_call=bool((sign > 0).all())), 0.0)
    return np.asarray(found * np.where(sign > 0, np.exp(log_spot), 1.0))


class Covered(NamedTuple):
    """A plan with tables, and the terms that it values as Europeans for want of one."""

    plan: FormulaPlan
    lacking: IntArray


@dataclass(frozen=True, eq=False)
class Americans:
    """The `which` terms of a `plan`. Its `exotics` have no tables yet.

    `reach` is how far each row of moves usually goes, either way.
    """

    plan: FormulaPlan
    which: IntArray
    terms: Terms
    reach: FloatArray

    def _ranges(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """Return ``[(vol, rate), option, (low, high)]``, given the bounds of each row of moves."""
        moved = self.plan.moved(self.which, np.column_stack([low, high]))
        return np.array([moved.vol, moved.rate])

    def _fit(self, some: NDArray[np.bool_], ranges: FloatArray) -> tables.Fitted:
        own = self.terms.take(some)
        puts = mirrored(own.sign, own.vol, own.rate, own.dividend, own.left)
        vols, rates = ranges[:, some]
        found = tables.fit(puts, own.sign > 0, vols, rates, FOR_RISK, threads.default_count())
        return found._replace(numbers=np.where(np.isfinite(found.floors), UNFIT, found.numbers))

    @cached_property
    def _usual_ranges(self) -> FloatArray:
        return self._ranges(-self.reach, self.reach)

    @cached_property
    def _usual(self) -> tables.Fitted:
        return self._fit(np.ones(len(self.which), dtype=bool), self._usual_ranges)

    @cached_property
    def usual(self) -> Covered:
        """The plan for the usual moves."""
        return self._with(self._usual.tables, self._usual.numbers)

    def _with(self, found: PremiumTables | None, numbers: IntArray) -> Covered:
        assert self.plan.exotics
        by_term = np.full(len(self.plan.row), NO_PREMIUM)
        by_term[self.which] = numbers
        exotics = replace(self.plan.exotics, tables=found, numbers=by_term)
        return Covered(replace(self.plan, exotics=exotics), np.flatnonzero(numbers == UNFIT))

    def covering(self, low: FloatArray, high: FloatArray, scenarios: float = np.inf) -> Covered:
        """Return a plan for so many scenarios, given the bounds of each row of their moves."""
        ranges, usual = self._ranges(low, high), self._usual_ranges
        beyond = ((ranges[..., 0] < usual[..., 0]) | (ranges[..., 1] > usual[..., 1])).any(axis=0)
        if scenarios <= _FEW and self.plan.further is not None:
            return self._with(None, np.full(len(self.which), UNFIT))
        found, numbers, _ = self._usual
        if not (again := beyond | (numbers == UNFIT)).any():
            return self.usual
        own, numbers = self._fit(again, ranges), numbers.copy()
        before = len(found.starts) if found else 0
        numbers[again] = np.where(own.numbers < 0, own.numbers, own.numbers + before)
        parts = [each for each in (found, own.tables) if each]
        return self._with(PremiumTables.joined(parts) if parts else None, numbers)

    def rows(self, some: IntArray) -> list[int]:
        """Return the rows of moves that some options read."""
        which, further = self.which[some], self.plan.further
        columns = self.plan.asset, *((further.vol, further.rate, further.fx) if further else ())
        return [row for each in columns for row in each[which].ravel().tolist() if row >= 0]

    def shortfall(self, lacking: IntArray, moves: FloatArray, engine: Engine) -> FloatArray:
        """Return what early exercise adds to some options' losses, as ``[option, scenario]``."""
        few, found = moves.shape[1] <= _FEW, []
        for some in [lacking] if few else lacking[:, np.newaxis]:
            which, own = self.which[some], self.terms.take(some)
            moved = self.plan.moved(which, moves)
            sign, vol, rate, dividend, left, spot = (
                column[:, np.newaxis]
                for column in (
                    own.sign,
                    own.vol,
                    own.rate,
                    own.dividend,
                    own.left,
                    own.spot / own.strike,
                )
            )
            puts = mirrored(sign, vol * moved.vol, rate + moved.rate, dividend, left).reshape(-1, 4)
            puts = puts if np.ptp(puts, axis=0).any() else puts[:1]
            log_spot = np.log(spot) + moved.asset
            signs = np.broadcast_to(sign, log_spot.shape).ravel()
            added = _over_strike(signs, puts, log_spot.ravel(), engine).reshape(log_spot.shape)
            gains = self.plan.americans(which, moved, added) - self.plan.europeans(which, moved)
            found.append(-self.plan.amount[which, np.newaxis] * gains)
        return np.vstack(found)

    @property
    def error(self) -> float:
        """That of the tables. Lots of one contract share theirs, and the rest are independent."""
        own = self.terms.take(tabled := self._usual.numbers >= 0)
        contracts = np.column_stack([own.asset, own.sign, own.strike, own.years, own.vol])
        contract = np.unique(contracts, axis=0, return_inverse=True)[1].ravel()
        amounts = np.bincount(contract, self.plan.amount[self.which[tabled]])
        return FOR_RISK.tolerance / 3 * float(np.hypot.reduce(amounts, initial=0.0))
