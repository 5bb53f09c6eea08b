"""Calls and puts on one asset."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal, Self, TypeAlias, get_args

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._finance.conventions import Right, Schedule, Time
from hpvar._finance.instruments import terms
from hpvar._finance.instruments.base import OnOne

BarrierKind: TypeAlias = Literal["down-out", "down-in", "up-out", "up-in"]


@dataclass(frozen=True)
class Option(OnOne):
    """The terms of every option on one asset."""

    right: Right
    strike: float
    expiry: Time
    vol: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(right=terms.right, strike=checks.positive, expiry=terms.time)
        self._check_if_given(vol=checks.volatility)

    def _restruck(self, ratios: Mapping[str, float]) -> Self:
        return replace(self, strike=self.strike * ratios[self.underlying])


@public
@dataclass(frozen=True)
class European(Option):
    """An option that can be exercised at expiry only.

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


@public
@dataclass(frozen=True)
class American(Option):
    """An option that can be exercised at any time. The parameters are those of `European`."""


@public
@dataclass(frozen=True)
class Bermudan(Option):
    """An option that can be exercised on set dates, and at expiry.

    Parameters
    ----------
    underlying, right, strike, expiry, vol
        As for `European`.
    dates : int, or sequence of float, date or str
        The dates, or a count of them, evenly spaced from today and ending at expiry.
    """

    dates: Schedule

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(dates=terms.schedule)


@public
@dataclass(frozen=True)
class Barrier(Option):
    """A European option that starts or ends when the price touches a barrier, watched at all times.

    A price at or beyond the barrier is a touch now.

    Parameters
    ----------
    underlying, right, strike, expiry, vol
        As for `European`.
    barrier : float
    kind : {"down-out", "down-in", "up-out", "up-in"}
    rebate : float
        Paid at the touch by a knock-out, and at expiry by a knock-in that was never touched.
    breached : bool
        Whether the barrier was touched before today. A knock-out has then paid its rebate and is
        worth nothing, and a knock-in is a European.
    """

    barrier: float
    kind: BarrierKind
    rebate: float = 0.0
    _: KW_ONLY
    breached: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(barrier=checks.positive, rebate=checks.non_negative, breached=checks.flag)
        checks.choice("kind", self.kind, get_args(BarrierKind))

    def _restruck(self, ratios: Mapping[str, float]) -> Self:
        ratio = ratios[self.underlying]
        return replace(
            super()._restruck(ratios), barrier=self.barrier * ratio, rebate=self.rebate * ratio
        )

    @property
    def _side(self) -> float:
        """1 if the barrier is below, and −1 if it is above."""
        return 1.0 if self.kind.startswith("down") else -1.0

    @property
    def _knocks_in(self) -> bool:
        return self.kind.endswith("in")

    def _is_touched_at(self, price: float) -> bool:
        return self._side * (self.barrier - price) >= 0
