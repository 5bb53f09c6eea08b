"""The loss of a book of instruments over a horizon."""

from dataclasses import replace

import numpy as np

from hpvar import _checks
from hpvar._book import Book
from hpvar._greeks.expansion import expand
from hpvar._losses.base import Loss, Prepared
from hpvar._losses.delta_gamma import DeltaGamma
from hpvar._market.market import TRADING_DAYS, Market

VALUATIONS = ("delta-gamma",)
DRIFTS = ("zero", "risk-neutral")
DEFAULT_HORIZON_DAYS = 10


class BookLoss(Loss):
    """What a book loses over a horizon in which log returns are jointly normal.

    Parameters
    ----------
    book : Book
    market : Market
    horizon_days : float
        In trading days, 252 to the year.
    valuation : {"delta-gamma"}
        How the book is valued at the horizon. "delta-gamma" is its second-order expansion in log
        returns, with cross gammas, plus theta times the horizon. Where a position's Greeks come
        from simulation, their sampling error is not part of the error of a VaR.
    drift : {"zero", "risk-neutral"}
        The mean of the log returns: zero, or ``rate − dividend − vol²/2`` a year.
    age : bool
        Whether options grow older by the horizon.
    repair : bool
        Whether to repair badly indefinite correlations, as for `DeltaGamma`.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0}, vol=0.25, rate=0.04)
    >>> book = hv.Book([(1, hv.European("A", "call", strike=100, expiry=1.0))])
    >>> loss = hv.BookLoss(book, market, horizon_days=10, valuation="delta-gamma")
    >>> round(loss.value, 2), round(hv.var(loss, method="exact").var, 2)
    (11.84, 5.92)
    """

    def __init__(
        self,
        book: Book,
        market: Market,
        horizon_days: float = DEFAULT_HORIZON_DAYS,
        *,
        valuation: str,
        drift: str = "zero",
        age: bool = True,
        repair: bool = False,
    ) -> None:
        _checks.instance("book", book, Book, "hv.Book or hv.read_book")
        _checks.instance("market", market, Market, "hv.Market or hv.Market.from_prices")
        _checks.choice("valuation", valuation, VALUATIONS)
        _checks.choice("drift", drift, DRIFTS)
        horizon = _checks.positive("horizon_days", horizon_days) / TRADING_DAYS
        ageing = horizon if _checks.flag("age", age) else 0.0
        self._market = market = market._select(book.underlyings)
        self._facts = {
            "positions": len(book),
            "horizon_days": float(horizon_days),
            "valuation": valuation,
            "drift": drift,
        }

        vol, dividend = (np.array(list(by.values())) for by in (market.vol, market.dividend))
        mean = (market.rate - dividend - vol**2 / 2) * (horizon if drift == "risk-neutral" else 0)
        self._value, delta, gamma, theta = expand(book, market, ageing).about(mean)
        self._delta_gamma = DeltaGamma(
            dict(zip(market.names, delta, strict=True)),
            gamma,
            market.correlation * np.outer(vol, vol * horizon),
            theta,
            repair=repair,
        )

    @property
    def value(self) -> float:
        """The book's value today."""
        return self._value

    @property
    def delta_gamma(self) -> DeltaGamma:
        """The book's expansion in log returns about their mean."""
        return self._delta_gamma

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={value!r}" for name, value in self._facts.items())
        return f"<BookLoss: {facts}>"

    @property
    def _cost(self) -> int:
        return self._delta_gamma._cost

    def _prepare(self, threads: int) -> Prepared:
        prepared = self._delta_gamma._prepare(threads)
        dated = {"date": str(self._market.date)} if self._market.date else {}
        return replace(
            prepared, facts={"value": self._value, **dated, **self._facts, **prepared.facts}
        )
