"""A look in many directions for large losses that a sampler may never reach."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._compute.sampling.stream import Stream
from hpvar._risk.losses.revaluation import Revaluation

_LEAST, _REPEATS = 256, 7
_MOST_NUMBERS = 2**22  # in the directions along the factors, and in those along their paths
_SHARE = 0.01  # of the tail's probability, that lies beyond a probe


class Probes(NamedTuple):
    """Ordinary draws, each moved out to `radius` along its direction, and their losses."""

    loss: Revaluation
    directions: FloatArray
    radius: float
    points: FloatArray
    losses: FloatArray
    seed: int

    @classmethod
    def sent(cls, loss: Revaluation, engine: Engine, probability: float, seed: int) -> Self:
        """Send them both ways along each price and basket, and at random if those are few."""
        model, radius = loss.model, float(-special.ndtri(_SHARE * probability))
        seeds = derived_seeds(seed, Purpose.SCOUTS, [0, 1])
        every = 1 + len(model.mean) * model.dimension // _MOST_NUMBERS  # or every few, of thousands
        baskets = (
            np.repeat(model.loadings_along(block[:: every if i else 1]), 2, 0)
            for i, block in enumerate(loss.valuation.baskets())
        )
        axes = np.vstack([model.loadings_of(slice(None, None, every)), *baskets])
        axes = axes[axes.any(axis=1)]
        shape = max(_LEAST - 2 * len(axes), 0), model.rank
        at_random = np.random.default_rng(seeds[0]).standard_normal(shape)
        at_random = np.pad(at_random, [(0, 0), (0, model.dimension - model.rank)])
        directions = np.vstack([axes, -axes, at_random])
        if len(model.centre) * model.dimension <= _MOST_NUMBERS:
            within = model.path_loadings[model.path_loadings.any(axis=1)]
            directions = np.vstack([directions, within, -within])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        if model.dof is not None:  # most of a deep tail is then the multiplier's doing
            directions[:, model.rank] = slope = radius / np.sqrt(model.dof + 1)
            directions /= np.hypot(1, slope)
        return cls._along(loss, engine, directions, radius, seeds[1])

    @classmethod
    def _along(
        cls, loss: Revaluation, engine: Engine, directions: FloatArray, radius: float, seed: int
    ) -> Self:
        z = np.random.default_rng(seed).standard_normal(directions.shape)
        points = z + (radius - (z * directions).sum(axis=1, keepdims=True)) * directions
        losses = loss.at(engine, Stream.of_points(points.T), 0, seed).on_host().total
        return cls(loss, directions, radius, points, losses, seed)

    def confirm(self, engine: Engine, which: Sequence[int], start: float) -> bool:
        """Tell whether any of some directions leads into a tail as a rule, and not by luck."""
        if not len(which):
            return False
        directions = np.repeat(self.directions[list(which)[:_LEAST]], _REPEATS, axis=0)
        again = self._along(self.loss, engine, directions, self.radius, self.seed ^ 1)
        return bool(((again.losses > start).reshape(-1, _REPEATS).mean(axis=1) > 0.5).any())
