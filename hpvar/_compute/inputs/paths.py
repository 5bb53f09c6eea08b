"""A contract as the path kernels of ``include/hpvar/payoffs.h`` see it."""

from dataclasses import dataclass
from enum import auto
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.declarations import CONSTANTS, KernelEnum
from hpvar._compute.inputs.motion import Motion
from hpvar._compute.packing import Fields, columns
from hpvar._compute.sampling.sobol import MAX_DIMENSION
from hpvar._compute.sampling.stream import Generator, Stream
from hpvar._finance.conventions import Average

# Powers of the basket and of the next two ranked prices. One, two or more assets take the first
# 5, 11 or 16 as the features of a rule for exercise.
MONOMIALS = np.array(
    [
        *[(0, 0, 0), (1, 0, 0), (2, 0, 0), (3, 0, 0), (4, 0, 0)],
        *[(0, 1, 0), (0, 2, 0), (1, 1, 0), (0, 3, 0), (2, 1, 0), (1, 2, 0)],
        *[(0, 0, 1), (0, 0, 2), (1, 0, 1), (0, 1, 1), (1, 1, 1)],
    ]
)

AUTOCALL_TERMS = ("coupon", "low_coupon", "coupon_barrier", "call_barrier", "knock_in")


class Payoff(KernelEnum):
    """What happens on a date, and what the columns of `PathPlan.terms` mean."""

    TERMINAL = auto()  # an option on the basket; no terms
    LOOKBACK = auto()  # an option struck at the highest price of the last asset; no terms
    AUTOCALL = auto()  # AUTOCALL_TERMS
    EXERCISE = auto()  # the coefficient of each feature in the value of holding on


class PathScenarios(NamedTuple):
    """What varies between scenarios. Each array has a row for each."""

    origin: FloatArray  # the trial of the stream that is its first path: a multiple of the paths
    rate: FloatArray
    geometric: FloatArray  # the geometric mean of the basket at the start
    spot: FloatArray
    vol: FloatArray
    drift: FloatArray

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict() | {"origin": self.origin.astype(np.int64)}


@dataclass(frozen=True, eq=False)
class PathPlan:
    """What all scenarios share.

    Attributes
    ----------
    loadings : ndarray, shape (assets, factors)
        A square root of the correlations.
    times, terms : ndarray
        The years to each date, and a row of terms for each.
    floor : float
        The least payoff of a terminal option: minus infinity makes it a forward.
    mark : float
        The running maximum so far, or 1 if a note has knocked in.
    exponents : ndarray or None
        Those of the geometric mean. An arithmetic basket that has them pays its own option less
        that on the mean, as a control variate.
    features, level, centres
        The monomials are in ``(price − centre) / level``.
    """

    payoff: Payoff
    average: Average
    weights: FloatArray
    loadings: FloatArray
    times: FloatArray
    motion: Motion
    terms: FloatArray
    sign: float = 1.0
    strike: float = 0.0
    floor: float = 0.0
    mark: float = 0.0
    exponents: FloatArray | None = None
    features: int = 0
    level: float = 1.0
    centres: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def factors(self) -> int:
        """The number of normals in one draw."""
        return int(self.loadings.shape[1])

    @property
    def cost(self) -> int:
        """Roughly the work of one path, in normals drawn."""
        return len(self.times) * (8 * len(self.weights) + int(np.count_nonzero(self.loadings)))

    @property
    def moments(self) -> int:
        """The number of sums that one step of a fit gives."""
        return self.features * (self.features + 3) // 2

    def rows(self, points: int) -> tuple[int, int]:
        """Return the kept and the spare rows of scratch, for so many points of the motion."""
        return 5 + points * self.factors, 2 + max(self.features, 3)

    def stream(self, generator: Generator, seed: int, paths: int, replicates: int = 32) -> Stream:
        """Return a stream whose first Sobol dimensions go to the draws that matter most."""
        order = np.add.outer(np.multiply(self.motion.ranks, self.factors), range(self.factors))
        reordered = generator == "sobol" and 0 < order.size <= MAX_DIMENSION
        return Stream.for_trials(
            generator,
            seed,
            max(order.size, 1),
            paths,
            replicates=replicates,
            order=tuple(order.ravel().tolist()) if reordered else None,
        )

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        own = "payoff", "factors", "features", "sign", "strike", "floor", "mark", "centres"
        arrays = "weights", "times", "exponents", "loadings"
        is_note = self.payoff == Payoff.AUTOCALL
        return {name: getattr(self, name) for name in own + arrays} | {
            "average": CONSTANTS[self.average.upper()],
            "assets": len(self.weights),
            "dates": len(self.times),
            "feature_scale": 1 / self.level,
            "step_count": len(self.motion.steps),
            "steps": columns(self.motion.steps),
            "autocall": dict(zip(AUTOCALL_TERMS, self.terms.T, strict=True)) if is_note else None,
            "rules": self.terms if self.payoff == Payoff.EXERCISE else None,
        }
