"""How far the fits of a book's positions may have moved its VaR and ES."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpvar._base.errors import listing
from hpvar._base.typing import FloatArray
from hpvar._risk.valuations.smart.pilot import Pilot
from hpvar._risk.valuations.smart.scouting import Scouting

_ROUNDING = 1e-12  # of the largest loss
_MATERIAL = 0.1  # of a figure: an error that is warned of whatever the tolerance
_ROUGH = 0.02  # of VaR: an error that can be a tenth of a marginal VaR


class Accuracy:
    """A book as it is fitted so far. `rest` is the loss of its other positions.

    Attributes
    ----------
    losses, errors : ndarray
        In each scenario.
    levels : list of float
    at_var : ndarray
        The scenario that is the quantile at each level.
    figures : ndarray
        ``[level, (VaR, ES)]``, which is also the shape of each of the following.
    smooth : ndarray
        How far they move when every loss is shifted by its error.
    jumps : list of list of ndarray
        For each position, how far they move when each jump goes to an end of its gap.
    misses : ndarray
        All of those together.
    """

    def __init__(self, pilot: Pilot, rest: FloatArray, positions: Sequence[Scouting]) -> None:
        self._pilot, self._positions = pilot, positions
        self.losses = rest + sum(p.quantity * (p.box.position.value - p.values) for p in positions)
        self.errors = np.hypot.reduce([0 * rest, *(p.quantity * p.errors for p in positions)])
        self.levels = pilot.levels(self.losses)
        self.at_var = pilot.at_quantiles(self.losses, self.levels)
        self.figures = pilot.figures(self.losses, pilot.weights, self.levels)
        self._rounding = _ROUNDING * np.abs(self.losses).max()
        shifted = ((self.losses + side * self.errors, pilot.weights) for side in (-1, 1))
        self.smooth = self._moved(shifted)
        self.jumps = [
            [self._moved(self._crossed(-p.quantity * j.changes, j.shares)) for j in p.jumps]
            for p in positions
        ]
        self.misses = np.hypot.reduce([self.smooth, *(j for own in self.jumps for j in own)])

    def _moved(self, samples: Iterator[tuple[FloatArray, FloatArray]]) -> FloatArray:
        found = np.array([self._pilot.figures(*sample, self.levels) for sample in samples])
        return np.asarray(np.abs(found - self.figures).max(axis=0))

    def _crossed(
        self, changes: FloatArray, shares: FloatArray
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield the losses and weights if the scenarios that gain cross a jump, or the others."""
        for crossing in (changes < 0, changes > 0):
            moved = self._pilot.weights * shares * crossing
            yield (
                np.concatenate([self.losses, (self.losses + changes)[crossing]]),
                np.concatenate([self._pilot.weights - moved, moved[crossing]]),
            )

    def relative(self, errors: FloatArray | float) -> FloatArray:
        """Return errors as shares of their figures, apart from rounding."""
        return np.asarray(
            np.maximum(errors - self._rounding, 0) / np.abs(self.figures).clip(1e-100)
        )

    def checked(self) -> FloatArray:
        """Return the misses, with what the last scouts showed them to leave out."""
        surprises = (p.quantity * p.surprise() for p in self._positions)
        return np.asarray(np.hypot(self.misses, np.hypot.reduce([0.0, *surprises])))

    def reported(self) -> FloatArray:
        """Return those, with an allowance for what no scout has seen."""
        hidden = (p.quantity * p.hidden() for p in self._positions)
        return np.asarray(np.hypot(self.checked(), np.hypot.reduce([0.0, *hidden])))

    def warnings(self, tolerance: float) -> Iterator[str]:
        """Yield the reasons not to trust the figures."""
        var, es = self.relative(self.checked()).max(axis=0)
        # A pricer's noise is measured well, and no budget takes it out of today's value.
        material = np.inf if all(p.noisy for p in self._positions) else _MATERIAL
        if (in_var := var > (tolerance or material)) or es > max(tolerance, material):
            name, share = ("VaR", var) if in_var else ("ES", es)
            size = f"about {share:.2%}" if share < 1 else f"more than {name} itself"
            above = f", above the tolerance of {tolerance:.2%}" if tolerance else ""
            yield (
                f"The budget of pricer calls ran out with {name}'s interpolation error at {size}"
                f"{above}: raise the budget or, if the value breaks along no single factor, as a "
                "worst-of's does, use the valuation 'full'."
            )
        if flat := [p for p in self._positions if p.is_flat and not p.priced.all()]:
            yield (
                f"Every scout found the same value for {listing(p.box.position.name for p in flat)}"
                f", but up to {max(p.widest() for p in flat):.1%} of the scenarios lie between "
                "scouts, and a payoff there would be missed: give scouts inside any range that "
                "pays, or raise the budget."
            )
        beyond = max(self._pilot.thresholds, default=-np.inf) > self.losses.max()
        if beyond and self._positions and not self._pilot.final:
            yield (
                "The threshold is beyond every loss that the scouts were fitted to, so its "
                "probability rests on values that go on in straight lines: use the valuation "
                "'full'."
            )

    def attribution_warning(self) -> str | None:
        """Say so if the fit is rough in a tail's worth of scenarios, wherever those lie.

        The book without one of its parts has its tail elsewhere, where few scouts may have gone.
        """
        errors = self.errors + sum(
            np.abs(p.quantity * j.changes) * j.shares for p in self._positions for j in p.jumps
        )
        error = errors[self._pilot.at_quantiles(errors, [max(self.levels)])[0]]
        if error <= _ROUGH * np.abs(self.figures[:, 0]).max() + self._rounding:
            return None
        return (
            f"Away from the book's own tail the interpolation may err by {error:,.3g}, and so may "
            "a marginal VaR or ES: raise the budget with tolerance=0, or use the valuation 'full'."
        )
