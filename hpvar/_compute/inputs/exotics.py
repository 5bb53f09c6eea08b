"""The Americans and barrier options of a book, as ``include/hpvar/exotic_terms.h`` has them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.declarations import CONSTANTS
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.premiums import PremiumTables
from hpvar._compute.packing import Fields
from hpvar._finance.conventions import discount

NO_EXOTICS = dict.fromkeys(("americans", "premium_steps", "premium_coefficients", "barriers"))
_BARRIER_COST = 200  # in normals drawn


class TermMoves(NamedTuple):
    """What some terms read, each as ``[term, scenario]``.

    `asset` and `fx` are log returns, and `vol` is over today's. `decay` is the move of the `rate`
    times the years that are left.
    """

    asset: FloatArray
    vol: FloatArray
    rate: FloatArray
    decay: FloatArray
    fx: FloatArray


class Barriers(NamedTuple):
    """Those of `OptionTerms` for each term, with money over the strike. A `side` of 0 is none.

    A barrier has been touched if ``side·(the move in the row extreme)``, or else 0, is at most
    `touch`.
    """

    barrier: FloatArray
    side: FloatArray
    knocks_in: FloatArray
    rebate: FloatArray
    touch: FloatArray
    extreme: IntArray


@dataclass(frozen=True, eq=False)
class Exotics:
    """Each array has an entry for every term of a plan.

    Attributes
    ----------
    spot : ndarray
        Today's, over the strike.
    rate, dividend, years : ndarray
        Today's, and the years that are left at the horizon.
    barriers : Barriers
    tables : PremiumTables or None
    numbers : ndarray
        That of each term's table. One that is negative has none, and is valued as a European.
    """

    spot: FloatArray
    rate: FloatArray
    dividend: FloatArray
    years: FloatArray
    barriers: Barriers
    tables: PremiumTables | None
    numbers: IntArray

    @cached_property
    def per_bond(self) -> FloatArray:
        """The strike over its discounted value at the horizon."""
        return np.asarray(1 / discount(self.rate, self.years))

    @cached_property
    def styles(self) -> IntArray:
        """The ``Style`` of each term."""
        kinds = [self.barriers.side != 0, self.numbers >= 0]
        return np.select(kinds, [CONSTANTS["BARRIER"], CONSTANTS["AMERICAN"]], CONSTANTS["PLAIN"])

    @property
    def details(self) -> IntArray:
        """The place of each term among those of its style."""
        has_barrier = self.barriers.side != 0
        return np.where(has_barrier, np.cumsum(has_barrier) - 1, self.numbers)

    @property
    def cost(self) -> int:
        """Roughly the work that they add to one scenario, in normals drawn."""
        look_ups = len(self.tables.coefficients) // 8 + len(self.tables.steps) if self.tables else 0
        return look_ups + _BARRIER_COST * int(np.count_nonzero(self.barriers.side))

    def premiums(self, term: int, sign: float, moved: TermMoves) -> FloatArray:
        """Look up one term's premium for early exercise, over its strike."""
        assert self.tables
        x = -sign * (moved.asset[0] + np.log(self.spot[term]))
        return self.tables.at(self.numbers[term], x, moved.vol[0], moved.rate[0])

    def barrier_values(
        self, term: int, sign: float, deviation: float, moved: TermMoves, moves: FloatArray
    ) -> FloatArray:
        """Value one barrier option, over its strike as today's rate discounts it."""
        from hpvar._compute.inputs import formulas  # which imports SciPy

        barrier, side, knocks_in, rebate, touch, extreme = (each[term] for each in self.barriers)
        plain = OptionTerms(sign, 1.0, self.years[term], self.dividend[term])
        live = plain._replace(barrier=barrier, side=side, knocks_in=knocks_in, rebate=rebate)
        vol = moved.vol * deviation / np.sqrt(plain.years or 1.0)
        market = self.spot[term] * np.exp(moved.asset), vol, self.rate[term] + moved.rate
        touched = formulas.values(plain, *market) if knocks_in else rebate
        is_touched = np.minimum(side * moves[extreme], 0.0) <= touch
        return np.asarray(
            self.per_bond[term] * np.where(is_touched, touched, formulas.values(live, *market))
        )

    def fields(self, signs: FloatArray) -> Fields:
        """Return their fields of ``BookPlan``, given the sign of each term."""
        found: Fields = dict(NO_EXOTICS)
        if self.tables and self.numbers.max() >= 0:
            terms = np.zeros(len(self.tables.starts), dtype=np.int64)  # a table may be of no term
            terms[self.numbers[self.numbers >= 0]] = np.flatnonzero(self.numbers >= 0)
            found["americans"] = {
                "steps": self.tables.starts,
                "spot": self.spot[terms],
                "log_spot": np.log(self.spot[terms]),
                "per_bond": self.per_bond[terms],
                **self.tables.variables._asdict(),
            }
            found["premium_steps"] = self.tables.step_columns
            found["premium_coefficients"] = self.tables.coefficients
        if len(terms := np.flatnonzero(self.barriers.side)):
            shared = {name: getattr(self, name) for name in ("spot", "rate", "dividend", "years")}
            columns = {**self.barriers._asdict(), **shared, "sign": signs}
            found["barriers"] = {name: column[terms] for name, column in columns.items()}
        return found
