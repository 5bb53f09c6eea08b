"""Functions that kernels look up: a piecewise cubic, and a table of evenly spaced values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.packing import Fields

_NODES = (1025, 97, 25)  # on each axis, in one, two and three dimensions
_LAGRANGE = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))


class Curve(NamedTuple):
    """A piecewise cubic, as `scipy.interpolate.PPoly` holds one."""

    knots: FloatArray
    coefficients: FloatArray

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict() | {"intervals": len(self.knots) - 1}


@dataclass(frozen=True, eq=False)
class LookupTable:
    """Values at nodes from `low` to `high`, which are as many on each of one to three axes."""

    low: FloatArray
    high: FloatArray
    values: FloatArray

    @classmethod
    def of(
        cls, function: Callable[[FloatArray], FloatArray], low: FloatArray, high: FloatArray
    ) -> Self:
        """Tabulate a function of points as ``[point, axis]``."""
        axes = np.linspace(low, high, _NODES[len(low) - 1]).T
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        return cls(low, high, function(nodes.reshape(-1, len(low))).reshape(nodes.shape[:-1]))

    @property
    def _densities(self) -> FloatArray:
        return np.asarray((len(self.values) - 1) / (self.high - self.low))

    def at(self, x: FloatArray) -> FloatArray:
        """Look up points as ``[axis, point]``: by cubics inside, and by straight lines beyond."""
        size = len(self.values)
        place = (x - self.low[:, np.newaxis]) * self._densities[:, np.newaxis]
        inside = np.clip(place, 0, size - 1)
        first = np.clip(inside - 1, 0, size - 4).astype(np.intp)
        weights = (inside - first)[..., np.newaxis] ** np.arange(4) @ _LAGRANGE
        weights += np.minimum(place, 0)[..., np.newaxis] * [-1, 1, 0, 0]
        weights += np.maximum(place - inside, 0)[..., np.newaxis] * [0, 0, -1, 1]
        found = np.zeros(x.shape[1])
        for offsets in np.ndindex(*[4] * len(x)):
            weight = np.prod([w[:, k] for w, k in zip(weights, offsets, strict=True)], axis=0)
            found += weight * self.values[tuple(first + np.array(offsets)[:, np.newaxis])]
        return found

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return {
            "axes": len(self.low),
            "size": len(self.values),
            "lows": self.low,
            "densities": self._densities,
            "values": self.values,
        }
