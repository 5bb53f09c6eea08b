"""From exposures to figures. Each is the mean of what the outer paths add to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.conventions import discount
from hpvar._xva import regressions
from hpvar._xva.netting import Exposures, SimulatedExposures
from hpvar._xva.terms import Credit, FundingFunction, called


class _Span(NamedTuple):
    """A stretch of time that takes one exposure, with each party's hazard integrated over it."""

    length: float
    value: FloatArray
    theirs: FloatArray
    ours: FloatArray


@dataclass(frozen=True)
class Adjustments:
    """The terms of one call. The `times` start with today, and may miss some `payments`."""

    times: FloatArray
    rate: float
    counterparty: Credit
    own: Credit
    funding: FundingFunction | None
    payments: FloatArray

    @property
    def _ends(self) -> FloatArray:
        """Cut each step in two, so that the first span takes its first exposure, and so on.

        That integrates exactly what is linear in the root of the time, as a forward's exposure is.
        """
        start, end = np.sqrt(self.times[:-1]), np.sqrt(self.times[1:])
        cuts = self.times[:-1] + (end - start) * (2 * start + end) / 3
        return np.column_stack([cuts, self.times[1:]]).ravel()

    @property
    def lengths(self) -> FloatArray:
        """The years of each span."""
        return np.diff(self._ends, prepend=0.0)

    def by_path(self, exposures: Exposures, *, controlled: bool = False) -> FloatArray:
        """Return CVA, DVA, FVA and TVA as rows, by the backward scheme.

        The costs are summed along each path. A regression is needed only for the adjustment that
        enters the funding term, so its errors do not pile up from date to date.
        """
        values, states = exposures
        owed = by_span(values)
        hazards = (
            credit._integrals(self._ends, debt)
            for credit, debt in ((self.counterparty, owed), (self.own, -owed))
        )
        spans = list(map(_Span, self.lengths, owed, *hazards))
        parts = np.zeros((3, owed.shape[1]))
        for k in reversed(range(len(self.times))):
            around = spans[max(2 * k - 1, 0) : 2 * k + 1]
            time = float(self.times[k] or around[0].length / 2)
            adjustment = np.zeros(parts.shape[1])
            if k + 1 < len(self.times):
                parts *= discount(self.rate, self.times[k + 1] - self.times[k])
                if controlled:
                    moves = states[k + 1] - states[k]
                    parts -= regressions.hedge_gains(parts, values[k, 1], moves)
                if self.funding is not None:
                    ahead = regressions.expected(_total(parts), values[k, 1], states[k])
                    survival, costs = self._over(around[-1], time, ahead)
                    adjustment = survival * ahead + _total(costs)
            for span in reversed(around):
                survival, costs = self._over(span, time, adjustment)
                parts *= survival
                parts += costs
        return np.vstack([parts, _total(parts)])

    def _over(
        self, span: _Span, time: float, adjustment: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the chance that both parties survive a span, and its three costs."""
        length, value, theirs, ours = span
        both = np.maximum(theirs + ours, 1e-300)
        mean_survival, costs = -np.expm1(-both) / both, np.zeros((3, len(value)))
        for row, credit, hazard, clip in (
            (costs[0], self.counterparty, theirs, np.maximum),
            (costs[1], self.own, -ours, np.minimum),
        ):
            if hazard.any():
                np.multiply((1 - credit.recovery) * hazard * mean_survival, clip(value, 0), out=row)
        if self.funding is not None:
            yearly = called("funding", self.funding, time, value, adjustment)
            np.multiply(length * mean_survival, yearly, out=costs[2])
        return np.exp(-both), costs

    def roughness(self, values: FloatArray) -> FloatArray:
        """Estimate the share of each figure that comes of joining exposures by straight lines.

        An integral errs by a sixth of how far each exposure lies from its neighbours' line. And
        the jump of a payment that is missed may lie anywhere in its step.
        """
        positive = np.array([np.maximum(pair, 0).mean(axis=-1) for pair in values])
        means = np.stack([positive, positive - values.mean(axis=-1)], axis=-1)
        means *= discount(self.rate, self.times)[:, np.newaxis, np.newaxis]
        rises = means[1:, 0] - means[:-1, 1]  # without the jumps
        widths = np.diff(np.sqrt(self.times))[:, np.newaxis]
        sags = (rises[1:] * widths[:-1] - rises[:-1] * widths[1:]) / (widths[1:] + widths[:-1])
        missed, _ = np.histogram(np.setdiff1d(self.payments, self.times), self.times)
        variances = np.diff(self.times) ** 2 / 12 * (missed > 0) / np.maximum(missed, 1)
        bent = (self.times[2:] - self.times[:-2]) @ sags / 12
        errors = np.hypot.reduce([np.abs(bent), *(np.sqrt(variances) * rises.T).T])
        sizes = np.maximum(self.lengths @ by_span(means), 1e-300)
        return np.append(errors / sizes, errors.sum() / sizes.sum())


def by_span(values: FloatArray) -> FloatArray:
    """Turn values as ``[time, 2, path]`` into those of each span, as ``[span, path]``."""
    return values.reshape(-1, values.shape[-1])[1:-1]


def _total(parts: FloatArray) -> FloatArray:
    return np.asarray(parts[0] - parts[1] + parts[2])


class Estimates(NamedTuple):
    """Estimates, their standard errors, and the bias of nesting that has been taken off."""

    value: FloatArray
    error: FloatArray
    bias: FloatArray


def estimated(whole: FloatArray, gaps: FloatArray | None) -> Estimates:
    """Average over the last axis. `gaps` is what halving the inner paths adds on some of the paths.

    A bias that falls as one over the inner paths is equal to the mean of those gaps.
    """
    bias, variance = 0 * whole[..., 0], whole.var(axis=-1, ddof=1) / whole.shape[-1]
    if gaps is not None:
        bias, variance = gaps.mean(axis=-1), variance + gaps.var(axis=-1, ddof=1) / gaps.shape[-1]
    return Estimates(whole.mean(axis=-1) - bias, np.sqrt(variance), bias)


def figures(
    run: SimulatedExposures, terms: Adjustments, dates: IntArray, confidence: float
) -> tuple[Estimates, Estimates]:
    """Return the four adjustments, and EPE, ENE and PFE as ``[3, date]`` at some of the times."""
    values = run.exposures.values[dates, 0]
    reach = min(
        2 * np.sqrt(confidence * (1 - confidence) / values.shape[1]), confidence, 1 - confidence
    )
    levels = confidence + reach * np.array([-1, 0, 1])
    ranked = np.maximum(np.sort(values), 0)  # which is quicker than selecting three times
    places = levels * (values.shape[1] - 1), np.arange(values.shape[1], dtype=np.float64)
    low, quantile, high = np.array([np.interp(*places, row) for row in ranked]).T[..., np.newaxis]

    def profile(exposures: Exposures) -> FloatArray:
        shown = exposures.values[dates, 0]
        # A quantile moves by the change in the share above it, over the density.
        above = (shown > quantile) * ((high - low) / (2 * reach))
        return np.array([np.maximum(shown, 0), np.maximum(-shown, 0), above])

    def gaps(measure: Callable[[Exposures], FloatArray]) -> FloatArray | None:
        if not (paths := run.noise.shape[-1]):
            return None
        few = [measure(run.exposures.first(paths, n)) for n in (0 * run.noise[0], *run.noise)]
        return (few[1] + few[2]) / 2 - few[0]

    # A wrong-way hazard is fitted to the paths. Controls would hide the noise of that fit.
    controlled = not (terms.counterparty.wrong_way or terms.own.wrong_way)
    costs = terms.by_path(run.exposures, controlled=controlled)
    adjustments = estimated(costs, gaps(terms.by_path))
    exposure = estimated(profile(run.exposures), gaps(profile))
    exposure.value[2] = quantile[:, 0] - exposure.bias[2]
    # Taking a bias off can carry a figure of about zero below it.
    for never_negative in (exposure.value, adjustments.value[:2]):
        np.maximum(never_negative, 0, out=never_negative)
    adjustments.value[3] = _total(adjustments.value)
    in_time = terms.roughness(run.exposures.values) * np.abs(adjustments.value[:3])
    adjustments.error[:] = np.hypot(adjustments.error, [*in_time, in_time.sum()])
    return adjustments, exposure
