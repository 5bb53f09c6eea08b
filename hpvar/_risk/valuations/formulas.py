"""Revalues, in one kernel, a book's shares, forwards, payments and options on one asset."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends import arrays
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.book import FormulaPlan, FurtherRows, unit_values
from hpvar._compute.inputs.exotics import Barriers, Exotics
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.resident import Resident
from hpvar._finance.conventions import discount
from hpvar._finance.factors import RATE, SIDES, Factor, FactorKind, Factors
from hpvar._finance.horizon import Horizon
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._finance.term_structure import TermStructure
from hpvar._pricing.pricers.early.tables import NO_PREMIUM
from hpvar._risk.valuations.americans import Americans, Covered, todays_premiums
from hpvar._risk.valuations.resident import ResidentMoves
from hpvar._risk.valuations.terms import Holdings, Legs, Terms, coded

_NO_ROWS = -1, -1, 0.0
_USUAL_REACH = 6.0  # deviations of a volatility or a rate, which the tables of Americans cover


@dataclass(frozen=True, eq=False)
class Formulas:
    """Those positions, as terms of a plan.

    Attributes
    ----------
    values : ndarray
        That of a unit of each position of the book, or NaN for one that is not among these.
    terms : Terms
    factors : Factors
        The rows of moves that the plan reads: the market's, and then points on the paths of prices.
    plan : FormulaPlan
        In which Americans are still Europeans at the horizon.
    """

    values: FloatArray
    terms: Terms
    factors: Factors
    plan: FormulaPlan
    _currencies: list[str | None]
    _market: Market
    _horizon: Horizon
    _variants: dict[tuple[Factor, ...], "Formulas"] = field(default_factory=dict)
    _latest: dict[bytes, Covered] = field(default_factory=dict)

    @classmethod
    def of(
        cls, holdings: Holdings, wanted: NDArray[np.bool_], market: Market, horizon: Horizon
    ) -> "Formulas | None":
        """Gather those of the `wanted` positions that the kernel has, if any."""
        terms, currencies = holdings.terms(wanted, market, horizon)
        if not (legs := Legs.of(terms)).fits.all():
            legs = Legs.of(terms := terms.take(~np.isin(terms.place, terms.place[~legs.fits])))
        if not len(terms.place):
            return None
        asset, cash, ratio, deviation, _ = legs
        option, linear, quantity = terms.sign != 0, asset - cash, holdings.quantities[terms.place]
        today = _todays_values(terms, legs) * cash[0]

        # What expires is settled at the price of that day, and a barrier is watched until then.
        def points(which: IntArray, sides: FloatArray) -> list[Factor]:
            held = (holdings.held[place].product.instrument for place in terms.place[which])
            return [
                Factor.on_path(each._assets[0], horizon.share(years, each._expiry), int(side))
                for each, years, side in zip(held, terms.years[which], sides[which], strict=True)
            ]

        settled = np.flatnonzero(
            (terms.years <= terms.ageing) & (terms.asset >= 0) & holdings.expires[terms.place]
        )
        watched = np.flatnonzero(_touch(terms) < 0)
        ends, extremes = points(settled, 0 * terms.side), points(watched, terms.side)
        factors, rows = market._factors + ends + extremes, np.array([terms.asset] * 2)
        rows[0, settled], rows[1, watched] = factors.rows(ends), factors.rows(extremes)
        plan = FormulaPlan(
            row=np.zeros(len(today), dtype=np.int64),
            asset=rows[0],
            sign=terms.sign,
            amount=quantity * np.where(option, cash[1], asset[1]),
            ratio=ratio[1],
            deviation=deviation[1],
            today=today / np.where(option, cash[1], 1.0) * option,
            constant=np.where(option, 0.0, quantity * (linear[0] - linear[1])),
            cash=np.where(option, 0.0, -quantity * cash[1]),
            exotics=_exotics(terms, rows[1]),
        )
        count = len(holdings.held)
        values = np.bincount(terms.place, np.where(option, today, linear[0]), count).astype(float)
        values[np.bincount(terms.place, minlength=count) == 0] = np.nan
        return cls(values, terms, factors, plan, currencies, market, horizon)._reading(())

    def _reading(self, extra: tuple[Factor, ...]) -> Self:
        """Return the same with some `extra` factors, each of which moves a whole term structure."""
        factors, further, wholes = self.factors + extra, self._market._further, set(extra)
        if factors.kinds <= {FactorKind.PRICE, *SIDES}:
            return self

        def between(structure: TermStructure, years: float) -> tuple[int, int, float]:
            shares = (
                {structure.whole: 1.0} if structure.whole in wholes else structure.shares(years)
            )
            rows = [(factors.rows([factor]) or [-1])[0] for factor in shares]
            weight = [0.0, *[*shares.values()][1:]][-1]
            # A tenor that stands still comes second, so that the first row tells if any moves.
            return (rows[0], rows[-1], weight) if rows[0] >= 0 else (rows[-1], -1, 1 - weight)

        def vol(asset: int, years: float) -> tuple[int, int, float]:
            return between(further.vol(assets[asset]), years)

        def rate(currency: int, years: float) -> tuple[int, int, float]:
            flat = TermStructure.flat(RATE, 0.0)
            return between(
                flat if RATE in wholes else further.curve(self._currencies[currency], 0.0), years
            )

        def read(
            rows: Callable[[int, float], tuple[int, int, float]], of: IntArray, used: FloatArray
        ) -> tuple[IntArray, FloatArray]:
            tenors = terms.years if further else 0 * terms.years
            keys, key = coded([*zip(np.where(used, of, -1).tolist(), tenors.tolist(), strict=True)])
            table = np.array([rows(*each) if each[0] >= 0 else _NO_ROWS for each in keys])[key]
            return table[:, :2].astype(np.int64), table[:, 2]

        terms, assets = self.terms, self._market.underlyings
        fx = np.array([between(further.price_of(each), 0.0)[0] for each in self._currencies])
        rows = FurtherRows(
            *read(vol, terms.asset, terms.sign),
            *read(rate, terms.currency, terms.years),
            fx=fx[terms.currency],
            years=terms.left,
        )
        plan = replace(self.plan, further=rows)
        return replace(self, factors=factors, plan=plan, _variants={}, _latest={})

    def on(self, factors: Factors) -> "Formulas | None":
        """Return the same for moves of some factors, or None if the kernel cannot take those."""
        if not _in_logs(factors):
            return None
        if self.factors.starts_with(factors):
            return self
        extra = tuple(f for f in factors if f.end == f and f not in self.factors)
        if extra and extra not in self._variants:
            self._variants[extra] = self._reading(extra)
        return self._variants[extra] if extra else self

    @cached_property
    def _americans(self) -> Americans | None:
        """Those that last beyond the horizon."""
        if not len(which := np.flatnonzero(self.terms.is_american * self.terms.left)):
            return None
        yearly = self._market._further.deviations
        deviations = np.array([yearly.get(factor, 0.0) for factor in self.factors])
        reach = _USUAL_REACH * math.sqrt(self._horizon.years) * deviations
        return Americans(self.plan, which, self.terms.take(which), reach)

    @property
    def cost(self) -> int:
        """Roughly the work of one scenario, in normals drawn."""
        return (self._americans.usual.plan if self._americans else self.plan).cost

    @property
    def unfit(self) -> int:
        """How many Americans have no table for the usual moves, and so cost far more."""
        return len(self._americans.usual.lacking) if self._americans else 0

    @property
    def error(self) -> float:
        """That of the tables of Americans, which all the losses share."""
        return self._americans.error if self._americans else 0.0

    def _covering(self, low: FloatArray, high: FloatArray, scenarios: float) -> Covered:
        assert self._americans
        if (found := self._latest.get(key := np.r_[low, high, scenarios].tobytes())) is None:
            self._latest.clear()
            found = self._latest[key] = self._americans.covering(low, high, scenarios)
        return found

    def fused(self, model: FactorDistribution) -> FormulaPlan | None:
        """Return the plan for the moves that a model draws, unless an American has no table."""
        if not self._americans:
            return self.plan
        ends = (np.pad(each, (0, len(self.factors) - len(each))) for each in model.bounds)
        plan, lacking = self._covering(next(ends), next(ends), math.inf)
        return None if len(lacking) else plan

    def _plan_for(self, engine: Engine, matrix: Resident) -> Covered:
        """Return the plan for some moves of its factors."""
        if not self._americans:
            return Covered(self.plan, np.empty(0, np.int64))
        bounds = engine.extremes(matrix) if self.plan.further else np.zeros((2, len(matrix)))
        return self._covering(bounds[0], bounds[1], matrix.shape[1])

    def _revalued(self, rows: IntArray | None, engine: Engine, moves: Moves) -> FloatArray:
        """Return the losses in one row, or given a row for each term in those."""
        plan, lacking = self._plan_for(engine, matrix := moves.of_each(self.factors))
        losses = engine.revalue(plan if rows is None else replace(plan, row=rows), matrix)
        if self._americans and len(lacking):
            own = (plan.row if rows is None else rows)[self._americans.which[lacking]]
            np.add.at(losses, own, self._americans.shortfall(lacking, matrix, engine))
        return losses

    def losses(self, engine: Engine, moves: Moves) -> FloatArray:
        """Return the loss of them all in each scenario."""
        return np.asarray(self._revalued(None, engine, moves)[0])

    def resident_losses(self, engine: Engine, moves: ResidentMoves) -> Resident:
        """Return the same, on moves that start with its factors.

        Only those that an American with no table reads come to the host.
        """
        plan, lacking = self._plan_for(engine, matrix := moves.matrix[: len(self.factors)])
        losses = engine.revalue_resident(plan, matrix)[0]
        if self._americans and len(lacking):
            read = [self.factors[row] for row in self._americans.rows(lacking)]
            own = moves.on_host(read).of_each(self.factors)
            shortfall = self._americans.shortfall(lacking, own, engine).sum(axis=0)
            return arrays.plus(engine, losses, engine.resident(shortfall))
        return losses

    def grouped(
        self, groups: IntArray, engine: Engine, moves: Moves
    ) -> tuple[IntArray, FloatArray]:
        """Given a group for each term, return those in use, and the losses of each."""
        used, rows = np.unique(groups, return_inverse=True)
        return used, self._revalued(rows, engine, moves)

    def by_factor(self, engine: Engine, moves: Moves) -> Iterator[tuple[Factor, FloatArray]]:
        """Yield each factor, with what its move alone adds to the loss."""
        still = moves.take(slice(1)).restricted([])
        for rows in self.apart():
            if (rows >= 0).any():
                moving = {self.factors[row] for row in np.unique(rows[rows >= 0]).tolist()}
                alone = moves.restricted(each for each in moves.factors if each.end in moving)
                used, losses = self.grouped(rows, engine, alone)
                changes = losses - self.grouped(rows, engine, still)[1]
                yield from (
                    (self.factors[r], x) for r, x in zip(used, changes, strict=True) if r >= 0
                )

    def apart(self) -> Iterator[IntArray]:
        """Yield a factor's row for each term, or −1, in sets of which no term reads two."""
        yield self.terms.asset
        if (further := self.plan.further) is not None:
            yield further.fx
            # The two tenors that a term reads are neighbours, so one is odd and one even.
            for tenors in (further.vol, further.rate):
                for parity in (0, 1):
                    yield np.where(tenors % 2 == parity, tenors, -1).max(axis=1)


