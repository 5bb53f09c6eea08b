"""Gathers the positions that one kernel can revalue: shares, forwards and Europeans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.book import FormulaPlan, unit_values
from hpvar._finance.book import naming
from hpvar._finance.conventions import discount
from hpvar._finance.factors import Factor, Factors
from hpvar._finance.horizon import Horizon
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._pricing.products import Held
from hpvar._pricing.products.base import HasFormula, Product

_LARGEST = 1e15  # of a growth factor, and of a price over a strike: the kernel may use floats


@dataclass(frozen=True, eq=False)
class Formulas:
    """Those positions, and their plan.

    Attributes
    ----------
    places, values, assets : ndarray
        The place of each in the book, the value of a unit, and the row of its asset's price.
    factors : Factors
        The rows of moves that the plan reads: the prices, and then those on the days of expiry.
    plan : FormulaPlan
    """

    places: IntArray
    values: FloatArray
    assets: IntArray
    factors: Factors
    plan: FormulaPlan

    @classmethod
    def of(
        cls, held: Sequence[Held], by_formula: Sequence[bool], market: Market, horizon: Horizon
    ) -> Self | None:
        """Gather the positions that are valued `by_formula` and that the kernel has, if any."""
        index, rows = {name: place for place, name in enumerate(market.underlyings)}, []
        for place, (name, quantity, product) in enumerate(held):
            if by_formula[place] and isinstance(product, HasFormula) and (terms := product.vanilla):
                (underlying,), own = product.instrument._assets, product.instrument._own_vol
                vol = market._vol[underlying] if own is None else own
                inputs = market._spot[underlying], market._dividend[underlying], vol
                times = _years(name, product, market), horizon.ageing(product.instrument._expiry)
                rows.append((place, quantity, index[underlying], *terms, *inputs, *times))
        table = np.reshape(rows, (-1, 10))
        _, _, _, signs, strike, spot, dividend, vol, years, ageing = table.T
        with np.errstate(all="ignore"):
            # Each has a row for today, and one for the horizon.
            left = np.array([years, np.maximum(years - ageing, 0.0)])
            carry, bond = discount(dividend, left), discount(market.rate, left)
            asset, cash = spot * carry, strike * bond
            ratio = np.where(signs != 0, asset / cash, 1.0)
            factors = np.vstack([carry, bond, ratio])
            kept = np.flatnonzero(((factors > 1 / _LARGEST) & (factors < _LARGEST)).all(axis=0))
        if not len(kept):
            return None
        places, quantity, assets, signs = table[kept, :4].T
        asset, cash, ratio, deviation = (a[:, kept] for a in (asset, cash, ratio, vol * left**0.5))
        option, linear = signs != 0, asset - cash
        today = unit_values(signs, ratio[0], deviation[0])
        places, assets = places.astype(np.int64), assets.astype(np.int64)
        # What expires is settled at the price of that day.
        settled = {
            term: Factor.on_path(instrument._assets[0], horizon.share(years[kept[term]], expiry))
            for term in np.flatnonzero(left[1, kept] == 0).tolist()
            if (expiry := (instrument := held[places[term]].product.instrument)._expiry) is not None
        }
        read, rows_read = Factors.prices(market.underlyings) + settled.values(), assets.copy()
        rows_read[list(settled)] = read.rows(settled.values())
        plan = FormulaPlan(
            row=np.zeros(len(kept), dtype=np.int64),
            asset=rows_read,
            sign=signs,
            amount=quantity * np.where(option, cash[1], asset[1]),
            ratio=ratio[1],
            deviation=deviation[1],
            today=today * bond[0, kept] / bond[1, kept],
            constant=np.where(option, 0.0, quantity * (linear[0] - linear[1])),
        )
        return cls(places, np.where(option, today * cash[0], linear[0]), assets, read, plan)

    def losses(self, engine: Engine, moves: Moves) -> FloatArray:
        """Return the loss of them all in each scenario."""
        return np.asarray(engine.revalue(self.plan, moves.of_each(self.factors))[0])

    def grouped(
        self, groups: IntArray, engine: Engine, moves: Moves
    ) -> tuple[IntArray, FloatArray]:
        """Given a group for each term, return those in use, and the losses of each."""
        used, row = np.unique(groups, return_inverse=True)
        return used, engine.revalue(replace(self.plan, row=row), moves.of_each(self.factors))


def _years(name: str, product: Product, market: Market) -> float:
    try:  # entering `naming` for each of thousands would take longer than the rest
        return 0.0 if (expiry := product.instrument._expiry) is None else market._years(expiry)
    except InputError:
        with naming(name):
            raise
