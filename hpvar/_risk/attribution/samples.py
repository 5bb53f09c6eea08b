"""The scenarios in which a loss is taken apart.

All are first valued as a whole, which is cheap. Only those in and near the tail are then split.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpvar._base import resources
from hpvar._base.errors import collected
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends import arrays
from hpvar._compute.backends.base import Engine
from hpvar._compute.backends.batches import chunks
from hpvar._compute.sampling.stream import Generator, Stream
from hpvar._risk import tail
from hpvar._risk.attribution.replicates import Replicates
from hpvar._risk.losses.factor_loss import with_factors
from hpvar._risk.losses.revaluation import Revaluation, chunk_size
from hpvar._risk.methods.base import Job, ScenarioSet
from hpvar._risk.methods.deep_tail.importance import Importance
from hpvar._risk.methods.deep_tail.weighted import Tails, WeightedSample
from hpvar._risk.valuations import budget
from hpvar._risk.valuations.base import Split

_NEAR = 8.0  # times the widest tail: the probability of the scenarios that are split
_NUMBERS = 2**24  # parts times those scenarios, unless the tail needs more
_REPLICATES = 64
_ROUNDINGS = 8  # of the terms of a loss: the most by which two equal losses differ
_BATCHES = 16  # of a plain pass
_TWISTED, _MANY = 1 / 4, 256  # of the trials, and the parts from which it is half of that
_LEAST_TWISTED, _UNTWISTED = 2**11, 1 / 4


class TailParts(NamedTuple):
    """The parts as ``[part, scenario]``, in the scenarios whose loss is `cut` or more.

    Losses that differ by less than `rounding` may be equal.
    """

    names: list[str]
    parts: FloatArray
    weights: FloatArray
    replicates: Replicates | None
    cut: float
    rounding: float = 0.0


class _Drawn(NamedTuple):
    """A sample, its stream, and the loss and the trials of each of its components."""

    sample: WeightedSample
    stream: Stream
    components: Sequence[tuple[Revaluation, range]]


@dataclass(frozen=True)
class Simulated:
    """A loss under its distribution, on an open engine, to be split `by` a grouping."""

    job: Job
    loss: Revaluation
    engine: Engine
    generator: Generator
    by: str
    confidences: list[float]

    @property
    def _parts(self) -> int:
        return self.loss.valuation.parts(self.by)

    def plain_count(self, parts: float) -> int:
        """Return the equally likely scenarios to draw, if each is to give so many numbers."""
        most = min(
            self.job.trials, 8 * _NUMBERS / parts, budget.WORK / 8 / self.loss.valuation.cost
        )
        return budget.power_of_two(most, max(tail.enough(self.confidences), 2**10), 2**53)

    def tail_parts(self) -> TailParts:
        """Split the scenarios near the tails of an importance sample, or else of a plain one."""
        near = min(_NEAR * (1 - min(self.confidences)), 1.0)
        count = self.plain_count(4 * near * self._parts)
        sample, stream, components = self._twisted(count) or self._plain(count)
        rounding = _ROUNDINGS * float(np.finfo(self.engine.precision).eps) * self.loss.magnitude
        cut = sample.quantile(near) - rounding if near < 1 else -np.inf
        kept = np.flatnonzero(np.asarray(sample.losses.total) >= cut)
        weights = np.asarray(sample.weights)
        if len(kept) > 2 * near * len(weights) and np.ptp(weights) == 0:  # many are tied
            cut, kept = -np.inf, np.arange(len(weights))
        picked, parts = stream.picking(kept), None
        for loss, trials in components:
            own = range(*np.searchsorted(kept, [trials.start, trials.stop]))
            for chunk, (names, found) in self._split(loss, picked, own):
                parts = _room(names, len(kept)) if parts is None else parts
                parts[:, chunk.start : chunk.stop] = found
        assert parts is not None
        runs = np.cumsum([len(sizes) for sizes in sample.sizes])
        ends = np.searchsorted(np.asarray(sample.replicates)[kept], np.arange(runs[-1]), "right")
        return TailParts(
            names,
            parts,
            weights[kept],
            Replicates(ends, runs).joined(1 if len(names) < _MANY else 4),
            cut,
            rounding,
        )

    def _split(
        self, loss: Revaluation, stream: Stream, trials: range, only: IntArray | None = None
    ) -> Iterator[tuple[range, Split]]:
        size = loss.split_size(self.by, only)
        for part in chunks(range(len(trials)), size):
            chunk = trials[part.start : part.stop]
            yield chunk, loss.split(self.engine, stream, chunk, self.by, only)

    def _stream(self, count: int) -> Stream:
        usual = self.loss.stream(self.generator, self.job.seed, count)
        return replace(usual, replicate_bits=(count // _REPLICATES).bit_length() - 1)

    def _plain(self, count: int) -> _Drawn:
        engine, stream = self.engine, self._stream(count)
        losses = self.loss.resident_losses(engine, stream, range(count))
        weights = engine.resident(np.full(count, 1 / count))
        replicates = arrays.numbers(engine, count, repeats=stream.replicate_size)
        sample = WeightedSample(
            engine, losses, weights, replicates, [stream.replicate_sizes(count)]
        )
        return _Drawn(sample, stream, [(self.loss, range(count))])

    def _twisted(self, plain: int) -> _Drawn | None:
        """Return an importance sample, if that is quick, and it fills the tails well."""
        job = self.job
        if min(self.confidences) < 0.5 or not with_factors(job.loss)._is_quick_to_twist:
            return None
        most = min(
            _TWISTED * job.trials / (1 if self._parts < _MANY else 2),
            _NUMBERS / self._parts,
            budget.WORK / 8 / self.loss.cost,
        )
        size = budget.power_of_two(most, _LEAST_TWISTED, 2**53)
        tails = Tails([1 - confidence for confidence in self.confidences], [])
        method = Importance(strata=1, untwisted=_UNTWISTED, generator=self.generator)
        with collected():
            approximation = with_factors(job.loss)._approximation(job.backend._host_threads())
        with collected() as doubts:
            sampler, draws, _ = method._weighted(
                replace(job, trials=size), approximation, self.engine, tails
            )
        sizes = map(draws.sample.effective_size, draws.sample.starts(tails))
        if doubts or min(np.divide([*sizes], tails.probabilities)) < min(plain / 3, 4 * size):
            return None
        return _Drawn(
            draws.sample, draws.stream, [(sampler.twisted(plan), own) for plan, own in draws.parts]
        )

    def worst_without(self, cut: float) -> FloatArray:
        """Return the worst loss without each part, in a plain sample's scenarios below `cut`."""
        count = max(tail.enough(self.confidences) // 4, 2**10)
        worst = np.array(-np.inf)
        for _, (_, parts) in self._split(self.loss, self._stream(count), range(count)):
            losses = parts.sum(axis=0)
            np.subtract(np.where(losses < cut, losses, -np.inf), parts, out=parts)
            worst = np.maximum(worst, parts.max(axis=1))
        return worst

    def worst_of_each(self, only: IntArray) -> tuple[FloatArray, int, Replicates]:
        """Return the worst of a plain sample: of the loss, and then of the loss without some parts.

        Each row has the worst of each batch in turn. The number of scenarios comes next.
        """
        count = self.plain_count(len(only))
        size, stream = count // _BATCHES, self._stream(count)
        expected = 1.5 * size * (1 - min(self.confidences))
        keep = min(int(expected + 8 * expected**0.5 + 8), size)
        worst = np.full((1 + len(only), _BATCHES, keep), -np.inf)
        for chunk, (_, parts) in self._split(self.loss, stream, range(count), only):
            losses = parts.sum(axis=0)
            rows = np.vstack([losses, losses - parts[: len(only)]])
            for start in range(0, len(chunk), size):
                batch = (chunk.start + start) // size
                both = np.hstack([worst[:, batch], rows[:, start : start + size]])
                worst[:, batch] = np.partition(both, -keep, axis=1)[:, -keep:]
        return (
            worst.reshape(len(worst), -1),
            count,
            Replicates.alike(keep * np.arange(1, _BATCHES + 1)),
        )


def _room(names: list[str], scenarios: int) -> FloatArray:
    job = f"Attribution to {len(names):,} parts"
    resources.require_memory(
        12 * len(names) * scenarios, job, "group them, or raise the confidence"
    )
    return np.empty((len(names), scenarios))


def replayed(scenarios: ScenarioSet, by: str) -> TailParts:
    """Split all of some given scenarios. Each has a weight of 1."""
    parts, done, valuation = None, 0, scenarios.valuation
    for moves in scenarios.chunks(chunk_size(valuation, valuation.parts(by))):
        names, found = valuation.split(scenarios.engine, moves, by)
        parts = _room(names, scenarios.size) if parts is None else parts
        parts[:, done : (done := done + len(moves))] = found
    assert parts is not None
    return TailParts(names, parts, np.ones(done), None, -np.inf)
