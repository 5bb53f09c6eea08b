"""A loss that is simulated by drawing moves, and then valuing them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.typing import IntArray, Precision
from hpvar._compute.backends.base import Demand, Engine, Sample
from hpvar._compute.backends.batches import chunks, cut
from hpvar._compute.inputs.bridge import book_plan
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.moves import Moves
from hpvar._risk.losses.base import PreparedLoss
from hpvar._risk.valuations import budget
from hpvar._risk.valuations.base import Losses, ResidentLosses, Split, Valuation
from hpvar._risk.valuations.resident import ResidentMoves

_NUMBERS_PER_CHUNK, _WORK_PER_CHUNK = 2**22, 2**32
_COPIES = 4  # of the losses, while their chunks are joined


@dataclass(frozen=True, eq=False)
class Revaluation(PreparedLoss):
    """A model of the moves, and their valuation."""

    model: FactorDistribution
    valuation: Valuation
    facts: Mapping[str, object]

    @property
    def dimension(self) -> int:
        """The number of normals in a trial."""
        return self.model.dimension

    @property
    def extra_dimension(self) -> int:
        """How many of them draw specific moves and the path within the horizon."""
        return self.model.extra_dimension

    @property
    def dof(self) -> float | None:
        """The degrees of freedom of Student t factors."""
        return self.model.dof

    @property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return self.model.cost + self.valuation.cost

    @property
    def magnitude(self) -> float:
        """The size of the terms that the kernel rounds."""
        return self.valuation.magnitude(self.model.deviations)

    def least_error(self, precision: Precision) -> float:
        """Return the error of rounding, and that of the valuation."""
        return math.hypot(super().least_error(precision), self.valuation.shared_error)

    def sized(self, trials: int) -> Self:
        """Settle the number of inner paths."""
        return replace(self, valuation=self.valuation.sized(trials))

    def describe(self) -> dict[str, object]:
        """Return the facts about the loss that a result records."""
        rank = self.model.rank if self.model.loadings.any() else 0
        rank = rank if self.model.specific is None else len(self.model.mean)
        size = {"factors": len(self.model.mean), "rank": rank}
        return {**self.facts, **size, **self.valuation.describe()}

    def scenarios(
        self, engine: Engine, stream: Stream, trials: range, most: int
    ) -> Iterator[Moves]:
        """Yield the moves of a range of trials, in chunks of at most `most`."""
        for chunk in chunks(trials, min(chunk_size(self.valuation), most)):
            yield self.moves(engine, stream, chunk)

    def moves(self, engine: Engine, stream: Stream, trials: range) -> Moves:
        """Return the moves of a range of trials."""
        drawn = engine.moves(self.model, stream, trials)
        return self._numbered(drawn, stream, trials).on_host()

    def _drawn(self, engine: Engine, stream: Stream, trials: range) -> Resident:
        return engine.run_resident(book_plan(self.model, None), stream, trials)

    def _numbered(self, matrix: Resident, stream: Stream, trials: range) -> ResidentMoves:
        # A picked trial keeps its inner paths.
        numbers = stream.picks.trials[trials.start : trials.stop] if stream.picks else trials
        return ResidentMoves(self.valuation.drawn, matrix, numbers, stream.seed)

    def split_size(self, by: str, only: IntArray | None) -> int:
        """Return the trials to `split` at once."""
        if found := self.valuation.fused_split(self.model, by, only):
            return budget.power_of_two(4 * _NUMBERS_PER_CHUNK / found[1].rows, 2**6, 2**20)
        return chunk_size(self.valuation, self.valuation.parts(by))

    def split(
        self, engine: Engine, stream: Stream, trials: range, by: str, only: IntArray | None = None
    ) -> Split:
        """Simulate the parts of the loss, or `only` some and then the sum of any others."""
        if found := self.valuation.fused_split(self.model, by, only):
            return found[0], engine.run(book_plan(self.model, found[1]), stream, trials)
        names, parts = self.valuation.split(engine, self.moves(engine, stream, trials), by)
        if only is None:
            return names, parts
        return [names[i] for i in only], np.vstack(
            [parts[only], parts.sum(axis=0) - parts[only].sum(axis=0)]
        )

    def sample(self, engine: Engine, stream: Stream, trials: range) -> Sample:
        """Simulate a range of trials."""
        if plan := self.valuation.fused(self.model):
            return engine.book_losses(self.model, plan, stream, trials)
        if engine.has_room(8 * _COPIES * len(trials)):
            return self.resident_losses(engine, stream, trials).as_sample(engine)
        return self.losses(engine, stream, trials).as_sample()

    def losses(self, engine: Engine, stream: Stream, trials: range) -> Losses:
        """Simulate a range of trials, and bring them to the host."""
        if self.valuation.fused(self.model):
            return Losses(self.sample(engine, stream, trials).taken())
        Demand(len(trials), 0).require_host_memory(_COPIES)
        return Losses.joined([each.on_host() for each in self._chunks(engine, stream, trials)])

    def resident_losses(self, engine: Engine, stream: Stream, trials: range) -> ResidentLosses:
        """Simulate a range of trials, and leave them on the engine."""
        if self.valuation.fused(self.model):
            return ResidentLosses(self.sample(engine, stream, trials).resident())
        Demand(len(trials), 0).require_room(engine, _COPIES)
        return ResidentLosses.joined(engine, [*self._chunks(engine, stream, trials)])

    def _chunks(self, engine: Engine, stream: Stream, trials: range) -> Iterator[ResidentLosses]:
        size = chunk_size(self.valuation)
        return engine.spread(_Chunk(self, stream), trials, size, size)

    def at(self, engine: Engine, points: Stream, first: int, seed: int) -> ResidentLosses:
        """Evaluate the loss on given points. `first` and `seed` pick any inner paths."""
        # Such points may lie far out, so the moves are looked at before any table is trusted.
        if (plan := self.valuation.fused(self.model)) and not (plan.further and plan.exotics):
            fused = book_plan(self.model, plan)
            return ResidentLosses(engine.run_resident(fused, points, points.picked)[0])
        parts = []
        for part in cut(points.picked, chunk_size(self.valuation)):
            numbers = range(first + part.start, first + part.stop)
            matrix = self._drawn(engine, points, part)
            moves = ResidentMoves(self.valuation.drawn, matrix, numbers, seed)
            parts.append(self.valuation.resident_losses(engine, moves))
        return ResidentLosses.joined(engine, parts)


@dataclass(frozen=True)
class _Chunk:
    """The task of simulating some trials. Equal ones need not be sent to a worker again."""

    loss: Revaluation
    stream: Stream

    def __call__(self, engine: Engine, trials: range) -> ResidentLosses:
        loss, stream = self.loss, self.stream
        moves = loss._numbered(loss._drawn(engine, stream, trials), stream, trials)
        return loss.valuation.resident_losses(engine, moves)


def chunk_size(valuation: Valuation, parts: int = 1) -> int:
    """Return the scenarios to value at once, if each one's loss is split into so many parts."""
    most = min(
        _NUMBERS_PER_CHUNK / max(len(valuation.drawn), parts), _WORK_PER_CHUNK / valuation.cost
    )
    return budget.power_of_two(most, 2**10 if parts == 1 else 2**6, 2**16)
