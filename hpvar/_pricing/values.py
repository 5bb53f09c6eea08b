"""The value of an instrument in a batch of scenarios, with its error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpvar._base.typing import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Values:
    """The value of one unit in each scenario.

    Attributes
    ----------
    value : ndarray, shape (scenarios,)
    deviations : ndarray, shape (scenarios, replicates), or None
        For a simulation, what each independent replicate adds to the error of `value`, scaled so
        that the root of their sum of squares is the standard error. Unless they are numbered,
        scenarios share their random numbers, so the deviations of a difference are the difference
        of the deviations.
    """

    value: FloatArray
    deviations: FloatArray | None = None

    @classmethod
    def of_sums(cls, sums: FloatArray, sizes: IntArray) -> Self:
        """Average the sums ``[scenario, replicate]`` over replicates of the given sizes."""
        value, count = sums.sum(axis=1) / sizes.sum(), len(sizes)
        scale = np.sqrt(count / (count - 1)) / sizes.sum()
        return cls(value, (sums - np.outer(value, sizes)) * scale)

    def scaled(self, factor: float | FloatArray) -> "Values":
        """Return the values of `factor` units, in all scenarios or in each."""
        if np.ndim(factor) == 0 and factor == 1:
            return self
        each = np.reshape(factor, (-1, 1))
        deviations = None if self.deviations is None else each * self.deviations
        return Values(factor * self.value, deviations)

    def plus(self, other: "Values | FloatArray") -> "Values":
        """Add amounts of cash, or values from the same replicates."""
        other = other if isinstance(other, Values) else Values(other)
        known = [each.deviations for each in (self, other) if each.deviations is not None]
        return Values(self.value + other.value, np.sum(known, axis=0) if known else None)

    def spread_over(self, rows: IntArray, size: int) -> "Values":
        """Put these at some `rows` of a larger batch, whose other values are zero."""
        table = np.zeros((size, (own := self.stacked).shape[1]))
        table[rows] = own
        return Values(table[:, 0], None if self.deviations is None else table[:, 1:])

    @property
    def error(self) -> FloatArray:
        """One standard error of sampling."""
        if self.deviations is None:
            return np.broadcast_to(0.0, len(self.value))
        return np.asarray(np.hypot.reduce(self.deviations, axis=1))

    @property
    def stacked(self) -> FloatArray:
        """A row for each scenario: its value, and then its deviations."""
        if self.deviations is None:
            return self.value[:, np.newaxis]
        return np.column_stack([self.value, self.deviations])
