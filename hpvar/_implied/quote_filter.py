"""Turning the quotes of one expiry into volatilities, with a reason for each that is left out."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import discount
from hpvar._implied import black
from hpvar._implied.parity import ParityPairs, forward_and_discount

USED = "used"
AMERICAN = (
    "The options are American. Those out of the money are treated as European, which overstates "
    "the volatility of long-dated puts and understates the forward."
)


class QuoteFilter:
    """The quotes of one underlying and expiry, as they pass through the checks in turn.

    Parameters
    ----------
    quotes : mapping of str to ndarray
        The columns of `Chain.quotes`, by increasing strike.

    Attributes
    ----------
    status : ndarray of str
        For each quote, `USED` or the first reason to leave it out.
    vols : ndarray
        Rows for the mid and, if there are spreads, for the bid and the ask.
    """

    def __init__(self, quotes: Mapping[str, NDArray[Any]]) -> None:
        self._quotes = quotes
        self._strike: FloatArray = quotes["strike"]
        self._call = quotes["type"] == "call"
        self.used = np.ones(len(self._strike), dtype=np.bool_)
        self.status = np.full(len(self._strike), USED, dtype=object)
        self.notes: list[str] = []
        self.years = float(quotes["years"].max())
        self.forward = self.discount = math.nan
        self.vols = np.full((1, len(self._strike)), np.nan)

    def drop(self, faulty: NDArray[np.bool_], reason: str) -> None:
        """Leave out the faulty quotes that are still in use."""
        self.status[faulty & self.used] = reason
        self.used &= ~faulty

    def run(self, rate: float | None, *, in_coin: bool) -> None:
        """Apply every check. Prices `in_coin` (Deribit's) are in units of the underlying."""
        self.drop(self._quotes["repeated"], "repeated")
        american = bool((self._quotes["exercise"][self.used] == "american").any())
        one_right = len(set(self._call[self.used])) == 1
        prices = self._prices()
        if not self.used.any():
            return
        self._find_forward(prices, rate, american=american, in_coin=in_coin)
        if american:
            self.notes.append(AMERICAN)

        in_the_money = self._call == (self._strike < self.forward)
        # Quotes in the money are wide and stale, and an American price includes early exercise.
        if not one_right or (american and prices is not None):
            self.drop(in_the_money, "in the money")
        elif prices is not None and (in_the_money & self.used).any():
            self.notes.append("There is one kind of option, so those in the money are used too.")
        if prices is None:
            self.vols = self._quotes["vol"][None]
        else:
            self._invert(prices if in_coin else prices / (self.discount * self.forward))

    def _prices(self) -> FloatArray | None:
        """Return rows of mid, bid and ask, or one of prices, or None if there are only vols."""
        bid, ask, price, vol = (self._quotes[name] for name in ("bid", "ask", "price", "vol"))
        has_fallback = (np.fmax(price, vol)[self.used] > 0).any()
        if (bid[self.used] > 0).any() or not has_fallback:
            self.drop(~(bid > 0) & ~(ask > 0), "no quote")
            self.drop(~(bid > 0), "zero bid")
            self.drop(~(ask > 0), "no ask")
            self.drop(bid > ask, "crossed")
            return np.array([(bid + ask) / 2, bid, ask])
        priced = (price[self.used] > 0).any()
        if not np.isnan(bid).all():
            kind = "prices" if priced else "volatilities"
            self.notes.append(f"There are no bids, so the file's {kind} are used, stale or not.")
        self.drop(~((price if priced else vol) > 0), "no quote")
        return np.array([price]) if priced else None

    def _find_forward(
        self, prices: FloatArray | None, rate: float | None, *, american: bool, in_coin: bool
    ) -> None:
        forward, spot = self._median("forward"), self._median("spot")
        if in_coin:
            if not forward > 0:
                raise InputError("the prices are in coin: add a column 'forward' to convert them.")
            self.forward, self.discount = forward, discount(rate or 0.0, self.years)
            self.notes.append("The prices are in coin, and are converted at the file's forward.")
            return
        pairs = ParityPairs(*np.empty((4, 0))) if prices is None else self._pairs(prices)
        self.forward, self.discount, notes = forward_and_discount(
            pairs, self.years, forward=forward, spot=spot, rate=rate, american=american
        )
        self.notes += notes

    def _median(self, name: str) -> float:
        known = self._quotes[name][self._quotes[name] > 0]
        return float(np.median(known)) if len(known) else math.nan

    def _pairs(self, prices: FloatArray) -> ParityPairs:
        calls, puts = (np.flatnonzero(self.used & kind) for kind in (self._call, ~self._call))
        strike, i, j = np.intersect1d(self._strike[calls], self._strike[puts], return_indices=True)
        calls, puts, spread = calls[i], puts[j], np.ptp(prices, axis=0)
        return ParityPairs(strike, prices[0, calls], prices[0, puts], spread[calls] + spread[puts])

    def _invert(self, prices: FloatArray) -> None:
        """Find the volatilities of undiscounted prices over the forward."""
        moneyness = self._strike / self.forward
        k = np.log(moneyness)
        # Less its intrinsic value, a price is that of the option that is out of the money.
        prices = prices - np.maximum(np.where(self._call, 1 - moneyness, moneyness - 1), 0.0)
        low, high = prices.min(axis=0), prices.max(axis=0)
        outside = (prices[0] <= 0) | (high >= black.upper_bound(k))
        self.drop(outside, "outside the no-arbitrage bounds")
        stale = np.zeros_like(self.used)
        stale[self.used] = _out_of_order(moneyness[self.used], low[self.used], high[self.used])
        self.drop(stale, "arbitrage against other strikes")
        self.vols = np.full_like(prices, np.nan)
        total_vols = black.total_volatility(prices[:, self.used], k[self.used])
        self.vols[:, self.used] = total_vols / math.sqrt(self.years)


def _out_of_order(moneyness: FloatArray, bid: FloatArray, ask: FloatArray) -> NDArray[np.bool_]:
    """Mark quotes, worst first, until no vertical spread can be bought for less than nothing."""
    # By parity, adding these to a price out of the money gives that of the put, or of the call.
    to_put, to_call = np.maximum(moneyness - 1, 0.0), np.maximum(1 - moneyness, 0.0)
    bid = bid - 1e-12  # for rounding
    cheap_put = (bid + to_put)[:, None] > ask + to_put
    cheap_call = (ask + to_call)[:, None] < bid + to_call
    clash = np.triu(cheap_put | cheap_call, 1)
    clash |= clash.T
    marked, count = np.zeros(len(bid), dtype=np.bool_), clash.sum(axis=0)
    while count.any():
        worst = count == count.max()
        marked |= worst
        count = np.where(marked, 0, count - clash[worst].sum(axis=0))
    return marked
