"""Draws a loss from a mixture of normals, and stratifies the draws on its quadratic."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.twist import Mixture, TwistPlan
from hpvar._compute.sampling.stream import Generator, Stream
from hpvar._risk.losses.factor_loss import QuadraticApproximation
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.analytic.survivals import survivals
from hpvar._risk.methods.deep_tail.weighted import WeightedSample
from hpvar._risk.valuations.base import Losses

_REPLICATES, _LEAST_REPLICATES = 128, 4  # in all, and of a component
_LEAST_IN_STRATUM = 100


class Draws(NamedTuple):
    """A weighted sample, its quadratic, and the plan and the trials of each component."""

    sample: WeightedSample
    quadratic: FloatArray
    stream: Stream
    parts: list[tuple[TwistPlan, range]]

    def points(self, engine: Engine) -> FloatArray:
        """Return the draws themselves, as ``[trial, coordinate]``."""
        return np.vstack(
            [plan.points(engine.normals(self.stream, own)) for plan, own in self.parts]
        )


@dataclass(frozen=True)
class Sampler:
    """A loss's quadratic, and the true loss in the same coordinates unless the two are one."""

    approximation: QuadraticApproximation
    truth: Revaluation | None
    engine: Engine
    generator: Generator

    def draw(self, mixture: Mixture, trials: int, seed: int) -> Draws:
        """Give each component whole replicates, in about its share."""
        dimension = mixture.means.shape[1]
        stream = Stream.for_trials(self.generator, seed, dimension, trials, replicates=_REPLICATES)
        sizes = stream.replicate_sizes(trials)
        spare = len(sizes) - _LEAST_REPLICATES * len(mixture.shares)
        wanted = np.cumsum(np.maximum(mixture.shares * len(sizes) - _LEAST_REPLICATES, 1e-9))
        counts = _LEAST_REPLICATES + np.diff(np.round(spare * wanted / wanted[-1]), prepend=0)
        runs = np.split(sizes, np.cumsum(counts[:-1]).astype(int))
        stops = np.cumsum([run.sum() for run in runs])
        mixture = mixture._replace(shares=np.diff(stops, prepend=0) / trials)

        parts = [
            (
                TwistPlan(self.approximation.form, self.approximation.dof, mixture, k),
                range(stop - run.sum(), stop),
            )
            for k, (run, stop) in enumerate(zip(runs, stops.tolist(), strict=True))
        ]
        quadratic, weights = np.hstack([self.engine.run(p, stream, own) for p, own in parts])
        losses = Losses(quadratic)
        if self.truth is not None:
            losses = Losses.joined([self._losses(plan, stream, own) for plan, own in parts])
        replicates = np.arange(trials) >> stream.replicate_bits
        return Draws(
            WeightedSample(losses, weights / trials, replicates, runs), quadratic, stream, parts
        )

    def _losses(self, plan: TwistPlan, stream: Stream, trials: range) -> Losses:
        assert self.truth is not None
        mean, deviation = (rows[plan.component] for rows in plan.mixture[:2])
        moved = replace(self.truth, model=self.truth.model.twisted(mean, deviation))
        return moved.losses(self.engine, stream, trials)

    def stratified(self, draws: Draws, twists: int, strata: int) -> WeightedSample:
        """Cut the draws of the first `twists` twists into about equal strata of the quadratic.

        The weights in each are scaled to its exact probability. That gains as much as fixing the
        number of draws in each beforehand, and no draw has to be rejected.
        """
        known: dict[float, float] = {}
        for _, own in draws.parts[1 : 1 + twists]:
            values = np.sort(draws.quadratic[own.start : own.stop])
            count = min(strata, len(values) // _LEAST_IN_STRATUM)
            if len(cuts := np.arange(1, count) * len(values) // max(count, 1)):
                edges = (values[cuts - 1] + values[cuts]) / 2
                beyond = survivals(self.approximation.form, self.approximation.dof, edges)
                known |= {e: p for e, p in zip(edges, beyond, strict=True) if not np.isnan(p)}

        # Where twists overlap or the quadratic is flat, strata would be too thin.
        falling, kept, above, mass = sorted(known, reverse=True), [], 0, 0.0
        counts = len(draws.quadratic) - np.searchsorted(np.sort(draws.quadratic), falling, "right")
        for edge, count in zip(falling, counts.tolist(), strict=True):
            if count - above >= _LEAST_IN_STRATUM // 2 and known[edge] > 1.001 * mass:
                kept.append(edge)
                above, mass = count, known[edge]
        if not kept:
            return draws.sample
        masses = np.diff([known[edge] for edge in kept], prepend=0.0)[::-1]
        return draws.sample.stratified(np.searchsorted(kept[::-1], draws.quadratic), masses)
