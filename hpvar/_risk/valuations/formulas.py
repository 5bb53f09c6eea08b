"""Gathers the positions that one kernel can revalue: shares, forwards and Europeans."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.inputs.book import FormulaPlan, unit_values
from hpvar._finance.book import Book, in_position
from hpvar._finance.conventions import sign
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.instruments.linear import Forward, Spot
from hpvar._finance.instruments.options import European
from hpvar._finance.market import Market

_LARGEST = 1e15  # of a growth factor, and of a price over a strike: the kernel may use floats


@dataclass(frozen=True, eq=False)
class Formulas:
    """The places of those positions in the book, the value of a unit of each, and their plan."""

    places: IntArray
    values: FloatArray
    plan: FormulaPlan

    @classmethod
    def of(
        cls, book: Book, market: Market, ageing: float, kinds: Collection[type[Instrument]]
    ) -> Self | None:
        """Gather the positions of those `kinds` that the kernel has, if there are any."""
        kinds = {Spot, Forward, European}.intersection(kinds)
        index = {name: place for place, name in enumerate(market.underlyings)}
        rows = [
            (place, quantity, *_terms(book.ids[place], instrument, market, index))
            for place, (quantity, instrument) in enumerate(book)
            if type(instrument) in kinds
        ]
        table = np.reshape(rows, (-1, 9))
        _, _, _, signs, spot, strike, years, dividend, vol = table.T
        with np.errstate(all="ignore"):
            # Each has a row for today, and one for the horizon.
            left = np.array([years, np.maximum(years - ageing, 0.0)])
            carry, discount = np.exp(-dividend * left), np.exp(-market.rate * left)
            asset, cash = spot * carry, strike * discount
            ratio = np.where(signs != 0, asset / cash, 1.0)
            factors = np.vstack([carry, discount, ratio])
            kept = np.flatnonzero(((factors > 1 / _LARGEST) & (factors < _LARGEST)).all(axis=0))
        if not len(kept):
            return None
        places, quantity, assets, signs = table[kept, :4].T
        asset, cash, ratio, deviation = (a[:, kept] for a in (asset, cash, ratio, vol * left**0.5))
        option, linear = signs != 0, asset - cash
        today = unit_values(signs, ratio[0], deviation[0])
        plan = FormulaPlan(
            row=np.zeros(len(kept), dtype=np.int64),
            asset=assets.astype(np.int64),
            sign=signs,
            amount=quantity * np.where(option, cash[1], asset[1]),
            ratio=ratio[1],
            deviation=deviation[1],
            today=today * discount[0, kept] / discount[1, kept],
            constant=np.where(option, 0.0, quantity * (linear[0] - linear[1])),
        )
        return cls(places.astype(np.int64), np.where(option, today * cash[0], linear[0]), plan)

    def grouped(self, groups: IntArray) -> tuple[IntArray, FormulaPlan]:
        """Given a group for each term, return those in use, and a plan with a row for each."""
        used, row = np.unique(groups, return_inverse=True)
        return used, replace(self.plan, row=row)


def _terms(position: str, contract: Any, market: Market, index: dict[str, int]) -> list[float]:
    name, own = contract.underlying, getattr(contract, "vol", None)
    try:
        years = 0.0 if isinstance(contract, Spot) else market._years(contract.expiry)
    except InputError as error:
        raise in_position(position, error) from None
    return [
        *(index[name], sign(contract.right) if isinstance(contract, European) else 0.0),
        *(market._spot[name], getattr(contract, "strike", 0.0), years),
        *(market._dividend[name], market._vol[name] if own is None else own),
    ]
