"""Gathers the positions that one kernel can revalue: shares, forwards and Europeans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hpvar._instruments.linear import Forward, Spot
from hpvar._instruments.options import European
from hpvar._plans.book import FormulaPlan, unit_values
from hpvar._pricers.base import sign
from hpvar._pricers.closed_form import ClosedForm
from hpvar._typing import FloatArray, IntArray
from hpvar._valuations.deals import Revalued

_LARGEST = 1e15  # of a growth factor, and of a price over a strike: the kernel may use floats


@dataclass(frozen=True, eq=False)
class Formulas:
    """The places of those positions in the book, the value of a unit of each, and their plan."""

    places: IntArray
    values: FloatArray
    plan: FormulaPlan

    @classmethod
    def of(cls, deals: Sequence[Revalued]) -> Self | None:
        """Return None if there are none."""
        market, ageing = deals[0].market, deals[0].ageing
        index = {name: place for place, name in enumerate(market.names)}
        table = np.array([_terms(place, deal, index) for place, deal in enumerate(deals)])
        _, _, signs, _, spot, strike, years, dividend, vol = table.T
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
        places, assets, signs, quantity = table[kept, :4].T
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


def _terms(place: int, deal: Revalued, index: dict[str, int]) -> list[float]:
    contract: Any = deal.instrument
    if not (type(contract) in (Spot, Forward, European) and isinstance(deal.pricer, ClosedForm)):
        return [np.nan] * 9
    market, name = deal.market, contract.underlying
    with deal.named():
        years = 0.0 if isinstance(contract, Spot) else market._years(contract.expiry)
    own = getattr(contract, "vol", None)
    return [
        *(place, index[name], sign(contract.right) if isinstance(contract, European) else 0.0),
        *(deal.quantity, market._spot[name], getattr(contract, "strike", 0.0), years),
        *(market._dividend[name], market._vol[name] if own is None else own),
    ]
