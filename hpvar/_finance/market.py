"""The market that instruments are valued in."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.arrays import Labelled
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._finance import estimators, further_inputs
from hpvar._finance.conventions import TRADING_DAYS
from hpvar._finance.currencies import checked_code
from hpvar._finance.estimators import Estimator
from hpvar._finance.factor_covariance import dense
from hpvar._finance.further import FurtherFactors
from hpvar._finance.history import History
from hpvar._finance.market_data import MarketData
from hpvar._finance.market_inputs import by_asset, checked_correlation

if TYPE_CHECKING:
    import pandas as pd

ByAsset: TypeAlias = "Mapping[str, float] | pd.Series[float]"
ByTenor: TypeAlias = "float | Mapping[Any, float] | pd.Series[float]"


@public
class Market(MarketData):
    """Today's prices, with the volatilities, correlations and rates of a lognormal model.

    Parameters
    ----------
    spot : mapping or Series
        The price of each asset, by name. It may be empty if `currency` or `curves` is given.
    vol : float, mapping or Series
        The yearly volatility of the prices as a fraction, for all assets or for each. It also
        prices the options on an asset that has no implied volatility.
    rate : float
        The continuous risk-free rate, of any currency that has no curve.
    dividend : float, mapping or Series
        The continuous dividend yield. An asset that a mapping leaves out pays none.
    correlation : float, array_like or DataFrame, optional
        One number for every pair of assets, a matrix in the order of `spot`, or a labelled matrix.
        By default the assets are independent.
    date : date or str, optional
        Today. It is needed only if an expiry is given as a date.
    implied_vols, curves : mapping, optional
        Implied volatilities by asset, and continuous zero rates by currency. Each is one number, or
        a mapping from tenors, as years or as text such as "3m".
    fx : mapping, optional
        Exchange rates by pair. "EURUSD" is dollars for a euro; either way round will do, and
        so will crosses.
    currency : str, optional
        That of every result.
    currencies : mapping, optional
        Those of the assets that are not in `currency`.
    factor_vols : mapping, optional
        How far those further factors move in a year, by their labels: "A (vol)" and "EURUSD (fx)"
        in logs, and "USD (rate)" by differences. "USD (rate 10y)" is one tenor. Any other factor
        stands still.
    factor_correlation : mapping or DataFrame, optional
        Their correlations, with each other and with assets, by pairs of labels. One that is left
        out is 0, or 1 between the tenors of one curve.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0, "B": 40.0}, vol=0.25, rate=0.04, correlation=0.5)
    >>> market.vol["B"], market.correlation.tolist()
    (0.25, [[1.0, 0.5], [0.5, 1.0]])
    >>> hv.Market(
    ...     {"A": 100.0},
    ...     vol=0.2,
    ...     implied_vols={"A": 0.22},
    ...     factor_vols={"A (vol)": 0.9},
    ...     factor_correlation={("A", "A (vol)"): -0.7},
    ... ).factors
    ('A', 'A (vol)')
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
        implied_vols: Mapping[Any, ByTenor] | None = None,
        fx: ByAsset | None = None,
        currency: str | None = None,
        currencies: Mapping[str, str] | None = None,
        curves: Mapping[str, ByTenor] | None = None,
        factor_vols: ByAsset | None = None,
        factor_correlation: Mapping[tuple[str, str], float] | pd.DataFrame | None = None,
    ) -> None:
        prices = Labelled.of("spot", spot)
        may_be_empty = currency is not None or curves is not None
        if not prices.axes or prices.values.ndim != 1 or not (prices.values.size or may_be_empty):
            raise InputError("spot must give each asset's price by name, as in {'A': 100.0}.")
        names = tuple(checks.label("Each name in spot", name) for name in prices.axes[0])
        self._spot = self._today = by_asset("spot", spot, names, checks.positive)
        self._price_vol = by_asset("vol", vol, names, checks.volatility)
        self._rate = checks.rate("rate", rate)
        self._dividend = by_asset("dividend", dividend, names, checks.rate, default=0.0)
        self._correlation = checked_correlation(correlation, names)
        self._date = None if date is None else checks.date("date", date)
        further = further_inputs.from_levels(
            names,
            implied_vols=implied_vols,
            fx=fx,
            currency=currency,
            currencies=currencies,
            curves=curves,
            factor_vols=factor_vols,
            factor_correlation=factor_correlation,
        )
        self._take(further)

    @classmethod
    def from_prices(
        cls,
        prices: pd.DataFrame | None,
        rate: float = 0.0,
        dividend: float | ByAsset = 0.0,
        *,
        window: int | None = None,
        estimator: str | Estimator = "sample",
        vols: pd.DataFrame | None = None,
        vol_proxy: pd.DataFrame | pd.Series[float] | None = None,
        fx: pd.DataFrame | None = None,
        currency: str | None = None,
        currencies: Mapping[str, str] | None = None,
        curves: Mapping[str, pd.DataFrame] | None = None,
    ) -> Market:
        """Estimate a market from daily prices, and from the histories of any further factors.

        Volatilities and correlations are estimated from daily moves, with 252 trading days to the
        year. The last row gives today's date and prices.

        Gaps (NaN) are never filled. A book is measured on the dates on which all of its own factors
        have a level, and a warning says what that leaves out.

        Parameters
        ----------
        prices : DataFrame or None
            A row for each date, ascending, and a column for each asset. A book of bonds and cash
            needs none.
        rate, dividend, currency, currencies
            As for `Market`.
        window : int, optional
            Use only this many of the latest returns.
        estimator : {"sample", "ewma", "ledoit-wolf"} or EWMA
            The sample covariance (n − 1), one with exponential weights, or the sample's with its
            correlations shrunk towards their mean.
        vols : DataFrame, optional
            Implied volatilities by date, as fractions. A column is an asset, or a pair of an asset
            and a tenor. They price its options, and move an option's own volatility by their ratio.
        vol_proxy : DataFrame or Series, optional
            Histories, in any unit, that move volatilities by their ratio without setting them. A
            column is an asset. A lone one with another name, such as "VIX", serves every asset that
            has none in `vols`.
        fx : DataFrame, optional
            Exchange rates by date, with a column for each pair, named as for `Market`.
        curves : mapping of str to DataFrame, optional
            For each currency, continuous zero rates by date, with a column for each tenor.
        """
        history = None if prices is None else History.of(prices, window)
        further = further_inputs.from_histories(
            history,
            vols=vols,
            vol_proxy=vol_proxy,
            fx=fx,
            currency=currency,
            currencies=currencies,
            curves=curves,
        )
        market = cls._unestimated(history, further, rate, dividend, window, estimator)
        if (history := market._history) is None:
            return market
        if len(history.factors) == 1:
            history.report()
        elif gaps := history.gaps(-history.window - 1 if history.window else 0):
            warn(
                f"The prices of {listing(gaps)} have gaps, which are not filled. Each estimate "
                "uses the dates on which all the assets that it involves have a price."
            )
        return market._estimated(history, jointly=not history.gaps())

    @classmethod
    def _unestimated(
        cls,
        prices: History | None,
        further: FurtherFactors,
        rate: float,
        dividend: float | ByAsset,
        window: int | None,
        estimator: str | Estimator,
    ) -> Market:
        """Return a market that has its histories, and as yet no prices from them."""
        if prices is None and further.history is None:
            raise InputError(
                "prices is None, so the market needs fx or curves to take its dates from."
            )
        names = () if prices is None else prices.names
        market = cls(dict.fromkeys(names, 1.0), 0.0, rate, dividend, currency=further.currency)
        market._history, rest = (
            each and each.estimated_by(estimators.resolve(estimator), window)
            for each in (prices, further.history)
        )
        market._take(replace(further, history=rest))
        market._date = None if rest is None else checks.date("date", rest._dated[-1])
        return market

    @property
    def underlyings(self) -> tuple[str, ...]:
        """The assets."""
        return tuple(self._spot)

    @property
    def factors(self) -> tuple[str, ...]:
        """The labels of the risk factors that move: the assets, and then any further ones."""
        return (*self._spot, *self._further.moving.labels)

    @property
    def spot(self) -> Mapping[str, float]:
        """The price of each asset, in its own currency."""
        return MappingProxyType(self._spot)

    @property
    def vol(self) -> Mapping[str, float]:
        """The yearly volatility that prices each asset's options, at its shortest tenor."""
        return MappingProxyType(self._vol)

    @property
    def rate(self) -> float:
        """The continuous risk-free rate of `currency`, at its shortest tenor."""
        return self._zero_rate(0.0, self.currency)

    @property
    def dividend(self) -> Mapping[str, float]:
        """The continuous dividend yield of each asset."""
        return MappingProxyType(self._dividend)

    @property
    def currency(self) -> str | None:
        """The currency of results, if it is named."""
        return self._further.currency

    @property
    def date(self) -> datetime.date | None:
        """Today, if it is known."""
        return self._date

    @property
    def elapsed(self) -> float:
        """The trading days since today, over 252: zero, except in the markets of a `Custom`."""
        return self._elapsed

    def implied_vol(self, asset: str, years: float = 0.0) -> float:
        """Return the volatility that prices an asset's options of some tenor."""
        self._require([asset])
        return self._implied_vol(asset, checks.non_negative("years", years))

    def zero_rate(self, years: float, currency: str | None = None) -> float:
        """Return the continuous zero rate for some tenor, by default in the currency of results."""
        code = self.currency if currency is None else checked_code("currency", currency)
        if self.currency and code not in self._further.curves:
            self._further.price_of(code)  # which refuses a currency that the market does not know
        return self._zero_rate(checks.non_negative("years", years), code)

    def exchange_rate(self, currency: str) -> float:
        """Return the price of one unit of a currency, in the currency of results."""
        price: float = self._further.price_of(checked_code("currency", currency)).levels[0]
        return price

    @property
    def correlation(self) -> FloatArray:
        """The correlations of log returns, as a new matrix in the order of `underlyings`."""
        return self._correlation_of(self.underlyings)

    def covariance(self, horizon_days: float = 1) -> pd.DataFrame:
        """Return the covariance of the moves of the `factors` over so many trading days."""
        import pandas as pd

        years = checks.positive("horizon_days", horizon_days) / TRADING_DAYS
        whole = self._select(self.underlyings, self._further.moving)
        labels = whole._factors.labels
        return pd.DataFrame(dense(whole._covariance(years)), labels, labels)

    def __repr__(self) -> str:
        count = len(self._further.moving)
        further = f", {count:,} further factor{'s' * (count > 1)}" if count else ""
        date = f" on {self._date}" if self._date else ""
        return f"<Market: {len(self._spot):,} assets{further}{date}>"
