"""Risk factors: the market quantities whose moves change the value of a book."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import CALENDAR_DAYS, LARGEST_MOVE


class FactorKind(StrEnum):
    """What a factor measures. Its value names all the factors of that kind in a result."""

    PRICE = "(prices)"
    VOL = "(vols)"
    FX = "(fx)"
    RATE = "(rate)"
    OTHER = "(other)"
    """The factors of sensitivities that the user gives, of which only the names are known."""

    # The points on a price's path: where it is part of the way, and its extremes until then.
    ON_THE_WAY = "(on the way)"
    LOWEST = "(lowest)"
    HIGHEST = "(highest)"


KIND_NAMES = {
    FactorKind.PRICE: "prices",
    FactorKind.VOL: "volatilities",
    FactorKind.FX: "exchange rates",
    FactorKind.RATE: "interest rates",
}
"""The kinds of factor that a market has, in order, and what a result calls them."""

SIDES = {FactorKind.ON_THE_WAY: 0, FactorKind.LOWEST: 1, FactorKind.HIGHEST: -1}
"""The kinds of point on a path, each with the side of the barriers that it decides."""


@dataclass(frozen=True, slots=True)
class Factor:
    """One market quantity. It moves in logs or by differences, which is no part of its identity.

    A volatility is named after its asset, an exchange rate after its pair, and a zero rate after
    its currency. Without a `tenor`, in years, it stands for all tenors together. A point on a
    price's path has the `share` of the horizon at which it lies.
    """

    kind: FactorKind
    name: str = ""
    in_logs: bool = field(default=True, compare=False)
    tenor: float | None = None
    share: float = 1.0

    @classmethod
    def on_path(cls, asset: str, share: float, side: int = 0) -> "Factor":
        """Return a point on the path of a price. The last one is the price itself."""
        kind = next(kind for kind, own in SIDES.items() if own == side)
        return cls(kind, asset, share=share) if side or share < 1 else cls(FactorKind.PRICE, asset)

    @property
    def end(self) -> "Factor":
        """The factor itself, or the price on whose path it lies."""
        return Factor(FactorKind.PRICE, self.name) if self.kind in SIDES else self

    @property
    def label(self) -> str:
        """What a table of results calls it."""
        if not self.name or self.kind not in _TITLES:
            return self.name or self.kind.value
        tenor = "" if self.tenor is None else f" {_tenor_name(self.tenor)}"
        return f"{self.name} ({self.kind.name.lower()}{tenor})"

    @property
    def title(self) -> str:
        """What a sentence calls it."""
        if not self.name or self.kind not in _TITLES:
            return self.name or "the rate"
        tenor = "" if self.tenor is None else f"{_tenor_name(self.tenor)} "
        return f"the {tenor}{_TITLES[self.kind]} {self.name}"

    def moved(self, level: float | FloatArray, moves: FloatArray) -> FloatArray:
        """Return the levels that moves lead to. A volatility stops at zero."""
        if self.in_logs:
            return np.asarray(level * np.exp(moves.clip(-LARGEST_MOVE, LARGEST_MOVE)))
        return np.maximum(level + moves, 0.0) if self.kind is FactorKind.VOL else level + moves

    def move(self, old: float, new: FloatArray) -> FloatArray:
        """Return the moves from one level to others."""
        if self.in_logs:  # a volatility may be zero
            return np.asarray(np.log(np.maximum(new, 1e-12) / max(old, 1e-12)))
        return new - old


RATE = Factor(FactorKind.RATE, in_logs=False)
"""Every interest rate at once."""

STILL = Factor(FactorKind.OTHER, "(none)")
"""Stands in for the factors of a book that has none, since a scenario needs a row."""

_TITLES = {
    FactorKind.VOL: "volatility of",
    FactorKind.FX: "exchange rate",
    FactorKind.RATE: "rate of",
}


def _tenor_name(years: float) -> str:
    for unit, count in (("y", years), ("m", 12 * years), ("d", CALENDAR_DAYS * years)):
        if abs(count - round(count)) < 1e-6:
            return f"{round(count)}{unit}"
    return f"{years:.6g}y"


class Factors:
    """An ordered set of factors. A book's come by kind, in the order of `FactorKind`."""

    def __init__(self, factors: Iterable[Factor]) -> None:
        self._factors = tuple(factors)

    @classmethod
    def named(cls, kind: FactorKind, names: Iterable[str], *, in_logs: bool = True) -> Self:
        """Return a factor of one kind for each name."""
        return cls(Factor(kind, name, in_logs) for name in names)

    @staticmethod
    def prices(assets: Iterable[str]) -> "Factors":
        """Return the price of each asset."""
        return _prices(tuple(assets))

    @classmethod
    def of_assets(cls, assets: Sequence[str]) -> Self:
        """Return all that a contract on some assets may depend on."""
        return cls([*cls.prices(assets), *cls.named(FactorKind.VOL, assets), RATE])

    def __iter__(self) -> Iterator[Factor]:
        return iter(self._factors)

    def __len__(self) -> int:
        return len(self._factors)

    def __getitem__(self, row: int) -> Factor:
        return self._factors[row]

    def __contains__(self, factor: Factor) -> bool:
        return factor in self._rows

    def __add__(self, others: Iterable[Factor]) -> "Factors":
        """Append the factors that are not yet among these."""
        new = [factor for factor in dict.fromkeys(others) if factor not in self]
        return Factors((*self, *new)) if new else self

    @cached_property
    def _rows(self) -> dict[Factor, int]:
        return {factor: row for row, factor in enumerate(self)}

    def rows(self, wanted: Iterable[Factor]) -> list[int]:
        """Return the place of each wanted factor that is among these."""
        return [row for row in map(self._rows.get, wanted) if row is not None]

    def starts_with(self, others: "Factors") -> bool:
        """Tell whether some factors are the first of these, in order."""
        return self is others or self._factors[: len(others)] == others._factors

    def take(self, rows: Iterable[int]) -> "Factors":
        """Return the factors at some places."""
        taken = tuple(self._factors[row] for row in rows)
        return self if taken == self._factors else Factors(taken)

    def of_kind(self, kind: FactorKind) -> "Factors":
        """Return those of one kind."""
        return self if self.kinds == {kind} else Factors(each for each in self if each.kind is kind)

    @cached_property
    def kinds(self) -> frozenset[FactorKind]:
        """The kinds that occur."""
        return frozenset(factor.kind for factor in self)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """That of each."""
        return tuple(factor.name for factor in self)

    @cached_property
    def in_logs(self) -> NDArray[np.bool_]:
        """Whether each moves in logs."""
        return np.array([factor.in_logs for factor in self], dtype=bool)

    @property
    def labels(self) -> list[str]:
        """What a table of results calls each."""
        return [factor.label for factor in self]


@lru_cache(maxsize=16)  # a backtest asks for those of one book on each date
def _prices(assets: tuple[str, ...]) -> Factors:
    return Factors.named(FactorKind.PRICE, assets)
