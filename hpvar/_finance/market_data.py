"""What a market holds, and how the part of it that a book needs is chosen and estimated."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from hpvar._base import checks
from hpvar._base.caching import Deferred
from hpvar._base.errors import InputError, listing
from hpvar._base.typing import FloatArray
from hpvar._finance.book import Book, naming
from hpvar._finance.clock import Clock
from hpvar._finance.conventions import TRADING_DAYS
from hpvar._finance.factor_covariance import Covariance, FactorCovariance
from hpvar._finance.factors import STILL, Factor, FactorKind, Factors
from hpvar._finance.further import FurtherFactors
from hpvar._finance.history import History
from hpvar._finance.instruments.base import Instrument

_Named = Sequence[tuple[str | None, Instrument]]


class MarketData(Clock):
    """The private part of `Market`. A market is never changed once it has been handed out."""

    _spot: dict[str, float]
    _today: dict[str, float]  # the same, but `_moved` keeps it
    _vol: dict[str, float]  # which prices options
    _price_vol: dict[str, float]  # by which prices move
    _dividend: dict[str, float]
    _rate: float
    _correlation: Deferred[float | Covariance] = Deferred()  # of the prices, its first rows
    _further: FurtherFactors
    _history: History | None = None  # while estimates are still to be made from it

    # Only a market that `_select` returned has these.
    _factors: Factors
    _joint: Deferred[Covariance | None] = Deferred()  # of its factors, unless one number serves
    _past: History | None = None  # what it was estimated from

    def _take(self, further: FurtherFactors) -> None:
        """Set the further factors, during construction only."""
        self._further = further
        self._vol = {
            asset: further.vols[asset].levels[0] if further.sets_vol(asset) else vol
            for asset, vol in self._price_vol.items()
        }

    def _implied_vol(self, asset: str, years: float) -> float:
        further = self._further
        vol: float = further.vols[asset].at(years) if further.sets_vol(asset) else self._vol[asset]
        return vol

    def _zero_rate(self, years: float, currency: str | None) -> float:
        curve = self._further.curves.get(currency or "")
        rate: float = curve.at(years) if curve else self._rate
        return rate

    def _estimated(self, history: History, *, jointly: bool = True) -> Self:
        """Estimate from the factors' common dates, or else each from its own."""
        parts = [history] if jointly else [history.select([each]) for each in history.factors]
        # An asset with too short a history is refused only when something needs it.
        parts = [part for part in parts if part.is_long_enough] or parts
        factors = (
            parts[0].factors if len(parts) == 1 else Factors(f for p in parts for f in p.factors)
        )
        spot = np.concatenate([part.spot for part in parts]).tolist()
        yearly = (np.concatenate([part.deviations for part in parts]) * TRADING_DAYS**0.5).tolist()

        market, names = copy(self), factors.of_kind(FactorKind.PRICE).names  # which come first
        market._spot = market._today = dict(zip(names, spot, strict=False))
        market._price_vol = dict(zip(names, yearly, strict=False))
        rest = [*factors][len(names) :]
        levels, deviations = (
            dict(zip(rest, each[len(names) :], strict=True)) for each in (spot, yearly)
        )
        market._dividend = {asset: self._dividend[asset] for asset in market._spot}
        market._date = max((part.date for part in parts if part.date), default=None)
        market._history, further = history, self._further
        if levels:
            further = further.mapped(lambda each: each.with_levels(levels))
            further = replace(further, deviations=deviations, history=None)
        market._take(further)
        return market

    def _history_of(self, names: Sequence[str], further: Factors) -> History | None:
        """Return the history of some assets and further factors, on the dates of the prices."""
        prices, rest = self._history, self._further.history
        if (either := prices or rest) is None:
            return None
        if not (wanted := Factors.prices(names) + further):
            return replace(
                either, factors=Factors([STILL]), levels=np.ones((len(either.levels), 1))
            )
        if prices and (names or rest is None):
            own = prices.select(wanted)
            return own.joined(rest.select(further)) if rest and further else own
        assert rest is not None
        return rest.select(further).on_own_dates()

    def _require(self, names: Sequence[str]) -> None:
        """Refuse assets that the market does not have."""
        if unknown := [name for name in names if name not in self._spot]:
            if self._history is not None and unknown[0] in self._history.names:
                too_short = self._history.select(Factors.prices(unknown[:1]))
                too_short.report()  # which refuses it, with the reason
            raise InputError(
                f"The market has no price for {listing(unknown)}: correct the name, or add its "
                f"prices. It has {listing(self._spot) or 'none'}."
                + checks.suggestion(unknown[0], self._spot)
            )

    def _select(self, names: Sequence[str], further: Iterable[Factor] = ()) -> Self:
        """Return the market of some factors, estimated once and for all from any history."""
        self._require(names)
        further = self._moving(further)
        joint: Covariance | Callable[[], Covariance] | None
        if (history := self._history_of(names, further)) is not None:
            if further or (self._history and len(self._history.factors) > 1):
                history.report()  # for one asset alone, from_prices has said it all
            # A replay of the past needs no correlations.
            market, joint = self._estimated(history), partial(getattr, history, "joint")
            market._history, market._past = None, history
        else:
            market, joint = copy(self), self._given_correlation(names, further)
            market._spot, market._vol, market._price_vol, market._dividend = (
                {name: values[name] for name in names}
                for values in (self._spot, self._vol, self._price_vol, self._dividend)
            )
        if joint is not None:
            market._correlation = joint
        deviations = {factor: market._further.deviations[factor] for factor in further}
        market._further = replace(market._further, deviations=deviations, history=None)
        market._factors = Factors.prices(names) + further or Factors([STILL])
        market._joint = joint
        return market

    def _given_correlation(self, names: Sequence[str], further: Factors) -> FloatArray | None:
        """Return the correlations of some factors, or None if one number serves all the pairs."""
        factors, given = Factors.prices(names) + further, self._further.correlations
        if self._joint is not None and further:
            return _part(self._joint, self._factors.rows(factors))
        if not (further or given) and isinstance(self._correlation, float):
            return None
        matrix = np.eye(len(factors))
        matrix[: len(names), : len(names)] = self._correlation_of(names)
        for pair, correlation in given.items():
            if len(rows := factors.rows(pair)) == 2:
                matrix[*rows] = correlation
        return matrix

    def _for(self, instrument: Instrument) -> Self:
        """Return the market of one instrument."""
        market = self._in_currency_of([(None, instrument)], {*instrument._named_currencies}, {})
        return market._for_all([(None, instrument)], instrument._assets)

    def _for_book(self, book: Book) -> Self:
        """Return the market of a book, and refuse one whose currencies are not the market's."""
        market = self._in_currency_of(
            named := book._named, book._named_currencies, book._stated_currencies
        )
        return market._for_all(named, book.underlyings)

    def _history_for(self, book: Book) -> History:
        """Return the history of all that a book may depend on, whatever the date."""
        self._require(book.underlyings)
        market = self._in_currency_of(
            named := book._named, book._named_currencies, book._stated_currencies
        )
        history = market._history_of(book.underlyings, market._moving(market._read_by(named, None)))
        assert history is not None
        return history

    def _in_currency_of(self, named: _Named, own: set[str], stated: Mapping[int, str]) -> Self:
        """Check the currencies that are `stated` for some instruments, by their places.

        `own` are those that their terms name.
        """
        market = copy(self)
        market._further = further = self._further.named(own | {*stated.values()})
        for place, code in stated.items() if self._further.currency else ():
            with naming(named[place][0]):
                _require_currency(code, further.currencies_of(named[place][1])[0], named[place][1])
        return market

    def _for_all(self, named: _Named, assets: Sequence[str]) -> Self:
        self._require(assets)
        selected = self._select(assets, wanted := self._read_by(named, self))
        if selected._date == self._date:
            return selected
        # On the last date that those factors share, a dated expiry may lie between other tenors.
        again = self._read_by(named, selected)
        return selected if again <= wanted else self._select(assets, wanted | again)

    def _read_by(self, named: _Named, clock: Clock | None) -> set[Factor]:
        """Return the further factors that some instruments depend on."""
        found: set[Factor] = set()
        alike = {
            _reading(each): (name, each) for name, each in reversed(named if self._further else ())
        }
        for name, instrument in alike.values():
            try:
                found.update(self._further.read_by(instrument, clock))
            except InputError:  # entering `naming` for each of thousands would take longer
                with naming(name):
                    raise
        return found

    def _moving(self, wanted: Iterable[Factor]) -> Factors:
        """Return those of some further factors that move, in the market's order."""
        moving = self._further.moving
        return moving.take(sorted(set(moving.rows(wanted))))

    def _correlation_of(self, names: Sequence[str]) -> FloatArray:
        if self._history is not None:
            matrix = self._history.select(Factors.prices(names)).correlation
        elif len(names) > 1 and not isinstance(self._correlation, float):
            index = {name: position for position, name in enumerate(self._spot)}
            matrix = _part(self._correlation, [index[name] for name in names])
        else:
            matrix = np.full((len(names),) * 2, self._correlation if len(names) > 1 else 1.0)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _covariance(self, years: float) -> Covariance:
        """Return the covariance of the `_factors` over some years."""
        vol = np.array([*self._price_vol.values(), *self._further.deviations.values()])
        if not len(vol):
            return np.zeros((1, 1))
        correlation = self._correlation_of([*self._spot]) if self._joint is None else self._joint
        if isinstance(correlation, FactorCovariance):
            return correlation._scaled(vol * np.sqrt(years))
        covariance = correlation * np.outer(vol, vol * years)
        np.fill_diagonal(covariance, vol * (vol * years))
        return np.asarray(covariance)

    def _moved(
        self, spot: Any, vol: Any, rate: Any, further: FurtherFactors, elapsed: tuple[float, float]
    ) -> Self:
        """Return this market in one scenario, or with arrays in a batch of them.

        An expiry in years comes nearer by the first of `elapsed`, and a date by the second.
        """
        market = copy(self)
        market._spot = dict(zip(self._spot, spot, strict=True))
        market._vol = dict(zip(self._spot, vol, strict=True))
        market._rate, market._further = rate, further
        market._elapsed = self._elapsed + elapsed[0]
        market._calendar_elapsed = self._calendar_elapsed + elapsed[1]
        return market


def _part(correlation: Covariance, rows: Sequence[int]) -> FloatArray:
    """Return the correlations of some rows, as a new matrix."""
    if isinstance(correlation, FactorCovariance):
        return correlation._take(rows).toarray().clip(-1.0, 1.0)
    return correlation[np.ix_(rows, rows)]


def _reading(instrument: Instrument) -> object:
    """Return what the instruments that read the same further factors have in common."""
    if not instrument._assets or instrument._named_currencies:
        return id(instrument)
    return type(instrument), instrument._assets, instrument._expiry


def _require_currency(stated: str, own: str | None, instrument: Instrument) -> None:
    if stated == own:
        return
    remedy = "Correct its currency."
    if assets := instrument._assets:
        remedy = (
            f"If {listing(assets)} is in {stated}, tell the market, as in currencies="
            f"{{{assets[0]!r}: {stated!r}}}. If not, this is a quanto, which hpvar cannot value: "
            "give your own pricer to hv.Custom."
        )
    raise InputError(f"The book has it in {stated}, but the market in {own}. {remedy}")
