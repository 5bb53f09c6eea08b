"""`backtest`."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hpvar._base import checks, progress
from hpvar._base.errors import InputError, listing, once_each, warn
from hpvar._base.timings import Timings
from hpvar._base.typing import IntArray
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend
from hpvar._finance import further_inputs, past
from hpvar._finance.book import Book
from hpvar._finance.estimators import Estimator
from hpvar._finance.factors import Factors
from hpvar._finance.history import History
from hpvar._finance.market import ByAsset, Market
from hpvar._risk import api, caveats, methods
from hpvar._risk.backtest import coverage
from hpvar._risk.backtest.result import BacktestResult
from hpvar._risk.backtest.strikes import HeldBook
from hpvar._risk.caveats import held_still
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.losses.distributions import StudentT
from hpvar._risk.methods.base import Method
from hpvar._risk.methods.historical import Historical
from hpvar._risk.valuations.settings import Full, ValuationSettings

_DAILY_FACTS = ("value", "date", "from", "to", "returns", "rank", "deals")


def backtest(
    book: Book,
    prices: pd.DataFrame | None,
    confidence: float = api.DEFAULT_CONFIDENCE,
    method: str | Method = "historical",
    *,
    window: int = 250,
    horizon_days: int = 1,
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    rate: float = 0.0,
    dividend: float | ByAsset = 0.0,
    estimator: str | Estimator = "sample",
    valuation: str | ValuationSettings = "full",
    drift: str = "zero",
    distribution: str | StudentT = "normal",
    trials: int = 2**14,
    seed: int | None = 0,
    backend: str | Backend = "auto",
    strikes: str = "fixed",
    vols: pd.DataFrame | None = None,
    vol_proxy: pd.DataFrame | pd.Series[float] | None = None,
    fx: pd.DataFrame | None = None,
    currency: str | None = None,
    currencies: Mapping[str, str] | None = None,
    curves: Mapping[str, pd.DataFrame] | None = None,
) -> BacktestResult:
    """Compute a book's VaR on each past date from what was known then, and count the exceptions.

    The book has the same quantities on every date, and by default the same strikes. An expiry in
    years counts from each date anew. The realised loss revalues that book in full on the moves that
    followed. Periods do not overlap.

    Parameters
    ----------
    book : Book
    prices : DataFrame or None
        Daily prices by date, as for `Market.from_prices`.
    confidence : float
    method : str or a method's settings
    window : int
        The daily returns behind each forecast.
    horizon_days : int
    start, end : date or str, optional
        Test only the periods that end within these dates.
    rate, dividend, estimator, vols, vol_proxy, fx, currency, currencies, curves
        As for `Market.from_prices`.
    valuation, drift, distribution
        As for `BookLoss`.
    trials, seed, backend
        As for `var`.
    strikes : {"fixed", "rolling"}
        With "rolling", strikes, barriers and initial levels keep the moneyness that they have on
        the last date of `prices`, and dates stay as far ahead. See ``docs/historical.md``.

    Returns
    -------
    BacktestResult

    Examples
    --------
    >>> prices = hv.read_prices("examples/data/prices.csv")
    >>> book = hv.Book([(100, hv.Spot("ALDRA")), (-50, hv.Spot("BRYNT"))])
    >>> result = hv.backtest(book, prices, 0.9, window=120)
    >>> result.observations, result.zone
    (132, 'green')
    """
    checks.instance("book", book, Book, "hv.Book or hv.read_book")
    level, chosen = checks.confidence(confidence), methods.resolve(method)
    days = checks.integer("horizon_days", horizon_days, 1)
    window, seed = checks.integer("window", window, 2), checks.seed(seed)
    history = None if prices is None else History.of(prices, window)
    if history is not None and history.dates is None:
        raise InputError("A backtest needs prices with dates as their index.")
    given = further_inputs.from_histories(
        history,
        vols=vols,
        vol_proxy=vol_proxy,
        fx=fx,
        currency=currency,
        currencies=currencies,
        curves=curves,
    )
    whole = Market._unestimated(history, given, rate, dividend, window, estimator)
    own = whole._history_for(book)
    further, needed = list[History](), window
    if isinstance(chosen, Historical):
        if chosen.start or chosen._is_stressed:
            raise InputError(
                "A backtest moves its window from date to date, so its method takes no start, end "
                "or worst: give the dates to test to hv.backtest itself."
            )
        further, needed = chosen._further, max(window, chosen.window or 0)

    starts, ends, firsts = _periods(past.joined(own, further), needed, days, start, end)
    _require_alive(book, own._dated[starts[firsts[-1]]].item())
    tested = replace(own.between(starts[firsts[0]], ends[firsts[-1] + days - 1]), window=None)
    realised = past.DailyMoves.of(tested, further, None, quietly=True)
    rows, timings, held = (
        [],
        Timings(),
        HeldBook(book, strikes, own.select(Factors.prices(own.assets)), len(firsts)),
    )
    ran_on: set[str] = set()  # "auto" chooses for each date
    with once_each(), caveats.model_under_test(), backends.host_engine(work=0) as engine:
        for done, first in enumerate(firsts):
            # The forecast is given nothing from after its date.
            known = own.between(starts[first - needed], starts[first])
            with progress.part("backtest", done, len(firsts)):
                market = whole._estimated(known)
                then = held.on(market)
                loss = BookLoss(then, market, days, valuation, drift, distribution=distribution)
                held.note(done, loss._market)
                result = api.var(loss, level, chosen, trials, seed, backend)
                in_full = loss._valued_by(Full()).sized(1, generous=True)
                moves = realised.over(firsts[[done]] - firsts[0], days, in_full.path_points)
                rows.append((result.var, result.es, in_full.losses(engine, moves).total.item()))
            ran_on.add(result.backend)
            for stage, seconds in result.timings.items():
                timings.add(stage, seconds)
    held_still.warn_if_material(loss, chosen, result.var)
    held.warn_if_far_from_the_money(days)

    dates = pd.DatetimeIndex(own._dated[ends[firsts + days - 1]], name="date")
    table = pd.DataFrame(rows, dates, ["var", "es", "loss"])
    table.insert(0, "as_of", pd.DatetimeIndex(own._dated[starts[firsts]]))
    # A loss that is certain equals its VaR but for rounding.
    table["exception"] = table["loss"] > table["var"] + 1e-6 * table["var"].abs()
    recent = table["exception"].rolling(coverage.BASEL_DAYS, min_periods=1)
    table["zone"] = coverage.zones(recent.sum().astype(int), recent.count().astype(int), level)
    details = {name: fact for name, fact in result.details.items() if name not in _DAILY_FACTS}
    details |= {**held_still.describe(loss, chosen), "strikes": strikes}
    return BacktestResult(
        table=table,
        confidence=level,
        method=result.method,
        backend=" and ".join(sorted(ran_on)),
        precision=result.precision,
        seed=result.seed,
        timings=dict(timings),
        details={**details, "window": getattr(chosen, "window", None) or window},
    )


def _require_alive(book: Book, last: datetime.date) -> None:
    for name, (_, instrument) in zip(book.ids, book, strict=True):
        expiry = instrument._expiry
        if isinstance(expiry, datetime.date) and expiry < last:
            raise InputError(
                f"Position {name!r} expires on {expiry}, before the last forecast, {last}: end the "
                "backtest earlier, or give the expiry in years."
            )


def _periods(
    history: History, window: int, days: int, start: object, end: object
) -> tuple[IntArray, IntArray, IntArray]:
    """Return the rows on which each daily return starts and ends, and each period's first."""
    assert history.dates is not None
    # Only which prices exist matters here, so a bad one far from the test does no harm.
    present = replace(history, levels=np.where(np.isnan(history.levels), np.nan, 1.0), window=None)
    starts, ends = present.steps
    firsts = window + past.runs(starts[window:], ends[window:], days, overlapping=True)
    if not len(firsts):
        raise InputError(
            f"The prices of {listing(history.names)} give {len(starts):,} daily returns in common, "
            f"and a backtest needs more than its window of {window:,} and a horizon: give a longer "
            "history, or use a shorter window."
        )
    dates = history.dates[ends[firsts + days - 1]]
    low, high = (
        usual if given is None else np.datetime64(checks.date(name, given))
        for name, given, usual in (("start", start, dates[0]), ("end", end, dates[-1]))
    )
    # Each period starts where the last one ends, so that later prices change nothing.
    chosen: list[int] = []
    for first in firsts[(low <= dates) & (dates <= high)].tolist():
        if not chosen or first >= chosen[-1] + days:
            chosen.append(first)
    inside = np.array(chosen, dtype=np.int64)
    if len(inside) < 2:
        raise InputError(
            f"Fewer than two periods end from {low} to {high}. With this window, the prices allow "
            f"{dates[0]} to {dates[-1]}."
        )
    if np.busday_count(low, dates[0]) > days + 1:
        warn(
            f"The backtest starts on {dates[0]}, when a whole window is first known, not on {low}."
        )
    last = history.dates[-1] if end is None else min(history.dates[-1], high)
    if np.busday_count(dates[-1], last) > days + 5:
        warn(
            f"The backtest ends on {dates[-1]}, not on {last}, as there is no later price for "
            f"{listing(history.gaps(int(ends[-1]) + 1))}."
        )
    span = present.between(starts[inside[0] - window], ends[inside[-1] + days - 1])
    if notes := span.omissions():
        warn(" ".join(notes))
    return starts, ends, inside