def _in_logs(factors: Factors) -> bool:
    """Tell whether any volatilities move by ratios, as they do in the kernel."""
    kind = FactorKind.VOL
    return kind not in factors.kinds or all(each.in_logs for each in factors if each.kind is kind)


def _touch(terms: Terms) -> FloatArray:
    """Return how far each price must move, towards its barrier's side, to touch it: below zero.

    It is infinite for one that has been touched, or that has none.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = terms.side * np.log(terms.barrier / terms.spot)
    return np.where((terms.side != 0) & (terms.breached == 0) & (distance < 0), distance, np.inf)


def _exotics(terms: Terms, extremes: IntArray) -> Exotics | None:
    if not (terms.side.any() or terms.is_american.any()):
        return None
    unit = np.where(terms.sign != 0, terms.strike, 1.0)
    barriers = Barriers(
        terms.barrier / unit,
        terms.side,
        terms.knocks_in,
        terms.rebate / unit,
        _touch(terms),
        extremes,
    )
    spot, numbers = (
        np.where(terms.sign != 0, terms.spot / unit, 1.0),
        np.full(len(unit), NO_PREMIUM),
    )
    return Exotics(spot, terms.rate, terms.dividend, terms.left, barriers, None, numbers)


def _todays_values(terms: Terms, legs: Legs) -> FloatArray:
    """Return the value of each option today, over its discounted strike."""
    values = unit_values(terms.sign, legs.ratio[0], legs.deviation[0])
    if (which := terms.is_american > 0).any():
        own = terms.take(which)
        per_bond, payoff = 1 / discount(own.rate, own.years), own.sign * (own.spot / own.strike - 1)
        values[which] = np.maximum(
            values[which] + per_bond * todays_premiums(own), per_bond * payoff
        )
    if terms.side.any():
        from hpvar._compute.inputs import formulas  # which imports SciPy

        kinds = np.column_stack([terms.sign, terms.side, terms.knocks_in])
        for sign, side, knocks_in in np.unique(kinds[terms.side != 0], axis=0):
            own = terms.take(which := (kinds == [sign, side, knocks_in]).all(axis=1))
            barrier = np.where(own.breached, own.spot, own.barrier)
            columns: Any = own.strike, own.years, own.dividend, barrier, side, knocks_in, own.rebate
            found = formulas.values(OptionTerms(sign, *columns), own.spot, own.vol, own.rate)
            values[which] = found / (own.strike * discount(own.rate, own.years))
    return values
