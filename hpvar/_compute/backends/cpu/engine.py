"""The hot stages on the CPU."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from hpvar._base import resources
from hpvar._base.arrays import aligned_zeros
from hpvar._base.typing import FloatArray, IntArray, Precision
from hpvar._compute.backends import threads
from hpvar._compute.backends.base import Demand, Engine, Sample
from hpvar._compute.backends.batches import batches, by_replicate, part, rows
from hpvar._compute.backends.cpu.sample import CpuSample
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs import systems
from hpvar._compute.inputs.book import BookPlan, FormulaPlan
from hpvar._compute.inputs.lookup import Curve, LookupTable
from hpvar._compute.inputs.nodes import NodePlan, NodeStates, OuterNodes
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.inputs.regression import BackwardStep, RegressionPlan
from hpvar._compute.inputs.sweeps import Sweep
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.packing import KernelInput, on_host
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.stream import NO_STREAM, Stream
from hpvar._kernels import Packed, nested, pricing, simulation, tail

_TILE, _PATH_STRIDE, _GROUP = 1024, 1040, 16  # as in cpu/kernels.h
_RUN = 16384  # as in cpu/pricing.pyx
_FIRST_BATCH = 2**22  # normals a thread; a fifth of a second on the slowest path
_SWEEP_COST = 4  # of an item, in normals drawn
_KEPT_PLANS = 4  # a method may run the same few on chunk after chunk


class CpuEngine(Engine):
    """Runs the kernels of ``cpu/`` a batch at a time, without the GIL."""

    name = "cpu"

    def __init__(self, isa: str, count: int, pin: bool, precision: Precision) -> None:
        self.precision = precision
        self._isa = isa
        self._cpus = threads.placement(count, pin)
        self._packed_plan = lru_cache(_KEPT_PLANS)(on_host)

    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""
        return {"isa": self._isa, "threads": len(self._cpus), "pinned": bool(self._cpus[0] >= 0)}

    def host_threads(self) -> int:
        """Return the threads for work that stays on the host."""
        return len(self._cpus)

    def sweep(self, plan: Sweep) -> FloatArray:
        """Visit each item, and return the sums as ``[amount, bin]``."""
        sums, count = np.zeros((plan.bins, 2)), plan.count
        cpus = self._useful(_SWEEP_COST * count)
        tail.sweep(type(plan).__name__.encode(), self._pack(plan), count, len(cpus), sums)
        return sums.T

    def select(self, plan: Sweep) -> IntArray:
        """Return the items that have a bin, in order."""
        out, cpus = np.empty(plan.count, dtype=np.int64), self._useful(_SWEEP_COST * plan.count)
        return out[: tail.select(type(plan).__name__.encode(), self._pack(plan), len(cpus), out)]

    def sample(self, losses: Resident) -> Sample:
        """Return losses in the form that figures are read from."""
        return CpuSample(np.asarray(losses), len(self._cpus))

    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""
        out, wide = np.empty((len(trials), stream.dimension)), self.precision == "float64"
        cpus, source = self._useful(4 * out.size), self._pack(stream)
        for batch in self._batches(stream, trials, stream.dimension):
            chunk = out[rows(batch, trials)]
            simulation.normals(self._isa, cpus, source, batch.start, wide, chunk)
        return out

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        Demand(len(trials), stream.dimension).require_host_memory()  # preparing took some
        out, wide = np.empty(len(trials)), self.precision == "float64"
        run = partial(simulation.quadratic_losses, self._isa, self._cpus, self._pack(stream))
        packed = self._pack(form)
        for batch in self._batches(stream, trials, stream.dimension):
            run(batch.start, packed, wide, out[rows(batch, trials)])
        return CpuSample(out, len(self._cpus))

    def revalue(self, plan: FormulaPlan, moves: FloatArray) -> FloatArray:
        """Turn moves as ``[factor, scenario]`` into losses as ``[row, scenario]``."""
        given = np.ascontiguousarray(moves)
        return self.run(BookPlan(None, plan), NO_STREAM, range(given.shape[1]), given)

    def run(
        self, plan: TrialPlan, stream: Stream, trials: range, given: FloatArray | None = None
    ) -> FloatArray:
        """Return the numbers that a plan gives, as ``[row, trial]``, perhaps on `given` moves."""
        cost, precision = plan.cost, plan.precision or self.precision
        out, cpus = np.empty((plan.width, len(trials))), self._useful(len(trials) * cost)
        run = partial(simulation.trials, self._isa, cpus, self._pack(stream))
        packed = (self._packed_plan if plan.is_reused else on_host)(plan, precision)
        scratch = self._scratch(len(cpus), plan.rows, precision)
        for batch in self._batches(stream, trials, cost):
            own = rows(batch, trials)
            moves = None if given is None else given[:, own]
            run(batch.start, plan.kernel, packed, scratch, moves, out[:, own])
        return out

    def losses(self, plan: TrialPlan, stream: Stream, trials: range) -> Sample:
        """Run a plan whose one number is a loss."""
        Demand(len(trials), plan.cost).require_host_memory()
        return CpuSample(self.run(plan, stream, trials)[0], len(self._cpus))

    def option_values(
        self, terms: OptionTerms, spot: FloatArray, vol: FloatArray, rate: FloatArray
    ) -> FloatArray:
        """Value an option at each spot."""
        kernel = partial(pricing.option_values, self._isa, self._cpus, self._pack(terms))
        return self._map(kernel, spot, vol, rate)

    def interpolate(self, knots: FloatArray, coefficients: FloatArray, x: FloatArray) -> FloatArray:
        """Evaluate a piecewise cubic."""
        curve = self._pack(Curve(knots, coefficients))
        return self._map(partial(pricing.interpolate, self._isa, self._cpus, curve), x)

    def look_up(self, table: LookupTable, x: FloatArray) -> FloatArray:
        """Look up points, as ``[axis, point]``, in a table. It works in float64."""
        out, cpus = np.empty(x.shape[1]), self._useful(x.shape[1] * 8 * 4 ** len(x))
        pricing.look_up(self._isa, cpus, self._pack(table), np.ascontiguousarray(x), out)
        return out

    def path_sums(
        self, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
    ) -> FloatArray:
        """Sum the discounted cash of each scenario's paths, by replicate."""
        count, tile = len(self._cpus), min(stream.replicate_size, _TILE)
        kept, spare = (self._scratch(count, size) for size in plan.rows(plan.motion.points))
        sums = np.empty((len(scenarios.rate), -(-paths // tile)))
        source, packed, starts = self._pack(stream), self._pack(plan), self._pack(scenarios)
        job = (self._isa, self._cpus, source, paths, tile, packed, starts, kept, spare)
        first = count * _FIRST_BATCH // (tile * plan.cost)
        for batch in batches(range(sums.size), count, first):
            pricing.path_sums(*job, batch.start, sums.ravel()[batch.start : batch.stop])
        return by_replicate(sums, stream, tile)

    def add_node_sums(
        self, plan: NodePlan, nodes: OuterNodes, weight: float, into: Resident
    ) -> None:
        """Add to a row the discounted cash of all of each node's inner paths, times `weight`."""
        nodes.add_sums(plan, partial(self._node_sums, plan), weight, into)

    def _node_sums(self, plan: NodePlan, nodes: NodeStates) -> FloatArray:
        """Sum the discounted cash of the inner paths of whole runs of nodes."""
        out, cpus = np.empty(len(nodes.marks)), self._cpus[: len(nodes.wanted)]
        source, packed, states = self._pack(plan.stream), self._pack(plan), self._pack(nodes)
        job = self._isa, cpus, source, packed, states, self._scratch(len(cpus), plan.rows)
        for batch in self._batches(plan.stream, range(len(out)), plan.cost):
            nested.node_sums(*job, batch.start, out[batch.start : batch.stop])
        return out

    def solve(self, matrices: FloatArray, targets: FloatArray, solver: str) -> FloatArray:
        """Solve small symmetric systems in float64. Each row ends with its outcome."""
        count, n = targets.shape
        out, cpus = np.empty((count, n + 1)), self._useful(count * n**3)
        scratch = aligned_zeros(len(cpus) * _GROUP * systems.scratch_rows(n), np.float64)
        job = self._isa, cpus, systems.SOLVERS.index(solver), scratch.reshape(len(cpus), -1)
        for batch in batches(range(count), _GROUP * len(cpus), first=8 * _FIRST_BATCH // n**3):
            own = slice(batch.start, batch.stop)
            nested.solve(*job, *(np.ascontiguousarray(a[own]) for a in (matrices, targets, out)))
        return out

    def exercise_rules(self, plan: RegressionPlan) -> FloatArray:
        """Fit a rule for exercise by regression, as ``[date, feature]``."""
        paths = plan.count
        tiles, (kept_rows, spare_rows) = -(-paths // _TILE), plan.paths.rows(points=1)
        scratch = self._scratch(tiles, kept_rows), self._scratch(len(self._cpus), spare_rows)
        moments = np.empty((tiles, plan.paths.moments))
        packed, today = self._pack(plan.paths), self._pack(plan.scenario)
        free = np.full_like(self._cpus, -1)  # a step is too short to repay pinning

        def step_back(step: BackwardStep, stream: Stream) -> FloatArray:
            job = (self._isa, free, self._pack(stream), paths, packed, today, self._pack(step))
            pricing.path_moments(*job, *scratch, moments)
            return np.asarray(moments.sum(axis=0))

        return plan.rules(step_back)

    def _useful(self, work: int) -> NDArray[np.intc]:
        """Return the CPUs of as many threads as one stage's work is worth."""
        return self._cpus[: threads.useful(len(self._cpus), work)]

    def _pack(self, given: KernelInput) -> Packed:
        return on_host(given, self.precision)

    def _map(self, kernel: Callable[..., None], *columns: FloatArray) -> FloatArray:
        """Run a kernel that takes columns of scenarios, and then the array to fill."""
        out = np.empty(len(columns[0]))
        for batch in batches(range(len(out)), _RUN, first=_FIRST_BATCH // 2):
            kernel(*(part(column, batch) for column in columns), out[batch.start : batch.stop])
        return out

    def _scratch(
        self, owners: int, count: int, precision: Precision | None = None
    ) -> NDArray[np.floating]:
        """Return `count` rows of zeros for each owner, aligned to cache lines."""
        kind = np.dtype(precision or self.precision)
        size, remedy = owners * count * _PATH_STRIDE, "use fewer paths or assets"
        resources.require_memory(size * kind.itemsize, "Holding the paths", remedy)
        return aligned_zeros(size, kind).reshape(owners, count, _PATH_STRIDE)

    def _batches(self, stream: Stream, trials: range, cost: int) -> Iterator[range]:
        unit = stream.tile_length(_TILE) * len(self._cpus)
        return batches(trials, unit, first=unit * (_FIRST_BATCH // (_TILE * cost)))
