"""Gathers the positions that one kernel can revalue: shares, forwards, payments and Europeans."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.book import FormulaPlan, FurtherRows, unit_values
from hpvar._finance.book import naming
from hpvar._finance.conventions import discount
from hpvar._finance.factors import RATE, SIDES, Factor, FactorKind, Factors
from hpvar._finance.horizon import Horizon
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._finance.term_structure import TermStructure
from hpvar._pricing.products import Held
from hpvar._pricing.products.base import HasFormula, Product
from hpvar._pricing.products.payments import PaymentsProduct

_LARGEST = 1e15  # of a growth factor, and of a price over a strike: the kernel may use floats
_NO_ROWS = -1, -1, 0.0


class _PlanTerm(NamedTuple):
    """A call (`sign` 1), a put (−1), or else an asset less a strike. A payment has no asset."""

    place: int
    asset: str | None
    currency: str | None
    sign: float
    strike: float
    spot: float
    dividend: float
    vol: float
    rate: float
    fx: float
    years: float
    ageing: float


@dataclass(frozen=True, eq=False)
class Formulas:
    """Those positions, as terms of a plan. A bond has a term for each payment.

    Attributes
    ----------
    values : dict of int to float
        That of a unit of each position, by its place in the book.
    places, assets : ndarray
        For each term, the place of its position, and the row of its asset's price or −1.
    factors : Factors
        The rows of moves that the plan reads: the market's, and then prices on the days of expiry.
    plan : FormulaPlan
    """

    values: dict[int, float]
    places: IntArray
    assets: IntArray
    factors: Factors
    plan: FormulaPlan
    _terms: Sequence[_PlanTerm]
    _market: Market
    _variants: dict[tuple[Factor, ...], "Formulas"] = field(default_factory=dict)

    @classmethod
    def of(
        cls, held: Sequence[Held], by_formula: Sequence[bool], market: Market, horizon: Horizon
    ) -> "Formulas | None":
        """Gather the positions that are valued `by_formula` and that the kernel has, if any."""
        terms: list[_PlanTerm] = []
        for place, (name, _, product) in enumerate(held):
            try:  # entering `naming` for each of thousands would take longer than the rest
                terms += _terms_of(place, product, market, horizon) if by_formula[place] else ()
            except InputError:
                with naming(name):
                    raise
        if not (legs := _Legs.of(terms)).fits.all():
            too_large = {terms[i].place for i in np.flatnonzero(~legs.fits)}
            legs = _Legs.of(terms := [term for term in terms if term.place not in too_large])
        if not terms:
            return None
        places = np.array([term.place for term in terms])
        signs, asset, cash, ratio, deviation, _ = legs
        option, linear = signs != 0, asset - cash
        today = unit_values(signs, ratio[0], deviation[0])
        quantity = np.array([each.quantity for each in held])[places]

        index = {name: row for row, name in enumerate(market.underlyings)}
        assets = np.array([index.get(term.asset or "", -1) for term in terms])
        # What expires is settled at the price of that day.
        settled = {
            i: Factor.on_path(term.asset, horizon.share(term.years, expiry))
            for i, term in enumerate(terms)
            if term.years <= term.ageing
            and term.asset
            and (expiry := held[term.place].product.instrument._expiry) is not None
        }
        factors, rows = market._factors + settled.values(), assets.copy()
        rows[list(settled)] = factors.rows(settled.values())
        plan = FormulaPlan(
            row=np.zeros(len(terms), dtype=np.int64),
            asset=rows,
            sign=signs,
            amount=quantity * np.where(option, cash[1], asset[1]),
            ratio=ratio[1],
            deviation=deviation[1],
            today=today * cash[0] / np.where(option, cash[1], 1.0) * option,
            constant=np.where(option, 0.0, quantity * (linear[0] - linear[1])),
            cash=np.where(option, 0.0, -quantity * cash[1]),
        )
        units = np.bincount(places, np.where(option, today * cash[0], linear[0])).tolist()
        values = {place: units[place] for place in places.tolist()}
        return cls(values, places, assets, factors, plan, terms, market)._reading(())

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

        @cache
        def vol(asset: str, years: float) -> tuple[int, int, float]:
            return between(further.vol(asset), years)

        @cache
        def rate(currency: str | None, years: float) -> tuple[int, int, float]:
            flat = TermStructure.flat(RATE, 0.0)
            return between(flat if RATE in wholes else further.curve(currency, 0.0), years)

        @cache
        def fx(currency: str | None) -> int:
            return between(further.price_of(currency), 0.0)[0]

        terms, left = self._terms, np.maximum([t.years - t.ageing for t in self._terms], 0.0)
        tenors = [t.years if further else 0.0 for t in terms]
        both = list(zip(terms, tenors, strict=True))
        vols = np.array([vol(t.asset, years) if t.sign else _NO_ROWS for t, years in both])
        rates = np.array([rate(t.currency, years) if t.years else _NO_ROWS for t, years in both])
        rows = FurtherRows(
            *(vols[:, :2].astype(np.int64), vols[:, 2], rates[:, :2].astype(np.int64), rates[:, 2]),
            fx=np.array([fx(term.currency) for term in terms]),
            years=left,
        )
        return replace(self, factors=factors, plan=replace(self.plan, further=rows), _variants={})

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

    def losses(self, engine: Engine, moves: Moves) -> FloatArray:
        """Return the loss of them all in each scenario."""
        return np.asarray(engine.revalue(self.plan, moves.of_each(self.factors))[0])

    def grouped(
        self, groups: IntArray, engine: Engine, moves: Moves
    ) -> tuple[IntArray, FloatArray]:
        """Given a group for each term, return those in use, and the losses of each."""
        used, row = np.unique(groups, return_inverse=True)
        return used, engine.revalue(replace(self.plan, row=row), moves.of_each(self.factors))

    def by_factor(self, engine: Engine, moves: Moves) -> Iterator[tuple[Factor, FloatArray]]:
        """Yield each factor, with what its move alone adds to the loss."""
        still = moves.take(slice(1)).restricted([])
        for rows in self._apart():
            if (rows >= 0).any():
                moving = {self.factors[row] for row in np.unique(rows[rows >= 0]).tolist()}
                alone = moves.restricted(each for each in moves.factors if each.end in moving)
                used, losses = self.grouped(rows, engine, alone)
                changes = losses - self.grouped(rows, engine, still)[1]
                yield from (
                    (self.factors[r], x) for r, x in zip(used, changes, strict=True) if r >= 0
                )

    def _apart(self) -> Iterator[IntArray]:
        """Yield a factor's row for each term, or −1, in sets of which no term reads two."""
        yield self.assets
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


