"""The market that instruments are valued in."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.arrays import Labelled, entry
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._finance import estimators
from hpvar._finance.conventions import CALENDAR_DAYS, NOW, TRADING_DAYS, Schedule, Time
from hpvar._finance.covariance import symmetrise
from hpvar._finance.estimators import Estimator
from hpvar._finance.factors import Factors
from hpvar._finance.history import History

if TYPE_CHECKING:
    import pandas as pd

ByAsset: TypeAlias = "Mapping[str, float] | pd.Series[float]"


@public
class Market:
    """Today's prices, with the volatilities, correlations and rates of a lognormal model.

    Parameters
    ----------
    spot : mapping or Series
        The price of each asset, by name.
    vol : float, mapping or Series
        Yearly volatility as a fraction, for all assets or for each.
    rate : float
        The continuous risk-free rate.
    dividend : float, mapping or Series
        The continuous dividend yield. An asset that a mapping leaves out pays none.
    correlation : float, array_like or DataFrame, optional
        One number for every pair, a matrix in the order of `spot`, or a labelled matrix.
        By default the assets are independent.
    date : date or str, optional
        Today. It is needed only if an expiry is given as a date.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0, "B": 40.0}, vol=0.25, rate=0.04, correlation=0.5)
    >>> market.vol["B"], market.correlation.tolist()
    (0.25, [[1.0, 0.5], [0.5, 1.0]])
    """

    def __init__(
        self,
        spot: ByAsset,
        vol: float | ByAsset,
        rate: float = 0.0,
        dividend: float | ByAsset = 0.0,
        correlation: ArrayLike | None = None,
        *,
        date: datetime.date | str | None = None,
    ) -> None:
        prices = Labelled.of("spot", spot)
        if not prices.axes or prices.values.ndim != 1 or not prices.values.size:
            raise InputError("spot must give each asset's price by name, as in {'A': 100.0}.")
        names = tuple(checks.label("Each name in spot", name) for name in prices.axes[0])
        self._spot = _by_asset("spot", spot, names, checks.positive)
        self._vol = _by_asset("vol", vol, names, checks.volatility)
        self._rate = checks.rate("rate", rate)
        self._dividend = _by_asset("dividend", dividend, names, checks.rate, default=0.0)
        self._correlation = _correlation(correlation, names)
        self._date = None if date is None else checks.date("date", date)
        self._today = self._spot  # which `_moved` keeps
        self._elapsed = self._calendar_elapsed = 0.0
        self._history: History | None = None

    @classmethod
    def from_prices(
        cls,
        prices: pd.DataFrame,
        rate: float = 0.0,
        dividend: float | ByAsset = 0.0,
        *,
        window: int | None = None,
        estimator: str | Estimator = "sample",
    ) -> Market:
        """Estimate a market from daily prices.

        Volatilities and correlations are estimated from daily log returns, with 252 trading days to
        the year. The last row gives today's date and prices.

        Gaps (NaN) are never filled. A book is measured on the dates on which all of its own assets
        have a price, and a warning says what that leaves out.

        Parameters
        ----------
        prices : DataFrame
            A row for each date, ascending, and a column for each asset.
        rate, dividend
            As for `Market`.
        window : int, optional
            Use only this many of the latest returns.
        estimator : {"sample", "ewma", "ledoit-wolf"} or EWMA
            The sample covariance (n − 1), one with exponential weights, or the sample's with its
            correlations shrunk towards their mean.
        """
        history = replace(History.of(prices, window), estimator=estimators.resolve(estimator))
        if len(history.factors) == 1:
            history.report()
        elif gaps := history.gaps(-history.window - 1 if history.window else 0):
            warn(
                f"The prices of {listing(gaps)} have gaps, which are not filled. Each estimate "
                "uses the dates on which all the assets that it involves have a price."
            )
        return cls._estimated(history, rate, dividend, jointly=not history.gaps())

    @classmethod
    def _estimated(
        cls, history: History, rate: float, dividend: float | ByAsset, *, jointly: bool
    ) -> Market:
        """Estimate from the assets' common dates, or else each from its own."""
        parts = [history] if jointly else [history.select([each]) for each in history.factors]
        # An asset with too short a history is refused only when something needs it.
        parts = [part for part in parts if part.is_long_enough] or parts
        names = [name for part in parts for name in part.names]
        if hasattr(dividend, "items"):
            short = set(history.names) - set(names)
            dividend = {str(asset): q for asset, q in dividend.items() if asset not in short}
        spot = np.concatenate([part.spot for part in parts])
        daily = np.concatenate([part.deviations for part in parts])
        market = cls(
            dict(zip(names, spot, strict=True)),
            vol=0.0,
            rate=rate,
            dividend=dividend,
            date=max((part.date for part in parts if part.date), default=None),
        )
        # An estimate is not held to the bound that catches a volatility typed in percent.
        market._vol = dict(zip(names, (daily * TRADING_DAYS**0.5).tolist(), strict=True))
        market._history = history
        return market

    @property
    def underlyings(self) -> tuple[str, ...]:
        """The assets."""
        return tuple(self._spot)

    @property
    def spot(self) -> Mapping[str, float]:
        """The price of each asset."""
        return MappingProxyType(self._spot)

    @property
    def vol(self) -> Mapping[str, float]:
        """The yearly volatility of each asset."""
        return MappingProxyType(self._vol)

    @property
    def rate(self) -> float:
        """The continuous risk-free rate."""
        return self._rate

    @property
    def dividend(self) -> Mapping[str, float]:
        """The continuous dividend yield of each asset."""
        return MappingProxyType(self._dividend)

    @property
    def date(self) -> datetime.date | None:
        """Today, if it is known."""
        return self._date

    @property
    def elapsed(self) -> float:
        """The trading days since today, over 252: zero, except in the markets of a `Custom`."""
        return self._elapsed

    @property
    def correlation(self) -> FloatArray:
        """The correlations of log returns, as a new matrix in the order of `underlyings`."""
        return self._correlation_of(self.underlyings)

    def covariance(self, horizon_days: float = 1) -> pd.DataFrame:
        """Return the covariance of log returns over so many trading days, as for `DeltaGamma`."""
        import pandas as pd

        years = checks.positive("horizon_days", horizon_days) / TRADING_DAYS
        names = list(self.underlyings)
        return pd.DataFrame(self._select(names)._covariance(years), names, names)

    def _covariance(self, years: float) -> FloatArray:
        vol = np.array(list(self._vol.values()))
        return np.asarray(self.correlation * np.outer(vol, vol * years))

    def _correlation_of(self, names: Sequence[str]) -> FloatArray:
        if self._history is not None:
            matrix = self._history.select(Factors.prices(names)).correlation
        elif isinstance(self._correlation, np.ndarray):
            index = {name: position for position, name in enumerate(self._spot)}
            matrix = self._correlation[np.ix_(*[[index[name] for name in names]] * 2)]
        else:
            matrix = np.full((len(names),) * 2, self._correlation)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def __repr__(self) -> str:
        return f"<Market: {len(self._spot):,} assets{f' on {self._date}' if self._date else ''}>"

    def _require(self, names: Sequence[str]) -> None:
        """Refuse assets that the market does not have."""
        if unknown := [name for name in names if name not in self._spot]:
            if self._history is not None and unknown[0] in self._history.names:
                self._history.select(
                    Factors.prices(unknown[:1])
                ).report()  # which refuses it, with the reason
            raise InputError(
                f"The market has no price for {listing(unknown)}: correct the name, or add its "
                f"prices. It has {listing(self.underlyings)}."
                + checks.suggestion(unknown[0], self.underlyings)
            )

    def _select(self, names: Sequence[str]) -> Market:
        """Return the market of some of the assets, estimated once and for all from any history."""
        self._require(names)
        market = copy(self)
        market._spot, market._vol, market._dividend = (
            {name: values[name] for name in names}
            for values in (self._spot, self._vol, self._dividend)
        )
        if self._history is not None:
            history = self._history.select(Factors.prices(names))
            if len(self._history.factors) > 1:  # for one asset, from_prices has said it all
                history.report()
            market = self._estimated(history, self._rate, market._dividend, jointly=True)
            market._correlation, market._history = history.correlation, None
        elif isinstance(self._correlation, np.ndarray):
            market._correlation = self._correlation_of(names)
        return market

    def _moved(self, spot: Any, vol: Any, rate: Any, elapsed: float, by_calendar: float) -> Market:
        """Return this market in one scenario, or with arrays in a batch of them.

        An expiry in years comes nearer by `elapsed` years, and a date `by_calendar`.
        """
        market = copy(self)
        market._spot = dict(zip(self._spot, spot, strict=True))
        market._vol = dict(zip(self._spot, vol, strict=True))
        market._rate, market._elapsed = rate, self._elapsed + elapsed
        market._calendar_elapsed = self._calendar_elapsed + by_calendar
        return market

    def _passed(self, expiry: Time) -> float:
        """Return the years by which an expiry has come nearer, in a market that was moved."""
        return self._calendar_elapsed if isinstance(expiry, datetime.date) else self._elapsed

    def _years(self, expiry: Time) -> float:
        """Return the years to a date, which are negative once time has been moved past it."""
        if not isinstance(expiry, datetime.date):
            return float(expiry) - self._elapsed
        if self._date is None:
            raise InputError(
                f"The expiry {expiry} is a date, but the market has none: pass Market(date=...), "
                "or give the expiry in years."
            )
        if expiry < self._date:
            raise InputError(
                f"The option expired on {expiry}, before the market's date, {self._date}: "
                "remove it, or correct its expiry."
            )
        return (expiry - self._date).days / CALENDAR_DAYS - self._calendar_elapsed

    def _times(self, schedule: Schedule, expiry: Time) -> FloatArray:
        """Return the years to each date of a schedule that is not past, ending at expiry."""
        end = self._years(expiry)
        if isinstance(schedule, int):
            passed = self._passed(expiry)
            return np.append(np.arange(1, schedule) * ((end + passed) / schedule) - passed, end)
        today = self._date or datetime.date.min
        ahead = [t for t in schedule if not isinstance(t, datetime.date) or t >= today]
        times = np.unique([self._years(time) for time in ahead])
        if (times > end + NOW).any():
            raise InputError(f"A date falls after the expiry, {expiry}: correct one or the other.")
        return np.append(times[times < end - NOW], end)


