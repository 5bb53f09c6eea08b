"""What is known of one position, as its scouts come in."""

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
from hpvar._risk.valuations.smart.reduction import Reduction

_SHORT_LIST = 8
_LEAST_WEIGHT = 0.05
_SAME = 1e-7  # deviations


class Scouting:
    """A position on some scenarios. After `refit`, `values` and `errors` are those of one unit."""

    def __init__(
        self,
        box: BlackBox,
        reduction: Reduction,
        moves: Moves,
        names: tuple[str, ...],
        engine: Engine,
        *,
        final: bool,
    ) -> None:
        self.box, self.reduction, self._names, self._engine = box, reduction, names, engine
        self.moves, self._final = moves.matrix.T, final
        self.places = reduction.coordinates(self.moves)
        self._minor = reduction.minor(self.moves)
        self._model = modelled(box.position, moves, engine)
        self._doubts = reduction.doubts(self.moves)
        self.noisy: bool | None = None  # until there is a reason to find out
        self.priced = np.zeros(len(moves), dtype=bool)
        self.values, self.errors = np.zeros((2, len(moves)))

    @property
    def dimensions(self) -> int:
        """The number of coordinates."""
        return len(self.reduction.axes)

    @property
    def exact(self) -> bool:
        """Whether a scenario that was priced keeps that price, and not the fit's."""
        return self._final and not self.noisy

    def visit(self, scenario: int) -> None:
        """Price one of the scenarios."""
        self.box.price(self.moves[scenario])
        self.priced |= (self.moves == self.moves[scenario]).all(axis=1)

    def is_near(self, move: FloatArray) -> bool:
        """Tell whether a move is close enough to the scenarios to say anything about them."""
        place = self.reduction.coordinates(move[np.newaxis])
        return bool((np.abs(place.clip(self.places.min(0), self.places.max(0)) - place) < 2).all())

    def farthest(self) -> int:
        """Return the scenario that is farthest from every scout, which at first is an extreme."""
        scouts = self.reduction.coordinates(self.box.points)
        others = scouts if len(scouts) else self.places.mean(axis=0, keepdims=True)
        return int((distances(self.places, others).min(axis=1) - 1e9 * self.priced).argmax())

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
        self.surface = phases.fitted(self.scouts(bearing), names, flat_only=flat_only)
        self.values = self.surface.values(self.places) * self._model + self._minor
        self.errors = self.surface.errors(self.places, bool(self.noisy)) * np.abs(self._model)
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
            return self.farthest()
        here, scouts = self.places[listed], self.reduction.coordinates(self.box.points)
        reach = np.maximum(distances(here, scouts).min(axis=1, keepdims=True), 0.25)
        centred = here - self.places.mean(axis=0)
        correlation = np.atleast_2d(np.corrcoef(self.places.T))
        probabilities = box_probabilities(centred - reach, centred + reach, correlation)
        likely = np.minimum(np.maximum(probabilities, 1 / len(scores)) / tail, 1.0)
        return int(listed[(scores[listed] * np.sqrt(likely)).argmax()])
