"""Draws a loss from a mixture of normals, and values the draws that are in doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends import arrays
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.sweeps import Blend
from hpvar._compute.inputs.twist import Mixture, TwistPlan
from hpvar._compute.inputs.weighted import Reweigh, Screen, StratumSums
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._compute.sampling.stream import Generator, Stream
from hpvar._risk.losses.base import QuadraticApproximation
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.deep_tail.strata import LEAST_IN_STRATUM, Miss, Strata
from hpvar._risk.methods.deep_tail.weighted import WeightedSample
from hpvar._risk.valuations.base import ResidentLosses

_REPLICATES, _LEAST_REPLICATES = 128, 4  # in all, and of a component
_PILOT_IN_STRATUM = 32
_DEAR = 8  # times a draw and its quadratic: a valuation that is worth sparing
_SPARE = 2  # times the trials: the draws that a screen chooses from


class Draws(NamedTuple):
    """A weighted sample, its quadratic and strata, and each component's plan and trials."""

    sample: WeightedSample
    quadratic: Resident
    strata: Resident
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

    def _plan(self, mixture: Mixture, component: int, edges: FloatArray) -> TwistPlan:
        return TwistPlan(self.approximation.form, self.approximation.dof, mixture, component, edges)

    def strata(self, mixture: Mixture, most: int, trials: int, seed: int) -> Strata:
        """Cut the draws of each twist into about equal strata, as far as the trials fill them."""

        def pilots() -> Iterator[tuple[FloatArray, int]]:
            (own_seed,) = derived_seeds(seed, Purpose.STRATA, [0])
            for k, share in enumerate(mixture.shares.tolist()):
                if k and (count := min(most, int(share * trials) // LEAST_IN_STRATUM)) > 1:
                    size = 1 << (count * _PILOT_IN_STRATUM).bit_length()
                    stream = Stream.for_trials(
                        "sobol", own_seed, len(mixture.means[0]), size, replicates=1
                    )
                    yield (
                        self.engine.run(self._plan(mixture, k, np.empty(0)), stream, range(size))[
                            0
                        ],
                        count,
                    )

        return Strata.of(self.approximation, pilots())

    def draw(self, mixture: Mixture, trials: int, seed: int, strata: Strata | None = None) -> Draws:
        """Draw so many, and value them all."""
        return self._valued(self._weighed(mixture, trials, seed, strata or Strata.none()))

    def screened(
        self, mixture: Mixture, trials: int, seed: int, strata: Strata, misses: Sequence[Miss]
    ) -> Draws | None:
        """Draw more, and value fewer: mostly those that may be on either side of a tail's start.

        The untwisted draws are all valued, so the bound on the weights holds. It is None if a
        valuation is cheap, or the quadratic too rough a guide.
        """
        plan = self._plan(mixture, 0, strata.edges)
        if self.truth is None or not len(strata.edges) or self.truth.cost < _DEAR * plan.cost:
            return None
        shares = mixture.shares * np.append(1.0, np.full(len(mixture.shares) - 1, _SPARE))
        size = round(shares.sum() * trials)
        size -= size % (1 << (size // _REPLICATES).bit_length() - 1)  # so that replicates are whole
        drawn = self._weighed(mixture._replace(shares=shares / shares.sum()), size, seed, strata)
        engine, sample, untwisted = self.engine, drawn.sample, len(drawn.parts[0][1])
        twisted = sample.weights[untwisted:], drawn.strata[untwisted:]
        _, counts = engine.sweep(StratumSums(*twisted, len(strata.edges) + 1))
        chances = strata.chances(counts, misses)
        if untwisted + counts @ chances > trials:
            return None

        screen = Screen(drawn.strata, chances, untwisted, drawn.stream.replicate_bits)
        kept = engine.select(screen)
        quadratic, own, weights, replicates = arrays.taken(
            engine, kept, drawn.quadratic, drawn.strata, sample.weights, sample.replicates
        )
        engine.sweep(Reweigh(weights, weights, own, chances, untwisted))
        sample = WeightedSample(
            engine, ResidentLosses(quadratic), weights, replicates, sample.sizes
        )
        before = np.append(0, np.cumsum(engine.sweep(screen)[0])).astype(int)
        stops = before[np.cumsum([0, *map(len, sample.sizes)])].tolist()
        parts = [(plan, range(*stops[k : k + 2])) for k, (plan, _) in enumerate(drawn.parts)]
        return self._valued(Draws(sample, quadratic, own, drawn.stream.picking(kept), parts))

    def _weighed(self, mixture: Mixture, trials: int, seed: int, strata: Strata) -> Draws:
        """Give each component whole replicates, in about its share. None is valued yet."""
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
            (self._plan(mixture, k, strata.edges), range(stop - run.sum(), stop))
            for k, (run, stop) in enumerate(zip(runs, stops.tolist(), strict=True))
        ]
        engine = self.engine
        rows = [[*engine.run_resident(plan, stream, own)] for plan, own in parts]
        quadratic, weights, places = arrays.joined(engine, rows)
        engine.sweep(Blend(weights, None, 1 / trials, weights))
        replicates = arrays.numbers(engine, trials, repeats=stream.replicate_size)
        sample = WeightedSample(engine, ResidentLosses(quadratic), weights, replicates, runs)
        return Draws(sample, quadratic, places, stream, parts)

    def twisted(self, plan: TwistPlan) -> Revaluation:
        """Return the true loss, on the draws of one component."""
        assert self.truth is not None
        mean, deviation = (rows[plan.component] for rows in plan.mixture[:2])
        return replace(self.truth, model=self.truth.model.twisted(mean, deviation))

    def _valued(self, draws: Draws) -> Draws:
        if self.truth is None:
            return draws
        found = [
            self.twisted(plan).resident_losses(self.engine, draws.stream, own)
            for plan, own in draws.parts
            if own
        ]
        losses = ResidentLosses.joined(self.engine, found)
        return draws._replace(sample=replace(draws.sample, losses=losses))
