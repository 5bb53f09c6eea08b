"""Risk factors: the market quantities whose moves change the value of a book."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import LARGEST_MOVE


class FactorKind(StrEnum):
    """What a factor measures. Its value names all the factors of that kind in a result."""

    PRICE = "(prices)"
    VOL = "(vols)"
    RATE = "(rate)"
    OTHER = "(other)"
    """The factors of sensitivities that the user gives, of which only the names are known."""


@dataclass(frozen=True, slots=True)
class Factor:
    """One market quantity. It moves in logs or by differences, which is no part of its identity."""

    kind: FactorKind
    name: str = ""
    in_logs: bool = field(default=True, compare=False)

    @property
    def label(self) -> str:
        """What a table of results calls it."""
        return f"{self.name} (vol)" if self.kind is FactorKind.VOL else self.name or self.kind.value

    @property
    def title(self) -> str:
        """What a sentence calls it."""
        if self.kind is FactorKind.VOL:
            return f"the volatility of {self.name}"
        return "the rate" if self.kind is FactorKind.RATE else self.name

    def moved(self, level: float, moves: FloatArray) -> FloatArray:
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


class Factors:
    """An ordered set of factors. A book's come by kind, in the order of `FactorKind`."""

    def __init__(self, factors: Iterable[Factor]) -> None:
        self._factors = tuple(factors)

    @classmethod
    def named(cls, kind: FactorKind, names: Iterable[str], *, in_logs: bool = True) -> Self:
        """Return a factor of one kind for each name."""
        return cls(Factor(kind, name, in_logs) for name in names)

    @classmethod
    def prices(cls, assets: Iterable[str]) -> Self:
        """Return the price of each asset."""
        return cls.named(FactorKind.PRICE, assets)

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
        return Factors((*self, *others))

    @cached_property
    def _rows(self) -> dict[Factor, int]:
        return {factor: row for row, factor in enumerate(self)}

    def rows(self, wanted: Iterable[Factor]) -> list[int]:
        """Return the place of each wanted factor that is among these."""
        return [row for row in map(self._rows.get, wanted) if row is not None]

    def take(self, rows: Iterable[int]) -> "Factors":
        """Return the factors at some places."""
        return Factors(self._factors[row] for row in rows)

    @cached_property
    def kinds(self) -> frozenset[FactorKind]:
        """The kinds that occur."""
        return frozenset(factor.kind for factor in self)

    @property
    def labels(self) -> list[str]:
        """What a table of results calls each."""
        return [factor.label for factor in self]
