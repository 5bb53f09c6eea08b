"""Cash, and bonds with fixed coupons."""

import calendar
import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._finance.clock import Clock
from hpvar._finance.conventions import NOW, Time
from hpvar._finance.currencies import checked_code
from hpvar._finance.instruments import terms
from hpvar._finance.instruments.base import Instrument

_FREQUENCIES = (1, 2, 3, 4, 6, 12)


@dataclass(frozen=True)
class Payments(Instrument):
    """Known amounts of one currency, on known dates."""

    currency: str

    def __post_init__(self) -> None:
        self._check(currency=checked_code)

    @property
    def _assets(self) -> tuple[str, ...]:
        return ()

    @property
    def _named_currencies(self) -> tuple[str, ...]:
        return (self.currency,)

    def _restruck(self, ratios: Mapping[str, float]) -> Self:
        return self

    def _payments(self, clock: Clock) -> tuple[FloatArray, FloatArray]:
        """Return the years from today to each payment, ascending, and their amounts."""
        return np.zeros(1), np.ones(1)


@public
@dataclass(frozen=True)
class Cash(Payments):
    """One unit of a currency, which earns nothing. The quantity of a position is the amount.

    Parameters
    ----------
    currency : str
        Its three letters.

    Examples
    --------
    >>> market = hv.Market({}, 0.0, fx={"EURUSD": 1.1}, currency="USD")
    >>> hv.price(hv.Cash("EUR"), market).value
    1.1
    """


@public
@dataclass(frozen=True)
class Bond(Payments):
    """One unit of face value of a bond with a fixed coupon, and no risk of default.

    Its value includes the interest that has accrued. Each payment is discounted on the curve of
    its currency, or else at the market's rate.

    Parameters
    ----------
    currency : str
    coupon : float
        For a year, as a fraction of the face value.
    expiry : float, date or str
        Years from today, or a date. Coupons fall at whole periods before it, and one that falls
        today has been paid.
    frequency : {1, 2, 3, 4, 6, 12}
        The coupons in a year.

    Examples
    --------
    >>> market = hv.Market({}, 0.0, curves={"USD": {1: 0.03, 10: 0.04}})
    >>> round(hv.price(hv.Bond("USD", coupon=0.04, expiry=10.0), market).value, 4)
    1.0029
    """

    coupon: float
    expiry: Time
    frequency: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(coupon=checks.rate, expiry=terms.time, frequency=_frequency)

    def _tenors(self, clock: Clock) -> list[float]:
        times, amounts = self._payments(clock)
        return list(times[amounts != 0])

    def _payments(self, clock: Clock) -> tuple[FloatArray, FloatArray]:
        last = clock._tenor(self.expiry)
        periods = np.arange(math.ceil(last * self.frequency), 0, -1)
        earlier = last - periods / self.frequency
        if isinstance(end := self.expiry, datetime.date) and clock._date:
            dates = (
                _months_before(end, 12 * count // self.frequency) for count in periods.tolist()
            )
            earlier = np.array([clock._tenor(date) for date in dates if date > clock._date])
        times = np.append(earlier[earlier > NOW], last)
        return times, self.coupon / self.frequency + (times == last)


def _frequency(name: str, value: object) -> int:
    if (count := checks.integer(name, value, 1)) not in _FREQUENCIES:
        raise InputError(f"{name} is {count}: give the coupons in a year, one of {_FREQUENCIES}.")
    return count


def _months_before(date: datetime.date, months: int) -> datetime.date:
    year, month = divmod(12 * date.year + date.month - 1 - months, 12)
    return datetime.date(year, month + 1, min(date.day, calendar.monthrange(year, month + 1)[1]))
