"""A move of the market that takes no time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import product
from typing import Any, Self, TypeAlias

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, listing
from hpvar._base.public import public
from hpvar._finance.conventions import LARGEST_MOVE
from hpvar._finance.currencies import pair_of
from hpvar._finance.factors import RATE, Factor, FactorKind
from hpvar._finance.market import Market

Size: TypeAlias = float | Mapping[str, float]

REST = "*"
# The most that a shock of each kind may be. A larger one must have been meant in percent.
_LIMITS = {"spot": (-1.0, 9.0), "vol": (-2.0, 2.0), "fx": (-0.99, 4.0), "rate": (-0.2, 0.2)}


@public
@dataclass(frozen=True)
class Shock:
    """An instant move of the market, for `stress`.

    Each is one number, or a mapping by name, in which "*" stands for all the names left out.

    Parameters
    ----------
    spot : float or mapping
        The relative change of prices, by asset: −0.2 is a fall of 20%.
    vol : float or mapping
        Added to volatilities at every tenor, by asset: 0.15 is 15 points. They stop at zero.
    fx : float or mapping
        The relative change of each other currency against that of results, by currency, or by its
        pair with that one, either way round.
    rate : float or mapping
        Added to zero rates at every tenor, by currency: 0.01 is 100 basis points.

    Examples
    --------
    >>> hv.Shock(spot={"A": -0.3, "*": -0.1}, vol=0.15).vol
    0.15
    """

    spot: Size = 0.0
    vol: Size = 0.0
    fx: Size = 0.0
    rate: Size = 0.0

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            given: Any = getattr(self, name)
            if hasattr(given, "items"):
                size: Size = {str(key): _checked(name, value) for key, value in given.items()}
            else:
                size = _checked(name, given)
            object.__setattr__(self, name, size)

    @classmethod
    def grid(
        cls,
        spot: Sequence[float] = (-0.2, -0.15, -0.1, -0.05, 0.0, 0.05, 0.1, 0.15, 0.2),
        vol: Sequence[float] = (-0.1, -0.05, 0.0, 0.05, 0.1, 0.15, 0.2),
    ) -> dict[tuple[float, float], Self]:
        """Return a shock for each pair of a move of all prices and one of all volatilities."""
        pairs = product(checks.numbers("spot", spot), checks.numbers("vol", vol))
        return {pair: cls(*pair) for pair in pairs}

    def _moves(self, market: Market, whole: Market) -> dict[Factor, float]:
        """Return the moves of a book's market. Names are checked against the `whole` one."""
        further, assets = market._further, market.underlyings
        currencies = [*filter(None, [further.currency]), *further.fx]
        known = {*currencies, *further.curves}
        spot, vol = (
            _by_name(n, getattr(self, n), assets, whole.underlyings) for n in ("spot", "vol")
        )
        fx = _by_name("fx", _against(self.fx, further.currency), further.fx, further.fx)
        moves = {Factor(FactorKind.PRICE, asset): _in_logs(size) for asset, size in spot.items()}
        moves |= {Factor(FactorKind.VOL, asset, in_logs=False): size for asset, size in vol.items()}
        moves |= {further.price_of(code).whole: _in_logs(size) for code, size in fx.items()}
        rates = _by_name("rate", self.rate, currencies or [""], known)
        return moves | {
            further.curve(c, 0.0).whole if c else RATE: size for c, size in rates.items()
        }


def _checked(kind: str, value: object) -> float:
    size, (low, high) = checks.number(kind, value), _LIMITS[kind]
    if not low <= size <= high:
        raise InputError(
            f"The shock to {kind} is {size:g}: give a fraction from {low:g} to {high:g}, such as "
            f"{size / 100:g} for {size:g}%."
        )
    return size


def _in_logs(change: float) -> float:
    return float(np.log(max(1 + change, np.exp(-LARGEST_MOVE))))


def _against(fx: Size, base: str | None) -> Size:
    """Turn the changes of pairs into those of currencies against the currency of results."""
    if not isinstance(fx, Mapping):
        return fx
    found = {}
    for name, size in fx.items():
        priced, unit = pair_of(name) or (name, base)
        if priced == base != unit:
            found[str(unit)] = 1 / (1 + size) - 1
        else:
            found[priced if unit == base else name] = size
    return found


def _by_name(
    kind: str, given: Size, names: Collection[str], known: Collection[str]
) -> dict[str, float]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    if unknown := sorted(given.keys() - {*known, REST}):
        raise InputError(
            f"The shock to {kind} names {listing(unknown)}, but the market has "
            f"{listing(sorted(known)) or 'no such factor'}.{checks.suggestion(unknown[0], known)}"
        )
    return {name: given.get(name, given.get(REST, 0.0)) for name in names}
