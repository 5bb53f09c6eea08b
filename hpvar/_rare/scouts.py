"""A look in many directions for large losses that a sampler may never reach."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from hpvar._backends.base import Engine
from hpvar._losses.revaluation import Revaluation
from hpvar._sampling.philox import Purpose, derived_seeds
from hpvar._typing import FloatArray

_LEAST = 256
_SHARE = 0.01  # of the tail's probability, that lies beyond a scout


class Scouts(NamedTuple):
    """Ordinary draws, each moved out to `radius` along its direction, and their losses."""

    directions: FloatArray
    radius: float
    points: FloatArray
    losses: FloatArray

    @classmethod
    def sent(cls, loss: Revaluation, engine: Engine, probability: float, seed: int) -> Self:
        """Send them both ways along each asset, and at random if there are few assets."""
        model, (own_seed,) = loss.model, derived_seeds(seed, Purpose.SCOUTS, [0])
        rng, radius = np.random.default_rng(own_seed), -special.ndtri(_SHARE * probability)
        axes = model.reflected[model.loadings.any(axis=1)]
        extra = rng.standard_normal((max(_LEAST - 2 * len(axes), 0), model.rank))
        directions = np.vstack([axes, -axes, extra])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        if model.dof is not None:  # most of a deep tail is then the multiplier's doing
            slope = np.full(len(directions), radius / np.sqrt(model.dof + 1))
            directions = np.column_stack([directions, slope]) / np.hypot(1, slope[0])
        z = rng.standard_normal(directions.shape)
        points = z + (radius - (z * directions).sum(axis=1, keepdims=True)) * directions
        return cls(directions, float(radius), points, loss.at(engine, points, 0, own_seed).total)
