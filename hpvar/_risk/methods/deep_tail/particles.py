"""Multilevel splitting: populations of particles that climb from one threshold of loss to the next.

At each threshold the particles below it leave the population, and join the weighted sample. The
others are cloned to fill their places, and all then take steps that keep the normal distribution
above it. The populations share their thresholds and their step, and are otherwise independent.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpvar._base import progress
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends import arrays
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.climb import ClimbPlan
from hpvar._compute.inputs.particles import Accept, Cull, Level, Parents, Particles
from hpvar._compute.resident import Indexes, Resident
from hpvar._compute.sampling.stream import Stream
from hpvar._risk.losses.base import PreparedLoss
from hpvar._risk.methods.deep_tail.ranking import Ranking
from hpvar._risk.methods.deep_tail.weighted import Tails, WeightedSample
from hpvar._risk.valuations.base import ResidentLosses

POPULATIONS = 32
_ACCEPTANCE = 0.35  # the share of proposals to accept, to which the step is tuned
_TUNING = 2.0  # the change in the log of the step, per unit of that share's miss
_LEAST_PROBABILITY = 1e-20


class Splitter:
    """One run, whose particles stay on the engine. `valuations` counts the losses computed."""

    def __init__(
        self, loss: PreparedLoss, engine: Engine, size: int, moves: int, seed: int
    ) -> None:
        self._loss, self._engine, self._moves = loss, engine, moves
        self._size, self._count = size // POPULATIONS, size // POPULATIONS * POPULATIONS
        self._stream = Stream("random", seed, loss.dimension, replicate_bits=0)
        self._rng, self._step = np.random.default_rng(seed), 1.0
        self._populations = arrays.numbers(engine, self._count, repeats=self._size)
        self._proposals = arrays.numbers(engine, self._count, start=self._count)
        self._weights = np.full(POPULATIONS, 1 / self._count)  # of a particle of each
        self.valuations = 0
        self.thresholds: list[float] = []
        self._pool: Resident = engine.zeros(loss.dimension, 1)
        self._particles = self._proposed(engine.indexes(self._count), math.inf)

    def points(self, count: int) -> FloatArray:
        """Return the first particles, as ``[particle, coordinate]``."""
        points = Stream.of_points(self._pool, self._particles.columns)
        with progress.part("split", 0, 0):
            return self._engine.normals(points, points.picked[:count])

    def _proposed(self, columns: Indexes, step: float) -> Particles:
        """Propose a step from some columns. The pool then has those, and then the proposals."""
        first, self.valuations = self.valuations, self.valuations + self._count
        with progress.part("split", 0, 0):
            plan = ClimbPlan(self._pool, columns, first, step)
            rows = self._engine.run_resident(plan, self._stream, range(first, self.valuations))
            self._pool = rows[:-1].reshape(len(self._pool), -1)
            points = Stream.of_points(self._pool, self._proposals)
            total, gap = self._loss.at(self._engine, points, first, self._stream.seed)
        return Particles(self._proposals, total, rows[-1], gap)

    def run(self, tails: Tails, survival: float, fixed: Sequence[float] | None) -> WeightedSample:
        """Climb through the `fixed` thresholds, or else until the deepest tail is well filled."""
        engine, left = self._engine, []
        adaptive = self._adaptive(tails, survival)
        for level in adaptive if fixed is None else (Level(loss, math.inf) for loss in fixed):
            counts = engine.sweep(self._survivors(level))[0].astype(np.int64)
            if not counts.any():
                break
            self.thresholds.append(level.loss)
            left.append(self._leaving(level))
            self._resample(level, counts)
            self._mix(level)
        left.append(self._leaving(Level(math.inf, math.inf)))

        losses, gaps, populations, weights = arrays.joined(engine, left)
        sizes = [np.ones(POPULATIONS, dtype=np.int64)]
        return WeightedSample(engine, ResidentLosses(losses, gaps), weights, populations, sizes)

    def _survivors(self, level: Level) -> Cull:
        return Cull(self._particles, level, self._populations, POPULATIONS)

    def _resample(self, level: Level, counts: IntArray) -> None:
        """Fill each population again from its `counts` of particles above a level."""
        engine, offsets = self._engine, self._rng.random(POPULATIONS)
        survivors, parents = engine.select(self._survivors(level)), engine.indexes(self._count)
        engine.sweep(Parents(parents, survivors, self._populations, counts, offsets))
        self._particles = Particles(*arrays.taken(engine, parents, *self._particles))
        self._weights *= counts / self._size

    def _leaving(self, level: Level) -> list[arrays.Vector]:
        """Return the losses, gaps, populations and weights of the particles that fail a level."""
        engine, now = self._engine, self._particles
        which = engine.select(Cull(now, level, self._populations, POPULATIONS, self._weights))
        *found, populations = arrays.taken(engine, which, now.losses, now.gaps, self._populations)
        return [*found, populations, *arrays.taken(engine, populations, self._weights)]

    def _adaptive(self, tails: Tails, survival: float) -> Iterator[Level]:
        """Yield levels that each leave `survival` of the weight. The caller climbs to each."""
        least = min(tails.probabilities, default=_LEAST_PROBABILITY)
        while (mass := self._weights.sum() * self._size * survival) > least:
            (weights,) = arrays.taken(self._engine, self._populations, self._weights)
            ranking = Ranking(self._engine, self._particles.losses, weights)
            loss, _, above = ranking.at(mass)
            if loss > max(tails.thresholds, default=math.inf):
                return
            yield Level(loss, ranking.tied(loss, self._particles.lengths).at(mass - above).value)

    def _mix(self, level: Level) -> None:
        for _ in range(self._moves):
            proposed = self._proposed(self._particles.columns, self._step)
            accepted = self._engine.sweep(Accept(self._particles, proposed, level))[0, 0]
            tuning = math.exp(_TUNING * (accepted / self._count - _ACCEPTANCE))
            self._step = min(self._step * tuning, 100.0)
