"""Today's date, and the years from it to the dates of a contract."""

import datetime

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import CALENDAR_DAYS, NOW, Schedule, Time


class Clock:
    """The part of a market that tells the time. In a scenario, some may have passed."""

    _date: datetime.date | None = None
    _elapsed = _calendar_elapsed = 0.0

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

    def _tenor(self, expiry: Time | None) -> float:
        """Return the years from today to an expiry, at which it reads volatilities and rates."""
        return 0.0 if expiry is None else self._years(expiry) + self._passed(expiry)
