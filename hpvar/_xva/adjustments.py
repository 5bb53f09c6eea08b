"""From exposures to figures. Each is the mean of what the outer paths add to it."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs import systems
from hpvar._finance.conventions import discount
from hpvar._xva.netting import Exposures, SimulatedExposures
from hpvar._xva.terms import Credit, FundingFunction, called


@dataclass(frozen=True)
class Adjustments:
    """The terms of one call."""

    times: FloatArray
    rate: float
    counterparty: Credit
    own: Credit
    funding: FundingFunction | None

    def by_path(self, exposures: Exposures) -> FloatArray:
        """Return CVA, DVA, FVA and TVA as rows, by the backward scheme.

        The costs are summed along each path. A regression is needed only for the adjustment that
        enters the funding term, so its errors do not pile up from date to date.
        """
        claims, steps = exposures.claims, np.diff(self.times, prepend=0.0)
        theirs = self.counterparty._integrals(self.times, claims)
        ours = self.own._integrals(self.times, -claims)
        parts = np.zeros((3, claims.shape[1]))
        for k in reversed(range(len(steps))):
            both = np.maximum(theirs[k] + ours[k], 1e-300)
            costs = np.zeros_like(parts)
            costs[0] = (1 - self.counterparty.recovery) * theirs[k] * np.maximum(claims[k], 0)
            costs[1] = (1 - self.own.recovery) * ours[k] * np.maximum(-claims[k], 0)
            if self.funding is not None:
                ahead = _regressed(_total(parts), exposures.values[k], exposures.states[:, k])
                cost = called("funding", self.funding, float(self.times[k]), claims[k], ahead)
                costs[2] = steps[k] * cost
            mean_survival = -np.expm1(-both) / both
            parts = discount(self.rate, steps[k]) * (np.exp(-both) * parts + mean_survival * costs)
        return np.vstack([parts, _total(parts)])


def _total(parts: FloatArray) -> FloatArray:
    return np.asarray(parts[0] - parts[1] + parts[2])


def _regressed(target: FloatArray, value: FloatArray, states: FloatArray) -> FloatArray:
    """Fit a quadratic in the book's value and the states, with a kink where the value is zero."""
    kink, *variables = (
        (x - x.mean()) / (x.std() or 1.0) for x in (np.maximum(value, 0), value, *states)
    )
    pairs = combinations_with_replacement([np.ones_like(kink), *variables], 2)
    basis = np.array([kink, *(a * b for a, b in pairs)])
    [solution] = systems.solve((basis @ basis.T)[np.newaxis], (basis @ target)[np.newaxis], "eigen")
    return np.asarray(solution[:-1] @ basis)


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
    run: SimulatedExposures, terms: Adjustments, confidence: float
) -> tuple[Estimates, Estimates]:
    """Return the four adjustments, and EPE, ENE and PFE as ``[3, date]``."""
    values = run.exposures.values
    reach = min(
        2 * np.sqrt(confidence * (1 - confidence) / values.shape[1]), confidence, 1 - confidence
    )
    levels = confidence + reach * np.array([-1, 0, 1])
    low, quantile, high = np.quantile(np.maximum(values, 0), levels, axis=1)[..., np.newaxis]

    def profile(exposures: Exposures) -> FloatArray:
        # A quantile moves by the change in the share above it, over the density.
        above = (exposures.values > quantile) * (high - low) / (2 * reach)
        return np.array([np.maximum(exposures.values, 0), np.maximum(-exposures.values, 0), above])

    found = []
    for measure in (terms.by_path, profile):
        gaps = None
        if paths := run.noise.shape[-1]:
            few = [measure(run.exposures.first(paths, noise)) for noise in (0.0, *run.noise)]
            gaps = (few[1] + few[2]) / 2 - few[0]
        found.append(estimated(measure(run.exposures), gaps))
    adjustments, exposure = found
    exposure.value[2] = quantile[:, 0] - exposure.bias[2]
    # Taking a bias off can carry a figure of about zero below it.
    for never_negative in (exposure.value, adjustments.value[:2]):
        np.maximum(never_negative, 0, out=never_negative)
    adjustments.value[3] = _total(adjustments.value)
    return adjustments, exposure
