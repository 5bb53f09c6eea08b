"""The positions that the book kernel can revalue, as columns with an entry for each of its terms.

What a book's contracts say is gathered once, so that each further market costs a few passes over
arrays. A bond has a term for each payment.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.book import Book, naming
from hpvar._finance.conventions import Time, discount
from hpvar._finance.horizon import Horizon
from hpvar._finance.market import Market
from hpvar._pricing.products import Held, holdings
from hpvar._pricing.products.base import KernelTerms, Product
from hpvar._pricing.products.payments import PaymentsProduct

_LARGEST = 1e15  # of a growth factor, and of a price over a strike: the kernel may use floats
_Key = TypeVar("_Key", bound=Hashable)


class Terms(NamedTuple):
    """Calls (`sign` 1), puts (−1), or else assets less strikes, in one market.

    `asset` is a row of its prices, or −1 for a payment. `currency` is a place in a list of them.
    The fields from `sign` to `breached` are those of `KernelTerms`.
    """

    place: IntArray
    asset: IntArray
    currency: IntArray
    sign: FloatArray
    strike: FloatArray
    is_american: FloatArray
    barrier: FloatArray
    side: FloatArray
    knocks_in: FloatArray
    rebate: FloatArray
    breached: FloatArray
    spot: FloatArray
    dividend: FloatArray
    vol: FloatArray
    rate: FloatArray
    fx: FloatArray
    years: FloatArray
    ageing: FloatArray

    def take(self, which: IntArray | NDArray[np.bool_]) -> "Terms":
        """Return some of them."""
        return Terms._make(column[which] for column in self)

    @property
    def left(self) -> FloatArray:
        """The years that each has left at the horizon."""
        return np.maximum(self.years - self.ageing, 0.0)


class Legs(NamedTuple):
    """For each term, arrays with a row for today and one for the horizon."""

    asset: FloatArray
    cash: FloatArray
    ratio: FloatArray
    deviation: FloatArray
    fits: NDArray[np.bool_]  # whether a float can hold it

    @classmethod
    def of(cls, terms: Terms) -> Self:
        """Discount the two sides of each term."""
        with np.errstate(all="ignore"):
            left = np.array([terms.years, terms.left])
            carry, bond = discount(terms.dividend, left), discount(terms.rate, left)
            asset, cash = terms.fx * terms.spot * carry, terms.fx * terms.strike * bond
            ratio = np.where(terms.sign != 0, asset / cash, 1.0)
            rebate = np.maximum(np.where(terms.rebate, np.abs(terms.rebate / terms.strike), 0), 1)
        sizes = np.vstack([carry, bond, ratio, rebate])
        fits = np.asarray(((sizes > 1 / _LARGEST) & (sizes < _LARGEST)).all(axis=0))
        return cls(asset, cash, ratio, terms.vol * left**0.5, fits)


def coded(keys: Sequence[_Key]) -> tuple[list[_Key], IntArray]:
    """Return the distinct keys, and the place of each key among those."""
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    return [*places], np.fromiter(map(places.__getitem__, keys), np.int64, len(keys))


_KNOWN: "WeakKeyDictionary[Book, Holdings]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Holdings:
    """The positions of a book, with what can be known of them without a market."""

    held: list[Held]

    @classmethod
    def of(cls, book: Book) -> "Holdings":
        """Return those of a book. They are kept as long as it is."""
        if (found := _KNOWN.get(book)) is None:
            found = _KNOWN.setdefault(book, cls(holdings(book)))
        return found

    @cached_property
    def quantities(self) -> FloatArray:
        """That of each position."""
        return np.array([each.quantity for each in self.held])

    @cached_property
    def expires(self) -> NDArray[np.bool_]:
        """Whether each ever does."""
        return np.array([each.product.instrument._expiry is not None for each in self.held])

    @cached_property
    def _kinds(self) -> tuple[dict[type[Product], Product], IntArray]:
        products = [each.product for each in self.held]
        return {type(each): each for each in products}, coded([*map(type, products)])[1]

    @property
    def examples(self) -> dict[type[Product], Product]:
        """One product of each kind."""
        return self._kinds[0]

    def of_kinds(self, is_wanted: Callable[[Product], bool]) -> NDArray[np.bool_]:
        """Mark the positions of the kinds whose example is wanted."""
        return np.array([*map(is_wanted, self.examples.values())])[self._kinds[1]]

    @cached_property
    def _contracts(self) -> "_Contracts":
        found = [
            (i, each.product.instrument, terms)
            for i, each in enumerate(self.held)
            if (terms := each.product.contract)
        ]
        places, instruments, contracts = zip(*found, strict=True) if found else ((), (), ())
        return _Contracts(
            np.array(places, dtype=np.int64),
            np.array(contracts, dtype=np.float64).reshape(-1, len(KernelTerms._fields)).T,
            np.array([each._own_vol for each in instruments], dtype=np.float64),
            *coded([each._assets[0] for each in instruments]),
            *coded([each._expiry for each in instruments]),
        )

    def terms(
        self, wanted: NDArray[np.bool_], market: Market, horizon: Horizon
    ) -> tuple[Terms, list[str | None]]:
        """Return the terms of those `wanted` positions that have any, and a list of currencies."""
        further = market._further
        currencies: dict[str | None, int] = {}

        def number(currency: str | None) -> int:
            return currencies.setdefault(currency, len(currencies))

        parts = [self._on_assets(market, horizon, number)]
        for place in np.flatnonzero(wanted & self.of_kinds(_pays_known_amounts)).tolist():
            name, _, product = self.held[place]
            assert isinstance(product, PaymentsProduct)
            with naming(name):
                own = further.currencies_of(product.instrument)[0] if further else None
                years, amounts = product.instrument._payments(market)
                fx = further.price_of(own).levels[0]
            known = {
                "place": place,
                "asset": -1,
                "currency": number(own),
                "strike": -np.asarray(amounts),
                "rate": [market._zero_rate(each, own) for each in years],
                "fx": fx,
                "years": years,
                "ageing": horizon.ageing(product.instrument._expiry),
            }
            columns = np.broadcast_arrays(*(known.get(name, 0.0) for name in Terms._fields))
            parts.append(Terms._make(columns).take(known["strike"] != 0))
        terms = Terms._make(map(np.concatenate, zip(*parts, strict=True)))
        return terms.take(wanted[terms.place]), [*currencies]

    def _on_assets(
        self, market: Market, horizon: Horizon, number: Callable[[str | None], int]
    ) -> Terms:
        own, further = self._contracts, market._further
        years = []
        for code, expiry in enumerate(own.expiries):
            with naming(self.held[own.places[own.first_with_expiry[code]]].name):
                years.append(0.0 if expiry is None else market._years(expiry))
        rows = {name: row for row, name in enumerate(market._spot)}
        currencies = [further.currencies.get(name, further.currency) for name in own.assets]
        prices = {each: further.price_of(each).levels[0] for each in dict.fromkeys(currencies)}
        codes = {each: number(each) for each in prices}
        row, currency = (
            np.array(each, dtype=np.int64)[own.asset]
            for each in ([rows[name] for name in own.assets], [codes[c] for c in currencies])
        )
        spot, dividend, vol = (
            np.array([by_asset[name] for name in own.assets])[own.asset]
            for by_asset in (market._spot, market._dividend, market._vol)
        )
        fx = np.array([prices[each] for each in currencies])[own.asset]
        rate = np.full(len(row), market._rate)
        if further:
            pairs, pair = own.pairs
            vol = np.array([market._implied_vol(own.assets[a], years[e]) for a, e in pairs])[pair]
            rate = np.array([market._zero_rate(years[e], currencies[a]) for a, e in pairs])[pair]
        vol = np.where(np.isnan(own.vols), vol, own.vols)
        times = np.array([years, [*map(horizon.ageing, own.expiries)]])[:, own.expiry]
        return Terms._make(
            (own.places, row, currency, *own.table, spot, dividend, vol, rate, fx, *times)
        )


@dataclass(frozen=True, eq=False)
class _Contracts:
    """Those on one asset. `asset` and `expiry` are places in the lists of distinct ones."""

    places: IntArray
    table: FloatArray
    vols: FloatArray
    assets: list[str]
    asset: IntArray
    expiries: list[Time | None]
    expiry: IntArray

    @cached_property
    def first_with_expiry(self) -> IntArray:
        return np.unique(self.expiry, return_index=True)[1]

    @cached_property
    def pairs(self) -> tuple[list[tuple[int, int]], IntArray]:
        return coded([*zip(self.asset.tolist(), self.expiry.tolist(), strict=True)])


def _pays_known_amounts(product: Product) -> bool:
    return isinstance(product, PaymentsProduct)
