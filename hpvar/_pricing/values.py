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

    def scaled(self, factor: float) -> "Values":
        """Return the values of `factor` units."""
        deviations = None if self.deviations is None else factor * self.deviations
        return Values(factor * self.value, deviations)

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
