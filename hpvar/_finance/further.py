"""The factors of a market beyond its prices: volatilities, exchange rates and zero curves."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from hpvar._base.errors import InputError, listing
from hpvar._finance.clock import Clock
from hpvar._finance.currencies import fx_factor
from hpvar._finance.factors import Factor, FactorKind, Factors
from hpvar._finance.history import History
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.term_structure import TermStructure


@dataclass(frozen=True, eq=False)
class FurtherFactors:
    """Their levels, and how they move.

    Attributes
    ----------
    currency : str or None
        That of results, if it is named. `currencies` has those of the assets that are not in it.
    vols, fx, curves : mapping of str to TermStructure
        By asset, and by currency. The volatility of a `proxied` asset moves as its entry does, but
        does not take its level.
    deviations : mapping of Factor to float
        Over a year, of each factor that moves. A `history` gives them for each book.
    correlations : mapping of (Factor, Factor) to float
        Those that were given, in both orders.
    """

    currency: str | None = None
    currencies: Mapping[str, str] = field(default_factory=dict)
    vols: Mapping[str, TermStructure] = field(default_factory=dict)
    fx: Mapping[str, TermStructure] = field(default_factory=dict)
    curves: Mapping[str, TermStructure] = field(default_factory=dict)
    proxied: frozenset[str] = frozenset()
    deviations: Mapping[Factor, float] = field(default_factory=dict)
    correlations: Mapping[tuple[Factor, Factor], float] = field(default_factory=dict)
    history: History | None = None

    def __bool__(self) -> bool:
        return bool(self.currency or self.vols)

    @property
    def moving(self) -> Factors:
        """Those that move."""
        return Factors(self.deviations) if self.history is None else self.history.factors

    def sets_vol(self, asset: str) -> bool:
        """Tell whether it has the volatility that prices an asset's options."""
        return asset in self.vols and asset not in self.proxied

    def vol(self, asset: str) -> TermStructure:
        """Return what moves an asset's volatility."""
        return self.vols.get(asset) or TermStructure.flat(Factor(FactorKind.VOL, asset), 0.0)

    def curve(self, currency: str | None, rate: Any) -> TermStructure:
        """Return the zero curve of a currency, or else one that is flat at `rate`."""
        whole = Factor(FactorKind.RATE, currency or "", in_logs=False)
        return self.curves.get(currency or "") or TermStructure.flat(whole, rate)

    def price_of(self, currency: str | None) -> TermStructure:
        """Return the exchange rate of a currency."""
        if currency is None or currency == self.currency:
            return TermStructure.flat(fx_factor("", ""), 1.0)
        if currency not in self.fx:
            raise InputError(
                f"The market has no exchange rate from {currency} to {self.currency}: give it "
                f"'{currency}{self.currency or 'USD'}' in fx (--fx), and a currency (--currency). "
                "A Custom pricer sees only the currencies that it lists."
            )
        return self.fx[currency]

    def currencies_of(self, instrument: Instrument) -> tuple[str | None, ...]:
        """Return the currency of an instrument's value, and then any others that it reads."""
        of_assets = dict.fromkeys(self.currencies.get(a, self.currency) for a in instrument._assets)
        return instrument._in_currencies(tuple(of_assets), self.currency)

    def read_by(self, instrument: Instrument, clock: Clock | None) -> list[Factor]:
        """Return the factors that an instrument's value depends on, whether they move or not.

        With no `clock`, an expiry that is a date may lie at any tenor.
        """
        currencies = self.currencies_of(instrument)
        is_open = clock is None and isinstance(instrument._expiry, datetime.date)
        tenors = None if is_open else instrument._tenors(clock or Clock())
        vols = [self.vol(asset) for asset in instrument._assets if instrument._needs_vol]
        rates = [self.curve(currency, 0.0) for currency in currencies]
        foreign = [self.price_of(each).whole for each in currencies if each != self.currency]
        return [*foreign, *(factor for each in (*vols, *rates) for factor in each.read_at(tenors))]

    def mapped(self, change: Callable[[TermStructure], TermStructure]) -> Self:
        """Return the same, with a change to every term structure."""
        vols, fx, curves = (
            {name: change(each) for name, each in group.items()}
            for group in (self.vols, self.fx, self.curves)
        )
        return replace(self, vols=vols, fx=fx, curves=curves)

    def named(self, currencies: set[str]) -> Self:
        """Take the one currency of a book as that of results, if no other is named."""
        if self.currency or not currencies:
            return self
        if len(currencies) > 1:
            raise InputError(
                f"The book is in {listing(sorted(currencies))}, and the market has no exchange "
                "rates: give it fx, currencies and the currency of results (--fx, --currency)."
            )
        return replace(self, currency=next(iter(currencies)))
