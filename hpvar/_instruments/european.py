"""European calls and puts."""

import datetime
import numbers
from dataclasses import dataclass, field
from typing import Literal

from hpvar import _checks
from hpvar._errors import InputError
from hpvar._instruments.base import Instrument


@dataclass(frozen=True)
class European(Instrument):
    """A European option on one unit of an asset.

    Parameters
    ----------
    underlying : str
        The asset's name in the market.
    right : {"call", "put"}
    strike : float
    expiry : float, date or str
        Years from today, or a date. A date counts actual/365 from the market's date.
    vol : float, optional
        The yearly volatility that prices this option, as a fraction. By default, the market's.

    Examples
    --------
    >>> hv.European("A", "call", strike=100, expiry="2030-06-21").expiry
    datetime.date(2030, 6, 21)
    """

    right: Literal["call", "put"]
    strike: float
    expiry: float | datetime.date | str
    vol: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.choice("right", self.right, ("call", "put"))
        self._set("strike", _checks.positive("strike", self.strike))
        self._set("expiry", _expiry(self.expiry))
        if self.vol is not None:
            self._set("vol", _checks.volatility("vol", self.vol))


_LONGEST_EXPIRY = 200


def _expiry(value: object) -> float | datetime.date:
    if not isinstance(value, numbers.Number):
        return _checks.date("expiry", value)
    years = _checks.number("expiry", value)
    if years < 0:
        raise InputError(
            f"expiry is {years:g} years, so the option has expired: remove it or correct it."
        )
    if years > _LONGEST_EXPIRY:
        raise InputError(
            f"expiry is {years:g} years: give years from today, or a date such as '2030-06-21'."
        )
    return years
