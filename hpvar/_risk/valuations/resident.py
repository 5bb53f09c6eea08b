"""Moves that stay on the engine that drew them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hpvar._compute.resident import Indexes, Resident, rows_on_host
from hpvar._finance.factors import Factor, Factors
from hpvar._finance.moves import Moves


@dataclass(frozen=True, eq=False)
class ResidentMoves:
    """The fields are those of `Moves`."""

    factors: Factors
    matrix: Resident
    numbers: Indexes | range
    seed: int

    def __len__(self) -> int:
        return len(self.numbers)

    def on_host(self, wanted: Iterable[Factor] | None = None) -> Moves:
        """Return moves of at least the wanted factors, or of all. Only those leave a device."""
        factors, matrix, numbers = self.factors, self.matrix, self.numbers
        if wanted is not None and not isinstance(matrix, np.ndarray):
            rows = sorted(set(factors.rows(wanted)))
            factors, matrix = factors.take(rows), rows_on_host(matrix, rows)
        if isinstance(numbers, range):
            numbers = np.arange(numbers.start, numbers.stop)
        return Moves(factors, np.asarray(matrix), np.asarray(numbers), self.seed)
