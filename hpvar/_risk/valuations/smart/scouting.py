"""What is known of one position, as its scouts come in."""

from collections import deque
from typing import NamedTuple

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.moves import Moves
from hpvar._risk.normal_probability import box_probabilities
from hpvar._risk.valuations.smart import phases
from hpvar._risk.valuations.smart.black_box import BlackBox, modelled
from hpvar._risk.valuations.smart.cauchy import distances
from hpvar._risk.valuations.smart.interpolators import Scouts
from hpvar._risk.valuations.smart.pilot import Pilot, deviation, directions
from hpvar._risk.valuations.smart.reduction import Reduction

_SHORT_LIST = 8
_LEAST_WEIGHT = 0.05
_SAME = 1e-7  # deviations
_NARROWEST = 100 * _SAME  # a gap that is not halved again
_OUTERMOST = 0.9  # of the farthest move in a direction, which a scout has to reach
_CHECKS = 4  # the last scouts, whose misses test the errors that were claimed for them
_STRAIGHT = 1e-9  # of the largest value
_LEAST_HIDDEN = 1e-4  # of the range of the values, where a stretch of them is flat


class Jump(NamedTuple):
    """A jump, with what one unit would gain across it in each scenario, and the chance of that."""

    gap: phases.Break
    changes: FloatArray
    shares: FloatArray


