"""The differences between the VaR and ES of one loss and those of others, on the same scenarios.

With G(p) for p times the ES of a tail of probability p, the mean of VaR over a band of
probabilities is a difference quotient of G. That is smooth, where a difference between two order
statistics would be mostly noise. Its bias grows as the square of the band, so a band half as wide
shows it. It is taken off, and what the narrower band had of it counts in the error.
"""

from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._kernels import tail as kernels
from hpvar._risk import tail
from hpvar._risk.attribution.replicates import Replicates


class Band(NamedTuple):
    """The weight of a tail, and that on each side of VaR over which to average it, if any."""

    mass: float
    reach: float

    @classmethod
    def of(cls, confidence: float, effective_size: float) -> "Band":
        """Return it in probabilities, given how many equally likely scenarios the tail is worth."""
        count = max(round(effective_size / (1 - confidence)), 2)
        thinner = min(confidence, 1 - confidence)
        return cls(1 - confidence, min(tail.reach(count, confidence) / count, thinner / 2))


class TailFigures(NamedTuple):
    """The tails of some rows of losses.

    Attributes
    ----------
    figures : ndarray, shape (2, rows)
        VaR and ES.
    parts : ndarray, shape (2, rows, replicates)
        What each replicate adds to them, to first order and but for a constant.
    biases, starts, sizes : ndarray, shape (rows,)
        That of VaR over the narrower band, the least loss in the band, and the tail's effective
        size.
    """

    figures: FloatArray
    parts: FloatArray
    biases: FloatArray
    starts: FloatArray
    sizes: FloatArray

    @classmethod
    def of(
        cls,
        losses: FloatArray,
        weights: FloatArray,
        replicates: Replicates,
        band: Band,
        threads: int,
    ) -> "TailFigures":
        """Read them from losses as ``[row, scenario]``."""
        masses = band.mass + band.reach * np.array([0, 1, -1, 1 / 2, -1 / 2] if band.reach else [0])
        quantiles, squares = np.empty((2, len(losses), len(masses)))
        excesses = np.empty((len(losses), len(masses), len(replicates.ends)))
        given = np.ascontiguousarray(losses), np.ascontiguousarray(weights), replicates.ends, masses
        kernels.weighted_tails(*given, threads, quantiles, excesses, squares)
        # Each figure is the quantile, and a sum of the G's of the losses less that quantile.
        mixes = np.zeros((3, len(masses)))
        mixes[1, 0] = 1 / band.mass
        if band.reach:
            wide, narrow = np.array([[0, 1, -1, 0, 0], [0, 0, 0, 2, -2]]) / (2 * band.reach)
            mixes[2] = (wide - narrow) / 3
            mixes[0] = narrow - mixes[2]
        parts = np.einsum("fm,rmk->frk", mixes, excesses)
        sums = parts.sum(axis=2) + np.einsum(
            "fm,rm->fr", mixes * masses, quantiles - quantiles[:, :1]
        )
        sizes = band.mass**2 / squares[:, 0]
        return cls(quantiles[:, 0] + sums[:2], parts[:2], sums[2], quantiles.min(axis=1), sizes)

    def mixed(self, coefficients: FloatArray) -> "TailFigures":
        """Return a weighted sum of its rows, as one."""
        figures, parts = (
            np.einsum("r,fr...->f...", coefficients, x)[:, np.newaxis] for x in self[:2]
        )
        return TailFigures(figures, parts, *(np.array([coefficients @ x]) for x in self[2:]))

    def less(self, others: "TailFigures", replicates: Replicates) -> FloatArray:
        """Return the two figures of its one row less those of other rows, and their two errors."""
        errors = replicates.error(self.parts - others.parts)
        errors[0] = np.hypot(errors[0], self.biases - others.biases)
        return np.vstack([self.figures - others.figures, errors])