def _by_asset(
    name: str,
    given: Any,
    names: tuple[str, ...],
    check: checks.Check,
    default: float | None = None,
) -> dict[str, float]:
    if not hasattr(given, "items"):
        return dict.fromkeys(names, check(name, given))
    values = dict(given.items())
    if unknown := values.keys() - set(names) if default is not None else ():
        raise InputError(f"{name} names {listing(sorted(map(str, unknown)))}, which has no price.")
    if missing := [asset for asset in names if asset not in values and default is None]:
        raise InputError(f"{name} has no entry for {listing(missing)}: give one for each asset.")
    return {asset: check(f"{name}[{asset!r}]", values.get(asset, default)) for asset in names}


def _correlation(given: ArrayLike | None, names: tuple[str, ...]) -> float | FloatArray:
    """Check a correlation. One number for every pair stays one number."""
    if given is None:
        return 0.0
    labelled, n = Labelled.of("correlation", given), len(names)
    if labelled.values.ndim == 0:
        value, least = checks.number("correlation", labelled.values), -1 / max(n - 1, 1)
        if not least <= value <= 1:
            raise InputError(
                f"correlation is {value:g}: for {n:,} assets give a number from {least:.4g} to 1."
            )
        return value
    matrix = labelled.aligned(names, n, 2)
    excess = np.abs(matrix) - 1
    np.fill_diagonal(excess, np.abs(np.diagonal(matrix) - 1))
    if excess.max() > 1e-6:
        index = np.unravel_index(excess.argmax(), excess.shape)
        raise InputError(
            f"{entry('correlation', index, names)} is {matrix[index]:g}: a correlation matrix has "
            "ones on its diagonal, and entries from -1 to 1. Is this a covariance?"
        )
    symmetrise("correlation", matrix, np.ones(n), names)
    return matrix