def _terms_of(place: int, product: Product, market: Market, horizon: Horizon) -> list[_PlanTerm]:
    """Return the terms of one unit of a product, or none if the kernel does not have it."""
    instrument, currency, fx = product.instrument, None, 1.0
    if market._further:
        currency = market._further.currencies_of(instrument)[0]
        fx = market._further.price_of(currency).levels[0]
    ageing = horizon.ageing(instrument._expiry)
    if isinstance(product, HasFormula) and (vanilla := product.vanilla):
        (asset,), own, expiry = instrument._assets, instrument._own_vol, instrument._expiry
        years = 0.0 if expiry is None else market._years(expiry)
        vol = market._implied_vol(asset, years) if own is None else own
        inputs = (
            market._spot[asset],
            market._dividend[asset],
            vol,
            market._zero_rate(years, currency),
        )
        return [_PlanTerm(place, asset, currency, *vanilla, *inputs, fx, years, ageing)]
    if not isinstance(product, PaymentsProduct):
        return []
    return [
        _PlanTerm(
            place,
            None,
            currency,
            0,
            -amount,
            0,
            0,
            0,
            market._zero_rate(t, currency),
            fx,
            t,
            ageing,
        )
        for t, amount in zip(*product.instrument._payments(market), strict=True)
        if amount
    ]


class _Legs(NamedTuple):
    """For each term, arrays with a row for today and one for the horizon, and its sign."""

    signs: FloatArray
    asset: FloatArray
    cash: FloatArray
    ratio: FloatArray
    deviation: FloatArray
    fits: NDArray[np.bool_]  # whether a float can hold it

    @classmethod
    def of(cls, terms: Sequence[_PlanTerm]) -> Self:
        table = np.array([term[3:] for term in terms], dtype=np.float64).reshape(-1, 9)
        signs, strike, spot, dividend, vol, rate, fx, years, ageing = table.T
        with np.errstate(all="ignore"):
            left = np.array([years, np.maximum(years - ageing, 0.0)])
            carry, bond = discount(dividend, left), discount(rate, left)
            asset, cash = fx * spot * carry, fx * strike * bond
            ratio = np.where(signs != 0, asset / cash, 1.0)
        sizes = np.vstack([carry, bond, ratio])
        fits = np.asarray(((sizes > 1 / _LARGEST) & (sizes < _LARGEST)).all(axis=0))
        return cls(signs, asset, cash, ratio, vol * left**0.5, fits)
