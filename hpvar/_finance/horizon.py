"""The time that passes, in trading days and by the calendar."""

import datetime
import math
from dataclasses import dataclass

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import CALENDAR_DAYS, NOW, TRADING_DAYS, Time

_MOST_DAYS = 10**6  # which outlast any contract


@dataclass(frozen=True)
class Horizon:
    """So many trading days from a date. Weekends are its only days without trading.

    A contract whose expiry is a date ages by the calendar days that these span, and any other by
    the trading days. If it does not `age`, prices move but no date comes.
    """

    days: float
    date: datetime.date | None = None
    ages: bool = True

    @property
    def years(self) -> float:
        """The years over which prices move."""
        return self.days / TRADING_DAYS

    @cached_property
    def calendar_ageing(self) -> float:
        """The years by which a date comes nearer."""
        if self.date is None or not (self.ages and self.days):
            return self.ageing(None)
        days = min(self.days, _MOST_DAYS)
        last = np.busday_offset(self.date, math.ceil(days), roll="backward")
        spanned = (last - np.datetime64(self.date)).astype(int)
        return float(spanned - (math.ceil(days) - days)) / CALENDAR_DAYS

    def ageing(self, expiry: Time | None) -> float:
        """Return the years by which a contract with this expiry grows older."""
        if isinstance(expiry, datetime.date):
            return self.calendar_ageing
        return self.years if self.ages else 0.0

    def comes(self, years: float | FloatArray, expiry: Time | None) -> np.typing.NDArray[np.bool_]:
        """Tell which of a contract's dates, in years from today, come by the end."""
        return np.asarray(self.ages & (years <= self.ageing(expiry) + NOW))

    def share(self, years: float, expiry: Time | None) -> float:
        """Return the share of the trading that is over by one of a contract's dates."""
        if not self.comes(years, expiry):
            return 1.0
        days = years * TRADING_DAYS
        if isinstance(expiry, datetime.date) and self.date is not None:
            whole, part = divmod(round(years * CALENDAR_DAYS, 6), 1)
            first = np.datetime64(self.date) + 1
            last = first + int(whole)
            days = float(np.busday_count(first, last) + part * np.is_busday(last))
        return round(min(max(days / self.days, 0.0), 1.0), 7)  # so that one date is one share
