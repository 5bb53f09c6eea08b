"""The order in which the points of a Brownian motion are drawn."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.typing import FloatArray


class MotionStep(NamedTuple):
    """Either a visit to the `point` that holds a `date`, or if that is negative a draw.

    A draw sets ``point = left_weight·left + right_weight·right + noise·normals``. Points are slots
    that are used again and again; slot 0 holds the origin.
    """

    point: int
    left: int = 0
    right: int = 0
    left_weight: float = 0.0
    right_weight: float = 0.0
    noise: float = 0.0
    date: int = -1


@dataclass(frozen=True)
class Motion:
    """Steps that visit every date in order.

    Attributes
    ----------
    steps : tuple of MotionStep
    ranks : tuple of int
        For each draw, its place in the order of importance.
    """

    steps: tuple[MotionStep, ...]
    ranks: tuple[int, ...]

    @property
    def points(self) -> int:
        """The number of slots."""
        return 1 + max(step.point for step in self.steps)

    @classmethod
    def forward(cls, times: FloatArray) -> Self:
        """Step from each date to the next. Times ascend, and only zeros may repeat."""
        steps, point = [], 0
        for date, gap in enumerate(np.diff(times, prepend=0.0)):
            if gap > 0:
                steps.append(MotionStep(1, left=point, left_weight=1.0, noise=math.sqrt(gap)))
                point = 1
            steps.append(MotionStep(point, date=date))
        return cls(tuple(steps), tuple(range(len(steps) - len(times))))

    @classmethod
    def bridged(cls, times: FloatArray) -> Self:
        """Draw the end first and then halve, so that the first draws carry most of the variance.

        The halving goes depth first, which needs only log₂(dates) + 3 slots.
        """
        first, last = int(np.count_nonzero(times == 0)), len(times) - 1
        steps, depths = [MotionStep(0, date=date) for date in range(first)], []
        at = [*times.tolist(), 0.0]  # so that date -1, like any before `first`, is the origin
        free = list(range(len(times).bit_length() + 2, 1, -1))

        def fill(low: int, left: int, high: int, right: int, depth: int) -> None:
            """Visit the dates between `low` and `high`, whose points are `left` and `right`."""
            if high - low < 2:
                return
            middle, point = (low + high) // 2, free.pop()
            share = (at[middle] - at[low]) / (at[high] - at[low])
            noise = math.sqrt(share * (at[high] - at[middle]))
            steps.append(MotionStep(point, left, right, 1 - share, share, noise))
            depths.append(depth)
            fill(low, left, middle, point, depth + 1)
            steps.append(MotionStep(point, date=middle))
            fill(middle, point, high, right, depth + 1)
            free.append(point)

        if first <= last:
            steps.append(MotionStep(1, noise=math.sqrt(at[last])))
            depths.append(0)
            fill(first - 1, 0, last, 1, depth=1)
            steps.append(MotionStep(1, date=last))
        return cls(tuple(steps), tuple(np.argsort(np.argsort(depths, kind="stable")).tolist()))
