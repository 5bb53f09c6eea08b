"""The methods that read a weighted sample: importance sampling and splitting.

Their work is in `hpvar._rare`, which is imported late, since SciPy's optimisers are slow to load.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import get_args

import numpy as np

from hpvar import _checks, _resources
from hpvar._backends.base import Demand, Engine
from hpvar._errors import InputError, warn
from hpvar._losses.revaluation import Revaluation
from hpvar._methods.base import Chance, Estimate, Figures, Job, Level, Method
from hpvar._plans.twist import Mixture
from hpvar._rare.weighted import Aim, Weighted
from hpvar._sampling.philox import Purpose, derived_seeds
from hpvar._sampling.stream import Generator

_LOW_EFFECTIVE_SIZE = 50
_LEAST_TRIALS, _PILOT, _ADAPTING = 2**10, 2**14, 2**12
_LEAST_PARTICLES, _PILOT_PARTICLES = 2**12, 2**8
_MISSED = (
    "There are losses in the tail in a direction that the method {!r} has seldom or never visited, "
    "so the figures may be too low: check them with {}."
)


@dataclass(frozen=True)
class Drawn:
    """A weighted sample, the losses that it took, and the least error of one."""

    sample: Weighted
    valuations: int
    least_error: float
    details: dict[str, object]


class Weighing(Method):
    """A method whose one weighted sample serves every level and threshold."""

    @abstractmethod
    def _draw(self, job: Job, engine: Engine, aim: Aim) -> Drawn:
        """Sample the tails that are aimed at."""

    def _check(self, trials: int, confidences: list[float]) -> None:
        if min(confidences, default=1.0) < 0.5:
            raise InputError(
                f"The method {self.name!r} aims at the upper tail, so it needs a confidence of at "
                "least 0.5: for a lower one use 'sobol'."
            )

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[Level]:
        aim = Aim([1 - confidence for confidence in confidences], [])
        return self._read(job, aim, confidences, Weighted.level)

    def _chances(self, job: Job, thresholds: list[float]) -> Estimate[Chance]:
        return self._read(job, Aim([], thresholds), thresholds, Weighted.chance)

    def _read(
        self, job: Job, aim: Aim, at: list[float], read: Callable[[Weighted, float, float], Figures]
    ) -> Estimate[Figures]:
        demand = Demand(job.trials, 8 * job.loss._cost)
        with job.backend._open(demand, job.timings) as engine:
            with job.timings.stage("simulate"):
                drawn = self._draw(job, engine, aim)
            details = drawn.details | engine.describe()
        with job.timings.stage("quantile"):
            figures = [read(drawn.sample, each, drawn.least_error) for each in at]
            size = min(map(drawn.sample.effective_size, drawn.sample.starts(aim)))
        if size < _LOW_EFFECTIVE_SIZE:
            warn(
                f"The effective sample size of the tail is only {size:.0f}, so the figures and "
                "their errors are unreliable: use more trials, or another method."
            )
        facts = engine.name, engine.precision, details, drawn.valuations, job.seed
        return Estimate(figures, *facts, effective_sample_size=size)


@dataclass(frozen=True)
class Importance(Weighing):
    """Settings for importance sampling, by an exponential twist of the delta-gamma form.

    The true loss is evaluated on every draw. If the form proves a poor guide to it, pilot runs
    adapt the draws. See ``docs/deep-tail.md``.

    Parameters
    ----------
    strata : int
        Of the quadratic, for each twist. 1 turns stratification off.
    untwisted : float
        The share of the draws that are not twisted, from 1/32 to 1. It keeps the weights
        under about its inverse.
    adapt : bool
        Whether to check the guide, and adapt if it is poor.
    generator : {"sobol", "random"}

    Examples
    --------
    >>> loss = hv.DeltaGamma([1.0], None, [[1.0]])
    >>> round(hv.var(loss, 1 - 1e-8, hv.Importance(strata=40)).var, 3)
    5.612
    """

    strata: int = 100
    untwisted: float = 1 / 16
    adapt: bool = True
    generator: Generator = "sobol"

    name = "importance"

    def __post_init__(self) -> None:
        object.__setattr__(self, "strata", _checks.integer("strata", self.strata, 1, 1000))
        object.__setattr__(
            self, "untwisted", _checks.within("untwisted", self.untwisted, 1 / 32, 1)
        )
        _checks.flag("adapt", self.adapt)
        _checks.choice("generator", self.generator, get_args(Generator))

    def _usual_trials(self, most: int, confidences: list[float]) -> int:
        return min(most, 2**18)

    def _least_trials(self, confidences: list[float]) -> int:
        return _ADAPTING

    def _check(self, trials: int, confidences: list[float]) -> None:
        super()._check(trials, confidences)
        _checks.integer("trials", trials, _LEAST_TRIALS)

    def _draw(self, job: Job, engine: Engine, aim: Aim) -> Drawn:
        from hpvar._rare import adaptation, twisting
        from hpvar._rare.sampler import Sampler
        from hpvar._rare.scouts import Scouts

        Demand(job.trials, 0).require_host_memory(copies=12)
        prepared, truth = job.prepare(), None
        with job.timings.stage("prepare"):
            guide = job.loss._guide(job.backend._host_threads())
            twists = twisting.twists(guide.form, guide.dof, aim) if self.untwisted < 1 else []
        if guide.model is not None:
            truth = Revaluation(guide.model, job.loss._valuation.sized(job.trials), {})
        n = len(guide.form.linear) + (guide.dof is not None)
        laws = np.array([(np.zeros(n), np.ones(n)), *(twist[:2] for twist in twists)])
        shares = np.array(
            [self.untwisted, *[(1 - self.untwisted) / max(len(twists), 1)] * len(twists)]
        )
        mixture = Mixture(laws[:, 0], laws[:, 1], shares / shares.sum())
        sampler, adapted = Sampler(guide, truth, engine, self.generator), False

        checked = self.adapt and truth is not None
        draws = sampler.draw(mixture, min(job.trials, _PILOT) if checked else job.trials, job.seed)
        if checked and truth is not None:
            start, probability = adaptation.deepest(draws.sample, aim)
            scouts = Scouts.sent(truth, engine, probability, job.seed)
            lost = adaptation.missed(scouts, mixture, start, probability)
            adapted = bool(lost) or not adaptation.is_efficient(draws.sample, aim, len(shares))
            if adapted:
                size = min(job.trials, _ADAPTING)
                mixture = adaptation.adapted(sampler, mixture, scouts, lost, aim, size, job.seed)
            if adapted or job.trials > _PILOT:
                draws = sampler.draw(mixture, job.trials, job.seed)
            if adapted:
                start, probability = adaptation.deepest(draws.sample, aim)
                if scouts.confirm(
                    engine, adaptation.missed(scouts, mixture, start, probability), start
                ):
                    warn(_MISSED.format(self.name, "the method 'splitting'"))
        sample = sampler.stratified(draws, 0 if adapted else len(twists), self.strata)
        strata = 1 if sample.strata is None else int(sample.strata.max()) + 1
        facts = {"components": len(mixture.shares), "strata": strata, "adapted": adapted}
        details = prepared.describe() | facts
        return Drawn(sample, job.trials, prepared.least_error(engine.precision), details)


@dataclass(frozen=True)
class Splitting(Weighing):
    """Settings for multilevel splitting, which needs no Greeks. See ``docs/deep-tail.md``.

    Parameters
    ----------
    particles : int, optional
        At least 512. By default, as many as make about `trials` valuations, and at least 4,096.
    survival : float
        The share of the particles that pass each level, from 0.05 to 0.9.
    moves : int
        The steps that each particle takes after a level. The size of a step tunes itself.
    levels : sequence of float, optional
        Ascending losses to use as the levels, in place of those that `survival` would find.

    Examples
    --------
    >>> loss = hv.DeltaGamma([1.0], None, [[1.0]])
    >>> round(hv.var(loss, 1 - 1e-8, hv.Splitting(particles=8192)).var, 1)
    5.6
    """

    particles: int | None = None
    survival: float = 0.5
    moves: int = 3
    levels: Sequence[float] | None = None

    name = "splitting"

    def __post_init__(self) -> None:
        if self.particles is not None:
            object.__setattr__(self, "particles", _checks.integer("particles", self.particles, 512))
        object.__setattr__(self, "survival", _checks.within("survival", self.survival, 0.05, 0.9))
        object.__setattr__(self, "moves", _checks.integer("moves", self.moves, 1, 1000))
        if self.levels is not None:
            levels = tuple(_checks.numbers("levels", self.levels))
            if any(low >= high for low, high in pairwise(levels)):
                raise InputError("levels must ascend: sort them, and remove any repeats.")
            object.__setattr__(self, "levels", levels)

    def _least_trials(self, confidences: list[float]) -> int:
        if self.particles is not None:
            raise InputError("A tolerance sets the number of particles itself: leave that out.")
        return _LEAST_PARTICLES * self._work([1 - confidence for confidence in confidences])

    def _work(self, probabilities: list[float]) -> int:
        """Return the valuations of one particle. Without a probability, it is a first guess."""
        adaptive = math.log(min(probabilities, default=1e-5), self.survival)
        return 1 + self.moves * (
            len(self.levels) if self.levels else max(math.ceil(adaptive) - 1, 0)
        )

    def _draw(self, job: Job, engine: Engine, aim: Aim) -> Drawn:
        from hpvar._rare import adaptation
        from hpvar._rare.particles import Splitter
        from hpvar._rare.scouts import Scouts

        loss, work, spent = job.prepare(), self._work(aim.probabilities), 0
        if aim.thresholds and not (self.levels or self.particles):
            (seed,) = derived_seeds(job.seed, Purpose.PILOTS, [0])
            pilot = Splitter(loss, engine, _PILOT_PARTICLES, self.moves, seed)
            pilot.run(aim, self.survival, None)
            work, spent = pilot.valuations // _PILOT_PARTICLES, pilot.valuations
        size = self.particles or max((job.trials - spent) // work, _LEAST_PARTICLES)
        memory = 8 * size * (4 * loss.dimension + 8 * work // self.moves + 20)
        _resources.require_memory(memory, f"Keeping {size:,} particles", "use fewer")
        splitter = Splitter(loss, engine, size, self.moves, job.seed)
        sample = splitter.run(aim, self.survival, self.levels)
        if isinstance(loss, Revaluation):
            start, probability = adaptation.deepest(sample, aim)
            scouts = Scouts.sent(loss, engine, probability, job.seed)
            found = np.flatnonzero(scouts.losses > start)
            reached = (splitter.particles.points[:4096] @ scouts.directions[found].T).max(axis=0)
            if scouts.confirm(engine, found[reached < scouts.radius - 2.5].tolist(), start):
                warn(_MISSED.format(self.name, "the method 'importance'"))
        details = loss.describe() | {"particles": size, "levels": splitter.levels}
        return Drawn(
            sample, spent + splitter.valuations, loss.least_error(engine.precision), details
        )
