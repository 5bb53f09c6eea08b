"""The book that a backtest holds on each past date."""

import datetime
from copy import copy
from dataclasses import fields, replace

import numpy as np

from hpvar._base import checks
from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError, collected, listing, warn
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine
from hpvar._finance.book import Book
from hpvar._finance.conventions import TRADING_DAYS
from hpvar._finance.factors import FactorKind
from hpvar._finance.history import History
from hpvar._finance.horizon import Horizon
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._risk.valuations.settings import Full
from hpvar._risk.valuations.terms import coded

STRIKES = ("fixed", "rolling")

_SAMPLES, _LEAST_STRIDE = 12, 4  # of the dates, on which fixed strikes are set beside rolling ones
_SHOCK, _LARGEST_SHOCK = 2.33, 0.5  # in deviations, and as a share of the price
_FADED = 0.25  # of the risk or the gamma that a position has at today's moneyness
_NO_GAMMA = 0.01  # of its risk
_MUCH = 0.25  # of the book's gross risk, and of the dates


class HeldBook:
    """A book through the dates of a backtest. Today is the last date with all of its prices."""

    def __init__(self, book: Book, strikes: str, prices: History, periods: int) -> None:
        self._book, self._rolls = book, checks.choice("strikes", strikes, STRIKES) == "rolling"
        assert prices.dates is not None
        last = np.flatnonzero(((prices.levels > 0) & (prices.levels < np.inf)).all(axis=1))[-1:]
        if not len(last):
            raise InputError(f"No date has a price above zero for all of {listing(prices.names)}.")
        self._today = checks.date("date", prices.dates[last[0]])
        self._spot = dict(zip(prices.names, prices.levels[last[0]].tolist(), strict=True))
        self._stride = max(periods // _SAMPLES, _LEAST_STRIDE)
        self._sampled: list[Market] = []
        if self._rolls:
            self._check_rolling()

    def note(self, period: int, market: Market) -> None:
        """Keep a few of the markets that a book with fixed strikes was valued in."""
        self._sampled += [market] * (not self._rolls and period % self._stride == 0)

    def on(self, market: Market) -> Book:
        """Return the book to hold in the market of one period's forecast."""
        if not self._rolls:
            return self._book
        positions = [
            (quantity, self._rolled(each, market) or each) for quantity, each in self._book
        ]
        return Book(positions, ids=self._book.ids, columns=self._book.columns)

    def _has_expired(self, instrument: Instrument) -> bool:
        return isinstance(expiry := instrument._expiry, datetime.date) and expiry < self._today

    def _check_rolling(self) -> None:
        named = [(name, each) for name, (_, each) in zip(self._book.ids, self._book, strict=True)]
        if expired := [name for name, each in named if self._has_expired(each)]:
            raise InputError(
                f"Rolling strikes keep the terms of {self._today}, the last date of the prices, "
                f"and {listing(expired)} expired before it: end the prices on the book's own date."
            )
        unchanged = dict.fromkeys(self._spot, 1.0)
        if opaque := [name for name, each in named if each._restruck(unchanged) is None]:
            warn(
                f"The terms of {listing(opaque)} are inside a pricer of yours, so they stay fixed "
                "while the other strikes roll."
            )

    def _rolled(self, instrument: Instrument, market: Market) -> Instrument | None:
        """Return the contract that is to a past market what this one is to today's, if known."""
        ratios = {asset: market.spot[asset] / self._spot[asset] for asset in instrument._assets}
        if self._has_expired(instrument) or (restruck := instrument._restruck(ratios)) is None:
            return None
        assert market.date is not None
        terms = {each.name: getattr(restruck, each.name) for each in fields(restruck)}
        moved = {name: _shifted(term, market.date - self._today) for name, term in terms.items()}
        return restruck if moved == terms else replace(restruck, **moved)

    def warn_if_far_from_the_money(self, days: int) -> None:
        """Warn if fixed strikes often left much of the book without its risk, or its gamma."""
        with collected():  # the test itself has given the same warnings
            faded = [names for market in self._sampled if (names := self._faded(market, days))]
        if faded and len(faded) >= _MUCH * len(self._sampled):
            names = list(dict.fromkeys(name for each in faded for name in each))
            warn(
                f"On about {len(faded) / len(self._sampled):.0%} of the dates, the strikes or "
                f"barriers of {listing(names)} are far from the money or already crossed, unlike "
                f"on {self._today}, so the backtest says little about today's book: use "
                "strikes='rolling' (--strikes rolling), which keeps their moneyness."
            )

    @cached_property
    def _struck(self) -> Book | None:
        """The positions whose terms are known, if any of them has a strike or a date."""
        unchanged, doubled = (dict.fromkeys(self._spot, ratio) for ratio in (1.0, 2.0))
        kinds = {type(each): each for _, each in self._book}.values()
        if all(each._restruck(doubled) in (each, None) and each._expiry is None for each in kinds):
            return None
        opaque = tuple(type(each) for each in kinds if each._restruck(unchanged) is None)
        held = {
            place: pair
            for place, pair in enumerate(self._book)
            if not (isinstance(pair[1], opaque) or self._has_expired(pair[1]))
        }
        if len(held) == len(self._book):
            return self._book
        return Book(held.values(), ids=[self._book.ids[place] for place in held]) if held else None

    def _faded(self, market: Market, days: int) -> list[str]:
        """Return the positions that fixed strikes leave without risk or gamma, if they matter."""
        if (book := self._struck) is None:
            return []
        # A contract with today's moneyness is today's own, at today's prices and scaled to those.
        today, names = copy(market), book.ids
        today._spot = today._today = {asset: self._spot[asset] for asset in market._spot}
        today._date = self._today
        kinds, kind = coded([each._assets for _, each in book])
        ratios = [
            sum(market._spot[a] / self._spot[a] for a in each) / len(each) if each else 1.0
            for each in kinds
        ]
        risk, gamma = _risk_and_gamma(book, market, days)
        todays_risk, todays_gamma = np.array(ratios)[kind] * _risk_and_gamma(book, today, days)
        faded = risk < _FADED * todays_risk
        faded |= (gamma < _FADED * todays_gamma) & (todays_gamma > _NO_GAMMA * todays_risk)
        matters = todays_risk[faded].sum() > _MUCH * todays_risk.sum()
        return [names[place] for place in np.flatnonzero(faded & matters)]


def _shifted(term: object, by: datetime.timedelta) -> object:
    """Move a date, or each date of a schedule, and leave any other term as it is."""
    if isinstance(term, tuple):
        return tuple(_shifted(each, by) for each in term)
    return term + by if isinstance(term, datetime.date) else term


def _risk_and_gamma(book: Book, market: Market, days: int) -> tuple[FloatArray, FloatArray]:
    """Return the most that a shock either way moves each position, and its second difference."""
    valuation = Full()._valuation(book, market, Horizon(days, market.date)).sized(1)
    prices = valuation.factors.of_kind(FactorKind.PRICE)
    vol = np.array([market._price_vol[price.name] for price in prices])
    shock = np.minimum(_SHOCK * vol * np.sqrt(days / TRADING_DAYS), _LARGEST_SHOCK)
    same_paths = np.zeros(3, dtype=np.int64)
    moves = Moves(prices, np.log1p(np.outer(shock, [-1, 0, 1])), same_paths)
    with host_engine(work=0) as engine:
        down, still, up = valuation.split(engine, moves, "position")[1].T
    return np.maximum(abs(down - still), abs(up - still)), abs(down - 2 * still + up)
