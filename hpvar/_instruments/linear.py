"""Contracts whose value is linear in the price."""

from dataclasses import dataclass

from hpvar import _checks
from hpvar._instruments import terms
from hpvar._instruments.base import OnOne


@dataclass(frozen=True)
class Spot(OnOne):
    """One unit of an asset, such as a share.

    Parameters
    ----------
    underlying : str
        The asset's name in the market.
    """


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
    expiry: terms.Time

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(strike=_checks.non_negative, expiry=terms.time)
