"""Contracts whose value is linear in the price."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._finance.conventions import Time
from hpvar._finance.instruments import terms
from hpvar._finance.instruments.base import OnOne


@public
@dataclass(frozen=True)
class Spot(OnOne):
    """One unit of an asset, such as a share.

    Parameters
    ----------
    underlying : str
        The asset's name in the market.
    """

    _needs_vol = False

    def _restruck(self, ratios: Mapping[str, float]) -> Self:
        return self


@public
@dataclass(frozen=True)
class Forward(OnOne):
    """An agreement to buy one unit of an asset at `strike`, at `expiry`.

    Parameters
    ----------
    underlying : str
    strike : float
    expiry : float, date or str
        Years from today, or a date.
    """

    strike: float
    expiry: Time

    _needs_vol = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(strike=checks.non_negative, expiry=terms.time)

    def _restruck(self, ratios: Mapping[str, float]) -> Self:
        return replace(self, strike=self.strike * ratios[self.underlying])
