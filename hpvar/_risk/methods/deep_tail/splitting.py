"""Multilevel splitting. Its parts are imported late, since SciPy's optimisers are slow to load."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._compute.backends.base import Engine
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.base import Job
from hpvar._risk.methods.deep_tail.base import DeepTailMethod, TailSample
from hpvar._risk.methods.deep_tail.weighted import Tails

_UNVISITED = 2.5  # deviations short of a probe: if no particle got further, they missed its way
_LEAST_PARTICLES, _PILOT_PARTICLES = 2**12, 2**8


@public
@dataclass(frozen=True)
class Splitting(DeepTailMethod):
    """Settings for multilevel splitting, which needs no Greeks. See ``docs/deep-tail.md``.

    Parameters
    ----------
    particles : int, optional
        At least 512. By default, as many as make about `trials` valuations, and at least 4,096.
    survival : float
        The share of the particles that pass each threshold, from 0.05 to 0.9.
    moves : int
        The steps that each particle takes after a threshold. The size of a step tunes itself.
    thresholds : sequence of float, optional
        Ascending losses to climb through, in place of those that `survival` would find.

    Examples
    --------
    >>> loss = hv.DeltaGamma([1.0], None, [[1.0]])
    >>> round(hv.var(loss, 1 - 1e-8, hv.Splitting(particles=8192)).var, 1)
    5.6
    """

    particles: int | None = None
    survival: float = 0.5
    moves: int = 3
    thresholds: Sequence[float] | None = None

    name = "splitting"

    def __post_init__(self) -> None:
        if self.particles is not None:
            object.__setattr__(self, "particles", checks.integer("particles", self.particles, 512))
        object.__setattr__(self, "survival", checks.within("survival", self.survival, 0.05, 0.9))
        object.__setattr__(self, "moves", checks.integer("moves", self.moves, 1, 1000))
        if self.thresholds is not None:
            thresholds = tuple(checks.numbers("thresholds", self.thresholds))
            if any(low >= high for low, high in pairwise(thresholds)):
                raise InputError("thresholds must ascend: sort them, and remove any repeats.")
            object.__setattr__(self, "thresholds", thresholds)

    def _least_trials(self, confidences: list[float]) -> int:
        if self.particles is not None:
            raise InputError("A tolerance sets the number of particles itself: leave that out.")
        return _LEAST_PARTICLES * self._work([1 - confidence for confidence in confidences])

    def _work(self, probabilities: list[float]) -> int:
        """Return the valuations of one particle. Without a probability, it is a first guess."""
        adaptive = math.log(min(probabilities, default=1e-5), self.survival)
        return 1 + self.moves * (
            len(self.thresholds) if self.thresholds else max(math.ceil(adaptive) - 1, 0)
        )

    def _draw(self, job: Job, engine: Engine, tails: Tails) -> TailSample:
        from hpvar._risk.methods.deep_tail import adaptation
        from hpvar._risk.methods.deep_tail.particles import Splitter
        from hpvar._risk.methods.deep_tail.probes import Probes

        loss, work, spent = job.prepare(), self._work(tails.probabilities), 0
        if tails.thresholds and not (self.thresholds or self.particles):
            (seed,) = derived_seeds(job.seed, Purpose.PILOTS, [0])
            pilot = Splitter(loss, engine, _PILOT_PARTICLES, self.moves, seed)
            pilot.run(tails, self.survival, None)
            work, spent = pilot.valuations // _PILOT_PARTICLES, pilot.valuations
        size = self.particles or max((job.trials - spent) // work, _LEAST_PARTICLES)
        memory = 8 * size * (4 * loss.dimension + 8 * work // self.moves + 20)
        engine.require_room(memory, f"Keeping {size:,} particles", "use fewer")
        splitter = Splitter(loss, engine, size, self.moves, job.seed)
        sample = splitter.run(tails, self.survival, self.thresholds)
        if isinstance(loss, Revaluation):
            start, probability = adaptation.deepest(sample, tails)
            probes = Probes.sent(loss, engine, probability, job.seed)
            found = np.flatnonzero(probes.losses > start)
            reached = (splitter.points(4096) @ probes.directions[found].T).max(axis=0)
            if probes.confirm(engine, found[reached < probes.radius - _UNVISITED].tolist(), start):
                self._warn_of_missed_losses("importance")
        details = loss.describe() | {"particles": size, "thresholds": splitter.thresholds}
        return TailSample(
            sample, spent + splitter.valuations, loss.least_error(engine.precision), details
        )
