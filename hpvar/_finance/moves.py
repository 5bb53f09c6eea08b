"""Scenarios as one matrix of moves of the risk factors."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.factors import SIDES, Factor, FactorKind, Factors


@dataclass(frozen=True, eq=False)
class Moves:
    """How some factors move over the horizon, in each of some scenarios. All others stand still.

    Attributes
    ----------
    factors : Factors
    matrix : ndarray, shape (factors, scenarios)
        Log returns or differences, as each factor has it.
    numbers : ndarray
        The place of each scenario in its job. With `seed`, it picks the scenario's inner paths.
    seed : int
    """

    factors: Factors
    matrix: FloatArray
    numbers: IntArray
    seed: int = 0

    @classmethod
    def of(cls, factors: Factors, matrix: FloatArray, start: int = 0, seed: int = 0) -> Self:
        """Return consecutive scenarios."""
        return cls(factors, matrix, np.arange(start, start + matrix.shape[1]), seed)

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[tuple[Factor, FloatArray]]:
        return zip(self.factors, self.matrix, strict=True)

    @property
    def only_prices(self) -> bool:
        """Whether nothing but prices moves."""
        return self.factors.kinds <= {FactorKind.PRICE, *SIDES}

    def take(self, which: slice | IntArray) -> Self:
        """Return some of the scenarios."""
        return replace(self, matrix=self.matrix[:, which], numbers=self.numbers[which])

    def restricted(self, wanted: Iterable[Factor]) -> Self:
        """Return the same scenarios with only some factors moving, in the order given."""
        rows = self.factors.rows(wanted)
        return replace(self, factors=self.factors.take(rows), matrix=self.matrix[rows])

    def of_each(self, wanted: Factors) -> FloatArray:
        """Return a row for each wanted factor, with zeros for one that stands still.

        If these moves lack a point on a price's path, the end of the path stands in for it.
        """
        if self.factors.starts_with(wanted):
            return self.matrix[: len(wanted)]
        known = [factor if factor in self.factors else factor.end for factor in wanted]
        matrix = np.zeros((len(wanted), len(self)))
        matrix[[factor in self.factors for factor in known]] = self.matrix[self.factors.rows(known)]
        return matrix

    def levels(self, today: Mapping[Factor, float]) -> dict[Factor, FloatArray]:
        """Return where each of some factors ends up, given where it is today, if it moves."""
        moving = [(self.factors[row], self.matrix[row]) for row in self.factors.rows(today)]
        return {factor: factor.moved(today[factor], row) for factor, row in moving}
