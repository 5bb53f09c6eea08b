"""Batches of markets."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.arrays import Labelled
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._finance.factors import RATE, Factor, FactorKind


@public
class Scenarios:
    """A batch of markets, each given by what differs from today's.

    Parameters
    ----------
    spot, vol : mapping of str to array_like, or DataFrame, optional
        For any of the assets, one value for each scenario, or one for all. An option's own
        volatility, and that of every tenor, moves by as much as `Market.vol` does.
    rate : array_like, optional
        Every zero rate moves by as much as `Market.rate` does.
    elapsed_days : float
        The trading days that pass. An expiry that is a date comes nearer by the calendar days that
        they span. A date of a contract that falls within them is taken to fall at their end, at the
        scenario's prices: an option that expires is worth its payoff.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0}, vol=0.25, rate=0.04)
    >>> scenarios = hv.Scenarios(spot={"A": [90, 100, 110]}, elapsed_days=10)
    >>> call = hv.European("A", "call", strike=100, expiry=1.0)
    >>> hv.price(call, market, scenarios=scenarios).value.round(2)
    array([ 6.3 , 11.57, 18.39])
    """

    def __init__(
        self,
        spot: Mapping[str, ArrayLike] | None = None,
        vol: Mapping[str, ArrayLike] | None = None,
        rate: ArrayLike | None = None,
        *,
        elapsed_days: float = 0.0,
    ) -> None:
        self._spot = _by_asset("spot", spot, checks.positive)
        self._vol = _by_asset("vol", vol, checks.volatility)
        self._rate = None if rate is None else _column("rate", rate, checks.rate)
        self._elapsed_days = checks.non_negative("elapsed_days", elapsed_days)
        columns = [*self._spot.values(), *self._vol.values(), self._rate]
        sizes = {len(column) for column in columns if column is not None} - {1}
        if len(sizes) > 1:
            raise InputError(
                f"The scenarios have lengths {sorted(sizes)}: give every column the same length."
            )
        self._size = sizes.pop() if sizes else 1

    @property
    def spot(self) -> Mapping[str, FloatArray]:
        """The prices that differ from today's."""
        return MappingProxyType(self._spot)

    @property
    def vol(self) -> Mapping[str, FloatArray]:
        """The volatilities that differ from today's."""
        return MappingProxyType(self._vol)

    @property
    def rate(self) -> FloatArray | None:
        """The rate, if it differs from today's."""
        return self._rate

    @property
    def elapsed_days(self) -> float:
        """The trading days that pass."""
        return self._elapsed_days

    @property
    def _levels(self) -> dict[Factor, FloatArray]:
        """The levels of the factors that differ from today's."""
        by_kind = {FactorKind.PRICE: self._spot, FactorKind.VOL: self._vol}
        levels = {Factor(kind, a): x for kind, given in by_kind.items() for a, x in given.items()}
        return levels if self._rate is None else levels | {RATE: self._rate}

    @classmethod
    def _of(cls, levels: Mapping[Factor, FloatArray]) -> Self:
        """Return the scenarios in which factors have these levels."""
        spot, vol = (
            {factor.name: level for factor, level in levels.items() if factor.kind is kind}
            for kind in (FactorKind.PRICE, FactorKind.VOL)
        )
        return cls(spot, vol, levels.get(RATE))

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        return f"<Scenarios: {self._size:,}, after {self._elapsed_days:g} days>"


def _by_asset(name: str, given: object, check: checks.Check) -> dict[str, FloatArray]:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f"{name} must give each asset's values by name, as in {{'A': [90, 110]}}.")
    return {asset: _column(f"{name}[{asset!r}]", values, check) for asset, values in given.items()}


def _column(name: str, given: object, check: checks.Check) -> FloatArray:
    values = np.array(
        Labelled.of(name, getattr(given, "array", given)).values, dtype=np.float64, ndmin=1
    )
    if values.ndim != 1 or not values.size:
        raise InputError(f"{name} has shape {values.shape}: give one number for each scenario.")
    for extreme in (values.argmin(), values.argmax()):  # either finds a NaN
        check(f"{name} in scenario {extreme}", values[extreme])
    values.flags.writeable = False
    return values
