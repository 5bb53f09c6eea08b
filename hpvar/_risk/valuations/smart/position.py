"""A position whose values are looked up in tables of its fit."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any, Self

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.scenarios import Combine, InBox
from hpvar._compute.inputs.sweeps import Blend, Scatter, Take
from hpvar._compute.resident import Resident
from hpvar._finance.conventions import TRADING_DAYS
from hpvar._finance.factors import Factors
from hpvar._finance.moves import Moves
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.greeks.expansion import FurtherTerms
from hpvar._risk.valuations.base import Losses
from hpvar._risk.valuations.positions import RepricedPosition
from hpvar._risk.valuations.resident import ResidentMoves
from hpvar._risk.valuations.smart.black_box import model_of, modelled
from hpvar._risk.valuations.smart.phases import Phase, Surface
from hpvar._risk.valuations.smart.reduction import Reduction
from hpvar._risk.valuations.smart.scouting import Scouting

_MARGIN = 0.05  # deviations, by which a table outreaches the scenarios


@dataclass(frozen=True, eq=False)
class InterpolatedPosition(RepricedPosition):
    """A position after its scouts.

    Attributes
    ----------
    factors : Factors
        Those that the scenarios move.
    reduction, surface
        The coordinates, and the fit in them.
    tables : list of LookupTable
        One for each phase.
    points, values : ndarray
        The moves that were priced, and their values. If `exact`, a scenario that is one of them
        takes its value from here.
    calls : int
    """

    factors: Factors
    reduction: Reduction
    surface: Surface
    tables: list[LookupTable]
    points: FloatArray
    values: FloatArray
    exact: bool
    noisy: bool
    calls: int

    path_points = Factors([])

    @classmethod
    def of(cls, scouting: Scouting) -> Self:
        """Tabulate what has been found."""
        box, position, surface = scouting.box, scouting.box.position, scouting.surface
        low, high = scouting.places.min(axis=0) - _MARGIN, scouting.places.max(axis=0) + _MARGIN

        def table(phase: Phase) -> LookupTable:
            own = phase.scouts.points
            start = np.maximum(phase.low, np.minimum(low, own.min(axis=0)))
            stop = np.minimum(phase.high, np.maximum(high, own.max(axis=0)))
            return LookupTable.of(phase.fit.function, start, np.maximum(stop, start + _MARGIN))

        return cls(
            **position.terms,
            pricer=position.pricer,
            value=position.value,
            factors=box.factors,
            reduction=scouting.reduction,
            surface=surface,
            tables=list(map(table, surface.phases)),
            points=box.points,
            values=box.values,
            exact=scouting.exact,
            noisy=bool(scouting.noisy),
            calls=box.calls,
        )

    @property
    def cost(self) -> int:
        """Roughly the work of one scenario, in normals drawn."""
        return 64 * (len(self.reduction.slopes) + (1 << len(self.reduction.axes)))

    @property
    def path_cost(self) -> int:
        """Zero: there are no inner paths."""
        return 0

    def _parts(self, engine: Engine, moves: Resident, rows: list[int]) -> tuple[Resident, Resident]:
        """Return what the tables give, and what minor factors add. `rows` are its factors'."""
        reduction, count = self.reduction, moves.shape[1]
        places, minor = engine.empty(len(reduction.axes), count), engine.empty(count)
        for row, axis in zip(places, reduction.axes, strict=True):
            engine.sweep(Combine(row, moves, rows, axis))
        engine.sweep(Combine(minor, moves, rows, reduction.slopes, reduction.curvatures))
        if len(self.tables) == 1:
            return engine.look_up_resident(self.tables[0], places), minor
        found = engine.zeros(count)
        for phase, table in zip(self.surface.phases, self.tables, strict=True):
            if len(inside := engine.select(InBox(places, phase.low, phase.high))):
                own = engine.empty(len(places), len(inside))
                engine.sweep(Take(inside, [*places], [*own]))
                engine.sweep(Scatter(found, inside, engine.look_up_resident(table, own)))
        return found, minor

    def add_losses(self, engine: Engine, moves: ResidentMoves, into: Resident) -> bool:
        """Do so unless the tables multiply a model of the user's, or some prices are kept."""
        rows = moves.factors.rows(self.factors)
        if self.exact or model_of(self) or len(rows) < len(self.factors):
            return False
        found, minor = self._parts(engine, moves.matrix, rows)
        engine.sweep(Blend(found, found, 1.0, minor))
        self._add_values(engine, found, 1.0, into)
        return True

    def unit_values(self, engine: Engine, moves: Moves) -> FloatArray:
        """Look up the value of one unit."""
        matrix = np.ascontiguousarray(moves.of_each(self.factors))
        parts = self._parts(engine, engine.resident(matrix), [*range(len(matrix))])
        found = np.asarray(parts[0]) * modelled(self, moves, engine) + np.asarray(parts[1])
        if self.exact:
            for point, value in zip(self.points, self.values, strict=True):
                found[(point == matrix.T).all(axis=1)] = value
        return np.asarray(found)

    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return the losses on moves of the instrument's factors."""
        return Losses(self.quantity * (self.value - self.unit_values(engine, moves)))

    def _deviations(self, factors: Factors) -> FloatArray:
        """Return about one deviation of each factor over the horizon."""
        market = self.market
        yearly = [
            market._further.deviations.get(f) or market._price_vol.get(f.name, 0.0) for f in factors
        ]
        least = [0.01 if factor.in_logs else 1e-4 for factor in factors]
        return np.asarray(np.maximum(yearly, least) * np.sqrt(self.ageing or 1 / TRADING_DAYS))

    def _further_terms(self, factors: Factors) -> FurtherTerms:
        pairs = np.outer([1, -1], self._deviations(factors))
        with host_engine(work=0) as engine:
            return FurtherTerms.by_differences(partial(self.unit_values, engine), factors, pairs)

    def derivatives(self) -> Derivatives:
        """Difference the fit over one deviation of each price, with no call to the pricer."""
        n = len(self.instrument._assets)
        h = self._deviations(self.moving)[:n]
        pairs, steps = list(combinations(range(n), 2)), np.diag(h)
        both = np.reshape([steps[i] + steps[j] for i, j in pairs], (len(pairs), n))
        with host_engine(work=0) as engine:
            matrix = np.vstack([0 * h, steps, -steps, both]).T
            values = self.unit_values(engine, Moves.of(self.factors.take(range(n)), matrix))
        still, up, down, jointly = np.split(values, [1, n + 1, 2 * n + 1])
        delta, gamma = (up - down) / (2 * h), np.diag((up + down - 2 * still) / h**2)
        for (i, j), value in zip(pairs, jointly, strict=True):
            gamma[i, j] = gamma[j, i] = (value - up[i] - up[j] + still[0]) / (h[i] * h[j])
        theta = (still - self.value) / (self.ageing or np.inf)
        figures = delta[:, np.newaxis], (gamma - np.diag(delta))[..., np.newaxis], theta
        return Derivatives(np.array([self.value]), *figures, np.empty(0), np.empty(0))

    def describe(self) -> dict[str, Any]:
        """Return the facts about the fit that a result records."""
        names = self.reduction.names
        breaks = [f"{b.kind} in {names[b.axis]}" for b in self.surface.breaks]
        fits = [phase.fit.name for phase in self.surface.phases]
        return {
            "position": self.name,
            "calls": self.calls,
            "factors": names,
            "fits": fits,
            "breaks": breaks,
            "noisy": self.noisy,
        }
