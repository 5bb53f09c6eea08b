"""Notes that redeem early when the market is high enough."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._finance.conventions import PerAsset, Schedule, Time
from hpvar._finance.instruments import terms
from hpvar._finance.instruments.base import OnSeveral

_HIGHEST_LEVEL = 10


def _level(name: str, value: object) -> float:
    if (level := checks.non_negative(name, value)) > _HIGHEST_LEVEL:
        raise InputError(f"{name} is {level:g}: give a fraction of the initial price, as in 0.8.")
    return level


def _coupon(name: str, value: object) -> float:
    if abs(coupon := checks.number(name, value)) > 1:
        example = f"{coupon / 100:g} for {coupon:g}%"
        raise InputError(f"{name} is {coupon:g}: give a fraction of the notional, {example}.")
    return coupon


@public
@dataclass(frozen=True)
class Autocallable(OnSeveral):
    """A note on the performance of one asset, or of the worst of several.

    Performance is price over initial price. On each date the note pays a coupon, and is redeemed
    at its notional if performance is at or above the call barrier. Otherwise it is redeemed at
    expiry: at its notional, or if it has knocked in, at its notional times the lesser of
    performance and 1.

    Parameters
    ----------
    underlyings : str or sequence of str
    initial : float, or sequence or mapping of float
        The prices that performance is measured from.
    expiry : float, date or str
        Years from today, or a date.
    dates : int, or sequence of float, date or str
        The dates for coupons and calls, or a count of them, evenly spaced from today. Expiry is
        always one.
    coupon, low_coupon : float
        Paid on each date (not per year), as fractions of the notional: `coupon` if performance is
        at or above `coupon_barrier`, and otherwise `low_coupon`.
    coupon_barrier : float
    call_barrier : float or None
        None for a note that is never called.
    knock_in : float
        The note knocks in if performance is below this on one of `knock_in_dates`.
    knock_in_dates : int, or sequence of float, date or str
        Like `dates`. By default, expiry alone.
    knocked_in : bool
        Whether it knocked in before today.
    notional : float
    """

    initial: float | PerAsset
    expiry: Time
    dates: Schedule
    _: KW_ONLY
    coupon: float = 0.0
    low_coupon: float = 0.0
    coupon_barrier: float = 0.0
    call_barrier: float | None = 1.0
    knock_in: float = 0.0
    knock_in_dates: Schedule = 1
    knocked_in: bool = False
    notional: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(initial=self._per_asset(checks.positive), notional=checks.positive)
        self._check(expiry=terms.time, dates=terms.schedule, knock_in_dates=terms.schedule)
        self._check(coupon=_coupon, low_coupon=_coupon, knocked_in=checks.flag)
        self._check(coupon_barrier=_level, knock_in=_level)
        self._check_if_given(call_barrier=_level)

    def _restruck(self, ratios: Mapping[str, float]) -> Self:
        initial = [price * ratios[asset] for asset, price in self._by_asset(self.initial).items()]
        return replace(self, initial=initial, notional=self.notional * self._mean_ratio(ratios))
