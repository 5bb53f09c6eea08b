"""The log returns on the way to a scenario's end, as ``include/hpvar/bridge.h`` draws them.

Time runs from 0, today, to 1, the end of the horizon. Given where the factors end, their path is a
Brownian bridge with the same covariance, scaled by any Student t multiplier of that trial.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.inputs.book import BookPlan, FormulaPlan
from hpvar._compute.inputs.factors import NO_FACTORS, FactorDistribution, scratch_rows
from hpvar._compute.packing import Fields, columns

_STEPS_FOR_EXTREMES = 8  # within a step, one extreme is exact, but several only roughly go together
_MOST_STEPS = 64  # unless the horizon has more days; further times are rounded to a grid


class PathPoint(NamedTuple):
    """A factor's move by a `time` (a `side` of 0), or its lowest (1) or highest (−1) so far."""

    factor: int
    time: float
    side: int


class BridgeExtreme(NamedTuple):
    """The lowest or highest move of one of the bridged assets."""

    asset: int
    stray: int
    side: float
    variance: float


class BridgeStep(NamedTuple):
    """A step from one time to the next, and the `points` that are read from `states` after it.

    `noise` moves the assets. `strays` are standard normals, correlated as the assets are, which
    decide how far each extreme lies beyond the two ends of the step.
    """

    start: float
    stop: float
    noise: FactorDistribution | None
    strays: FactorDistribution | None
    states: IntArray
    points: IntArray

    @property
    def pull(self) -> float:
        """The share of the way to the end that the step takes."""
        return (self.stop - self.start) / (1 - self.start)

    @property
    def spread(self) -> float:
        """The deviation of the step, over that of the whole horizon."""
        return math.sqrt(self.pull * (1 - self.stop))

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return {
            "noise": self.noise or NO_FACTORS,
            "strays": self.strays or NO_FACTORS,
            "pull": self.pull,
            "spread": self.spread,
            "length": self.stop - self.start,
            "point_count": len(self.points),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class BridgedDistribution(FactorDistribution):
    """The moves of the factors, and then those of some `points` on their way.

    The normals of the factors come first, and then each step's `noise` and `strays`.
    """

    points: Sequence[PathPoint]
    assets: IntArray
    extremes: Sequence[BridgeExtreme]
    steps: Sequence[BridgeStep]

    @classmethod
    def of(cls, ends: FactorDistribution, points: Sequence[PathPoint], days: float) -> Self:
        """Add some points to a distribution whose horizon is so many days."""
        assets = np.unique([point.factor for point in points])
        place = {factor: i for i, factor in enumerate(assets.tolist())}
        watched = sorted({(point.factor, point.side) for point in points if point.side})
        straying = {factor: i for i, factor in enumerate(dict(watched))}
        deviations = ends.deviations
        extremes = [
            BridgeExtreme(place[factor], straying[factor], side, deviations[factor] ** 2)
            for factor, side in watched
        ]
        state_of = {(factor, 0): i for factor, i in place.items()}
        state_of |= {each: len(assets) + i for i, each in enumerate(watched)}
        states = np.array([state_of[point.factor, point.side] for point in points])

        times = _rounded(np.array([point.time for point in points]), days)
        watched_until = times[states >= len(assets)].max(initial=0.0)
        grid = np.arange(1, _STEPS_FOR_EXTREMES) / _STEPS_FOR_EXTREMES
        stops = np.union1d(times, grid[grid < watched_until * (len(watched) > 1)]).tolist()
        noise, strays = _centred(ends, assets, np.ones(len(assets))), None
        if rows := list(straying):
            sizes = np.where(deviations[rows] > 0, deviations[rows], 1.0)
            strays = _centred(ends, np.array(rows), sizes)
        steps = [
            BridgeStep(
                start,
                stop,
                noise if start < stop < 1 else None,
                strays if start < stop <= watched_until else None,
                states[times == stop],
                np.flatnonzero(times == stop),
            )
            for start, stop in zip([0.0, *stops], stops, strict=False)
        ]
        same = {each.name: getattr(ends, each.name) for each in fields(FactorDistribution)}
        return cls(**same, points=points, assets=assets, extremes=extremes, steps=steps)

    @cached_property
    def draws(self) -> list[FactorDistribution]:
        """What the steps draw, in order."""
        return [draw for step in self.steps for draw in (step.noise, step.strays) if draw]

    @property
    def extra_dimension(self) -> int:
        """The number of normals that any specific moves take, and then the steps."""
        return super().extra_dimension + sum(draw.dimension for draw in self.draws)

    @cached_property
    def centre(self) -> FloatArray:
        """Where each row of `moves` would be without any noise."""
        return np.append(self.mean, [self.mean[point.factor] * point.time for point in self.points])

    @cached_property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        each_step = len(self.assets) + 4 * len(self.extremes)
        ends = FactorDistribution(self.mean, self.loadings, self.dof, specific=self.specific)
        return sum(draw.cost for draw in (ends, *self.draws)) + len(self.steps) * each_step

    def _coordinates(self) -> Iterator[slice]:
        """Yield the normals of each of the `draws`."""
        first = self._own.stop
        for draw in self.draws:
            yield slice(first, first := first + draw.dimension)

    def twisted(self, mean: FloatArray, deviation: FloatArray) -> Self:
        """Replace each normal z by ``mean + deviation·z``, where there is no reflector."""
        coordinates = self._coordinates()

        def own(draw: FactorDistribution | None) -> FactorDistribution | None:
            return draw and draw.twisted(mean[(k := next(coordinates))], deviation[k])

        steps = [s._replace(noise=own(s.noise), strays=own(s.strays)) for s in self.steps]
        return replace(super().twisted(mean, deviation), steps=steps)

    @property
    def path_loadings(self) -> FloatArray:
        """How each log return within the horizon depends on all the normals."""
        now, coordinates, found = (
            np.zeros((len(self.assets), self.dimension)),
            self._coordinates(),
            [],
        )
        for step in self.steps:
            now *= 1 - step.pull
            now += step.pull * self.loadings_of(self.assets)
            if step.noise:
                now[:, next(coordinates)] = step.spread * step.noise.loadings_of(slice(None))
            if step.strays:
                next(coordinates)
            found.append(now[step.states[step.states < len(self.assets)]])
        return np.vstack(found)

    def moves(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into moves as ``[factor or point, trial]``."""
        from scipy.special import log_ndtr

        ends, scale, coordinates = (
            super().moves(normals),
            self._multiplier(normals),
            self._coordinates(),
        )
        states = np.zeros((len(self.assets) + len(self.extremes), len(normals)))
        now, furthest = np.split(states, [len(self.assets)])
        points = np.empty((len(self.points), len(normals)))
        for step in self.steps:
            before = now.copy()
            now += step.pull * (ends[self.assets] - now)
            if step.noise:
                now += step.spread * scale * step.noise.moves(normals[:, next(coordinates)])
            if step.strays:
                z = step.strays.moves(normals[:, next(coordinates)])
                for row, (asset, stray, side, variance) in zip(
                    furthest, self.extremes, strict=True
                ):
                    a, b = before[asset], now[asset]
                    surprise = -log_ndtr(side * z[stray])
                    own = variance * (step.stop - step.start) * scale**2
                    reach = np.sqrt((b - a) ** 2 + 2 * own * surprise)
                    row[:] = side * np.minimum(side * row, (side * (a + b) - reach) / 2)
            points[step.points] = states[step.states]
        return np.vstack([ends, points])


def _centred(ends: FactorDistribution, rows: IntArray, sizes: FloatArray) -> FactorDistribution:
    """Return moves like some rows of others over their `sizes`, on as few normals as can be."""
    triangle = np.asarray(np.linalg.qr(ends.loadings[rows].T / sizes, mode="r"))
    specific = None if ends.specific is None else ends.specific[rows] / sizes
    return FactorDistribution(np.zeros(len(rows)), triangle.T, specific=specific)


def _rounded(times: FloatArray, days: float) -> FloatArray:
    """Round times to a grid that has every day's close, if they are too many to visit."""
    whole = math.ceil(days)
    grid = whole * math.ceil(_MOST_STEPS / whole)
    return times if len(np.unique(times)) <= grid else np.round(times * grid) / grid


@dataclass(frozen=True)
class BridgePlan(BookPlan):
    """Draws moves and the points on their way, and revalues on both."""

    factors: BridgedDistribution

    kernel = "bridge"

    @property
    def _always_read(self) -> IntArray:
        return np.asarray(self.factors.assets, np.int64)

    @property
    def _draw_rows(self) -> int:
        return max(map(scratch_rows, [None, *self.factors.draws]))

    @property
    def rows(self) -> int:
        """The rows of scratch that a tile needs."""
        bridge = self.factors
        states = len(bridge.assets) + 2 * len(bridge.extremes) + len(bridge.points)
        return super().rows + self._draw_rows + states

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        bridge = self.factors
        return {
            "book": super().fields(),
            "book_rows": super().rows,
            "draw_rows": self._draw_rows,
            "asset_count": len(bridge.assets),
            "extreme_count": len(bridge.extremes),
            "step_count": len(bridge.steps),
            "point_count": len(bridge.points),
            "assets": bridge.assets,
            "extremes": columns(bridge.extremes),
            "steps": [step.fields() for step in bridge.steps],
            "points": {
                "state": np.concatenate([step.states for step in bridge.steps]),
                "point": np.concatenate([step.points for step in bridge.steps]),
            },
        }


def book_plan(factors: FactorDistribution, formulas: FormulaPlan | None) -> BookPlan:
    """Return the plan that draws a distribution, and revalues any formulas on it."""
    if isinstance(factors, BridgedDistribution):
        return BridgePlan(factors, formulas)
    return BookPlan(factors, formulas)