class Scouting:
    """A position on some scenarios. After `refit`, `values` and `errors` are those of one unit.

    On scenarios that are final, those errors include the side of a jump that each one is on. Others
    only stand for the call's own, which will fall inside any gap, and so there are `jumps` instead.
    """

    def __init__(
        self,
        box: BlackBox,
        reduction: Reduction,
        pilot: Pilot,
        names: tuple[str, ...],
        engine: Engine,
    ) -> None:
        self.box, self.reduction, self._names, self._engine = box, reduction, names, engine
        moves, self.quantity = pilot.moves.restricted(box.factors), box.position.quantity
        self.moves, self._weights, self._final = moves.matrix.T, pilot.weights, pilot.final
        self.places = reduction.coordinates(self.moves)
        self._minor = reduction.minor(self.moves)
        self._model = modelled(box.position, moves, engine)
        self._doubts = reduction.doubts(self.moves)
        self.noisy: bool | None = None  # until there is a reason to find out
        self.priced = np.zeros(len(moves), dtype=bool)
        self.values, self.errors, self._bearing = np.zeros((3, len(moves)))
        self.surface = phases.Surface([], [])
        self.jumps: list[Jump] = []
        self._surprises = deque[float](maxlen=_CHECKS)

    @property
    def dimensions(self) -> int:
        """The number of coordinates."""
        return len(self.reduction.axes)

    @property
    def exact(self) -> bool:
        """Whether a scenario that was priced keeps that price, and not the fit's."""
        return self._final and not self.noisy

    @property
    def is_flat(self) -> bool:
        """Whether every scout has found the same value."""
        return not np.ptp(self.box.values)

    @property
    def is_payoff(self) -> bool:
        """Whether each phase is flat or straight in the prices, as a contract is when it expires.

        Time rounds off a strike or a range, so that it shows from afar. Here nothing would.
        """
        points, values = self.box.points, self.box.values
        terms = np.column_stack([np.ones(len(points)), np.expm1(points)])
        places, tested = self.reduction.coordinates(points), self.is_flat
        for phase in self.surface.phases:
            if (own := phase.holds(places)).sum() > terms.shape[1]:
                line = terms[own] @ np.linalg.lstsq(terms[own], values[own])[0]
                if np.abs(line - values[own]).max() > _STRAIGHT * np.abs(values).max():
                    return False
                tested = True
        return tested

    def fit(self, moves: FloatArray) -> FloatArray:
        """Return the fitted values of one unit, on any moves as ``[point, factor]``."""
        model = modelled(self.box.position, Moves.of(self.box.factors, moves.T), self._engine)
        ratios = self.surface.values(self.reduction.coordinates(moves))
        return np.asarray(ratios * model + self.reduction.minor(moves))

    def visit(self, scenario: int) -> None:
        """Price one of the scenarios, which also checks the fit that was made without it."""
        miss = abs(self.box.price(self.moves[scenario]) - self.values[scenario])
        claimed = 2 * self.errors[scenario] + sum(abs(j.changes[scenario]) for j in self.jumps)
        weight = min(self._bearing[scenario] * self._weights[scenario], 1.0)
        self._surprises.append(weight * max(miss - claimed, 0.0))
        self.priced |= (self.moves == self.moves[scenario]).all(axis=1)

    def bisect(self, jump: Jump) -> bool:
        """Price the middle of a jump's gap, unless that is too narrow to tell anything."""
        axis, low, high = jump.gap[:3]
        near, calls = np.flatnonzero(jump.shares), self.box.calls
        if high - low > _NARROWEST:
            # Each scout starts from another scenario, so that a jump which runs aslant shows it.
            start, across = near[calls % len(near)], np.linalg.pinv(self.reduction.axes)[:, axis]
            self.box.price(
                self.moves[start] + ((low + high) / 2 - self.places[start, axis]) * across
            )
            self._surprises.append(0.0)  # either side's value was to be expected
        return self.box.calls > calls

    def surprise(self) -> float:
        """Return by how much the last scouts missed the fit, beyond twice their errors."""
        return float(np.hypot.reduce([0.0, *self._surprises]) / np.sqrt(_CHECKS))

    def widest(self) -> float:
        """Return the most probability that any one scout stands for."""
        nearest = self._distances().argmin(axis=1)
        return float(np.bincount(nearest, self._weights * ~self.priced).max() / len(nearest))

    def hidden(self) -> float:
        """Return an allowance for a payoff between equal scouts, which miss each other by nothing.

        If all are equal, nothing shows its size: it is taken as the position's value, or else as 1.
        """
        values = self.box.values
        if self.is_flat:
            return (max(abs(values[0]), abs(self.box.position.value)) or 1.0) * self.widest()
        flat = any(not np.ptp(phase.scouts.values) for phase in self.surface.phases)
        return _LEAST_HIDDEN * float(np.ptp(values)) if flat and not self.priced.all() else 0.0

    def is_near(self, move: FloatArray) -> bool:
        """Tell whether a move is close enough to the scenarios to say anything about them."""
        place = self.reduction.coordinates(move[np.newaxis])
        return bool((np.abs(place.clip(self.places.min(0), self.places.max(0)) - place) < 2).all())

    def _distances(self) -> FloatArray:
        """Return how far each scenario is from each scout, or from the centre if there is none."""
        scouts = self.reduction.coordinates(self.box.points)
        others = scouts if len(scouts) else self.places.mean(axis=0, keepdims=True)
        return distances(self.places, others)

    def farthest(self) -> int:
        """Return the scenario that is farthest from every scout, which at first is an extreme."""
        return int((self._distances().min(axis=1) - 1e9 * self.priced).argmax())

    def check_extremes(self, calls: int) -> bool:
        """Try the fit at the far end of each direction that has no scout, within so many calls.

        A strike on a basket or a spread lies where no one factor's extreme would show it. A price
        becomes a scout only if the fit misses it by a deviation of the value: a smaller miss is too
        rare to matter there, and would bend the fit elsewhere. Tell whether any did.
        """
        box, scouts = self.box, len(self.box.values)
        spread = deviation(self.values, self._weights)
        for axis in directions(self.moves.T, [range(self.moves.shape[1])]):
            for way in (-axis, axis):
                end = (self.moves @ way).argmax()
                move = self.moves[end]
                if box.calls < calls and (box.points @ way).max() < _OUTERMOST * (move @ way):
                    value = box.price(move, keep=False)
                    if abs(value - self.values[end]) > spread:
                        box.keep(move, value)
        return len(box.values) > scouts

    def unexplored(self) -> int:
        """Return the scenario amid the gap between scouts whose probability times width is most."""
        density = np.exp(-np.square(self.places - self.places.mean(axis=0)).sum(axis=1) / 2)
        return int((self._distances().min(axis=1) ** 2 * density - 1e9 * self.priced).argmax())

    def scouts(self, bearing: FloatArray) -> Scouts:
        """Return the calls so far as values to fit, with those at one place averaged."""
        moves = self.box.points
        model = modelled(
            self.box.position, Moves.of(self.box.factors, self.box.points.T), self._engine
        )
        usable = np.abs(model) > 1e-9 * np.abs(self._model).max()
        if (lost := np.abs(self.box.values[~usable])).sum() > 1e-3 * np.ptp(self.box.values):
            raise InputError(
                f"The model of position {self.box.position.name!r} is zero where its price is "
                f"{lost.max():.6g}, so their ratio cannot be interpolated: give a model that is "
                "zero only where the price is, or none."
            )
        if not usable.any():
            return Scouts(np.zeros((1, self.dimensions)), np.ones(1), np.ones(1))
        values = (self.box.values - self.reduction.minor(moves))[usable] / model[usable]
        places = self.reduction.coordinates(moves[usable])
        _, first, which = np.unique(
            np.round(places / _SAME), axis=0, return_index=True, return_inverse=True
        )
        counts = np.bincount(which.ravel())
        nearest = distances(places[first], self.places).argmin(axis=1)
        weights = np.clip(bearing[nearest], _LEAST_WEIGHT, 1.0) * np.abs(model[usable][first])
        return Scouts(
            places[first], np.bincount(which.ravel(), values) / counts, weights / weights.max()
        )

    def refit(self, bearing: FloatArray, *, flat_only: bool = False) -> None:
        """Fit the scouts, with most care for the scenarios of the greatest `bearing`."""
        names = ("chebyshev",) if self.noisy else self._names
        known = [] if self._final else self.surface.breaks
        self.surface = phases.fitted(self.scouts(bearing), names, known, flat_only=flat_only)
        self.values = self.surface.values(self.places) * self._model + self._minor
        self._bearing, self.jumps, by_scenario = bearing, [], []
        for gap in self.surface.breaks:
            if gap.is_kink or self._final:
                by_scenario.append(gap)
            else:
                changes, shares = gap.crossings(self.places)
                self.jumps.append(Jump(gap, changes * self._model, shares))
        errors = self.surface.errors(self.places, bool(self.noisy), by_scenario)
        self.errors = errors * np.abs(self._model)
        if self.reduction.slopes.any() or len(self.reduction.axes) < self.moves.shape[1]:
            self.errors = np.hypot(self.errors, np.hypot(self._unseen(), self._doubts))
        if self.exact:
            for scenario in np.flatnonzero(self.priced):
                self.values[scenario] = self.box.known(self.moves[scenario])
                self.errors[scenario] = 0.0

    def _unseen(self) -> float:
        """Return the error from the factors that are left to Greeks, which no fit can remove."""
        return float(np.median(np.abs(np.concatenate([p.fit.misses for p in self.surface.phases]))))

    def looks_noisy(self) -> bool:
        """Tell whether the misses are those of noise: no interpolation beats a smoothing fit."""
        phase = max(self.surface.phases, key=lambda phase: len(phase.scouts.values))
        values, miss = phase.scouts.values, np.median(np.abs(phase.fit.misses))
        return len(values) >= phase.fit.terms + 2 and miss > 1e-3 * np.ptp(values)

    def test_for_noise(self) -> None:
        """Price a scout again, and see whether the answer is the same."""
        self.noisy = bool(self.box.values[-1] != self.box.price(self.box.points[-1], again=True))

    def most_useful(self, bearing: FloatArray, tail: float) -> int:
        """Return the scenario whose error matters most, given the probability of the thinnest tail.

        A scout serves the region as far as the next one. That must not be much less likely than the
        tail, by the normal distribution of the scenarios or else by their own count.
        """
        scores = np.where(self.priced, -1.0, self.errors * bearing)
        listed = np.argsort(-scores)[:_SHORT_LIST]
        if scores[listed[0]] <= 0:
            return self.unexplored()
        here, scouts = self.places[listed], self.reduction.coordinates(self.box.points)
        reach = np.maximum(distances(here, scouts).min(axis=1, keepdims=True), 0.25)
        centred = here - self.places.mean(axis=0)
        correlation = np.atleast_2d(np.corrcoef(self.places.T))
        probabilities = box_probabilities(centred - reach, centred + reach, correlation)
        likely = np.minimum(np.maximum(probabilities, 1 / len(scores)) / tail, 1.0)
        return int(listed[(scores[listed] * np.sqrt(likely)).argmax()])
