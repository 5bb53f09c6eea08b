"""Multilevel splitting: populations of particles that climb from one threshold of loss to the next.

At each threshold the particles below it leave the population, and join the weighted sample. The
others are cloned to fill their places, and all then take steps that keep the normal distribution
above it. The populations share their thresholds and their step, and are otherwise independent.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpvar._base import progress
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.climb import ClimbPlan
from hpvar._compute.sampling.stream import Stream
from hpvar._risk.losses.base import PreparedLoss
from hpvar._risk.methods.deep_tail.weighted import Tails, WeightedSample
from hpvar._risk.valuations.base import Losses

POPULATIONS = 32
_ACCEPTANCE = 0.35  # the share of proposals to accept, to which the step is tuned
_TUNING = 2.0  # the change in the log of the step, per unit of that share's miss
_LEAST_PROBABILITY = 1e-20


@dataclass
class _Particles:
    """Columns of a pool of points, with their losses, inner paths' gaps and squared lengths.

    Particles of equal loss are ranked by length, so that on a flat loss they spread outwards.
    """

    columns: IntArray
    losses: FloatArray
    gaps: FloatArray
    lengths: FloatArray

    def take(self, which: IntArray) -> "_Particles":
        return _Particles(*(array[which] for array in vars(self).values()))

    def above(self, loss: float, length: float) -> np.typing.NDArray[np.bool_]:
        return np.asarray((self.losses > loss) | ((self.losses == loss) & (self.lengths > length)))


class Splitter:
    """One run. `valuations` counts the losses that it has computed."""

    def __init__(
        self, loss: PreparedLoss, engine: Engine, size: int, moves: int, seed: int
    ) -> None:
        self._loss, self._engine, self._moves = loss, engine, moves
        self._size, self._count = size // POPULATIONS, size // POPULATIONS * POPULATIONS
        self._stream = Stream("random", seed, loss.dimension, replicate_bits=0)
        self._rng, self._step, self._noisy = np.random.default_rng(seed), 1.0, False
        self.valuations = 0
        self.thresholds: list[float] = []
        self._pool = np.zeros((loss.dimension, 1))
        self.particles = self._proposed(np.zeros(self._count, dtype=np.int64), math.inf)

    def points(self, count: int) -> FloatArray:
        """Return the first particles, as ``[particle, coordinate]``."""
        return self._pool[:, self.particles.columns[:count]].T

    def _proposed(self, columns: IntArray, step: float) -> _Particles:
        """Propose a step from some columns. The pool then has those, and then the proposals."""
        first, self.valuations = self.valuations, self.valuations + self._count
        with progress.part("split", 0, 0):
            plan = ClimbPlan(self._pool, columns, first, step)
            rows = self._engine.run(plan, self._stream, range(first, self.valuations))
            self._pool, lengths = rows[:-1].reshape(len(self._pool), -1), rows[-1].copy()
            proposals = np.arange(self._count, 2 * self._count)
            points = Stream.of_points(self._pool, proposals)
            total, gap = self._loss.at(self._engine, points, first, self._stream.seed)
        self._noisy = gap is not None
        return _Particles(proposals, total, np.zeros(len(total)) if gap is None else gap, lengths)

    def run(self, tails: Tails, survival: float, fixed: Sequence[float] | None) -> WeightedSample:
        """Climb through the `fixed` thresholds, or else until the deepest tail is well filled."""
        population = np.arange(self._count) // self._size
        weights, left = np.full(POPULATIONS, 1 / self._count), []
        adaptive = self._adaptive(tails, survival, weights)
        for threshold in adaptive if fixed is None else ((loss, math.inf) for loss in fixed):
            alive = self.particles.above(*threshold)
            if not alive.any():
                break
            self.thresholds.append(threshold[0])
            left.append((self.particles.losses, self.particles.gaps, weights[population] * ~alive))
            weights *= alive.reshape(POPULATIONS, -1).mean(axis=1)
            self.particles = self.particles.take(self._parents(alive))
            self._mix(threshold)
        left.append((self.particles.losses, self.particles.gaps, weights[population]))

        losses, gaps, masses = np.hstack(left)
        kept = masses > 0
        found = Losses(losses[kept], gaps[kept] if self._noisy else None)
        sizes = [np.ones(POPULATIONS, dtype=np.int64)]
        return WeightedSample(found, masses[kept], np.tile(population, len(left))[kept], sizes)

    def _adaptive(
        self, tails: Tails, survival: float, weights: FloatArray
    ) -> Iterator[tuple[float, float]]:
        """Yield thresholds that each leave `survival` of the weight. The caller updates it."""
        least = min(tails.probabilities, default=_LEAST_PROBABILITY)
        while weights.sum() * self._size * survival > least:
            order = np.lexsort((self.particles.lengths, self.particles.losses))
            masses = np.cumsum(weights[order // self._size])
            at = order[np.searchsorted(masses, (1 - survival) * masses[-1])]
            if self.particles.losses[at] > max(tails.thresholds, default=math.inf):
                return
            yield float(self.particles.losses[at]), float(self.particles.lengths[at])

    def _parents(self, alive: np.typing.NDArray[np.bool_]) -> IntArray:
        """Resample each population evenly. One that has died out, and so has no weight, borrows."""
        counts = alive.reshape(POPULATIONS, -1).sum(axis=1, keepdims=True)
        offsets = (np.arange(self._size) + self._rng.random((POPULATIONS, 1))) / self._size
        places = np.cumsum(counts, axis=0) - counts + (offsets * counts).astype(np.int64)
        anywhere = (offsets * counts.sum()).astype(np.int64)
        return np.asarray(np.flatnonzero(alive)[np.where(counts > 0, places, anywhere).ravel()])

    def _mix(self, threshold: tuple[float, float]) -> None:
        for _ in range(self._moves):
            proposed = self._proposed(self.particles.columns, self._step)
            self.particles.columns = np.arange(self._count)
            accepted = np.flatnonzero(proposed.above(*threshold))
            for old, new in zip(
                vars(self.particles).values(), vars(proposed).values(), strict=True
            ):
                old[accepted] = new[accepted]
            tuning = math.exp(_TUNING * (len(accepted) / self._count - _ACCEPTANCE))
            self._step = min(self._step * tuning, 100.0)
