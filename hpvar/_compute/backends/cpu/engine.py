"""The hot stages on the CPU."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hpvar._base import resources
from hpvar._base.arrays import aligned_zeros
from hpvar._base.typing import FloatArray, Precision
from hpvar._compute.backends import threads
from hpvar._compute.backends.base import Demand, Engine, Regression, Sample
from hpvar._compute.backends.batches import batches, by_replicate, part, rows
from hpvar._compute.backends.cpu.sample import CpuSample
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs import systems
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.factors import FactorDistribution, scratch_rows
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.nodes import NodePlan
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import BackwardStep, PathPlan, PathScenarios
from hpvar._compute.inputs.trials import KERNELS, TrialPlan
from hpvar._compute.sampling.stream import NO_STREAM, Stream
from hpvar._kernels import nested, pricing, simulation

_TILE, _PATH_STRIDE, _GROUP = 1024, 1040, 16  # as in cpu/kernels.h
_RUN = 16384  # as in cpu/pricing.pyx
_FIRST_BATCH = 2**22  # normals a thread; a fifth of a second on the slowest path


class CpuEngine(Engine):
    """Runs the kernels of ``cpu/`` a batch at a time, without the GIL."""

    name = "cpu"

    def __init__(self, isa: str, count: int, pin: bool, precision: Precision) -> None:
        self.precision = precision
        self._isa = isa
        self._cpus = threads.placement(count, pin)

    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""
        return {"isa": self._isa, "threads": len(self._cpus), "pinned": bool(self._cpus[0] >= 0)}

    def host_threads(self) -> int:
        """Return the threads for work that stays on the host."""
        return len(self._cpus)

    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""
        out, wide = np.empty((len(trials), stream.dimension)), self.precision == "float64"
        cpus = self._useful(4 * out.size)
        for batch in self._batches(stream, trials, stream.dimension):
            chunk = out[rows(batch, trials)]
            simulation.normals(self._isa, cpus, stream, batch.start, wide, chunk)
        return out

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        Demand(len(trials), stream.dimension).require_host_memory()  # preparing took some
        out, coefficients = np.empty(len(trials)), form.coefficients(self.precision)
        for batch in self._batches(stream, trials, stream.dimension):
            chunk = out[rows(batch, trials)]
            simulation.quadratic_losses(
                self._isa, self._cpus, stream, batch.start, form, coefficients, chunk
            )
        return CpuSample(out, len(self._cpus))

    def moves(self, model: FactorDistribution, stream: Stream, trials: range) -> FloatArray:
        """Return the moves of a model's factors, as ``[factor, trial]``."""
        return self._book(model, None, stream, trials)

    def revalue(self, plan: FormulaPlan, moves: FloatArray) -> FloatArray:
        """Turn moves as ``[factor, scenario]`` into losses as ``[row, scenario]``."""
        given = np.ascontiguousarray(moves)
        return self._book(None, plan, NO_STREAM, range(given.shape[1]), given)

    def book_losses(
        self, model: FactorDistribution, plan: FormulaPlan, stream: Stream, trials: range
    ) -> Sample:
        """Revalue a plan of one row on the moves of a model."""
        Demand(len(trials), stream.dimension).require_host_memory()
        return CpuSample(self._book(model, plan, stream, trials)[0], len(self._cpus))

    def run(self, program: TrialPlan, stream: Stream, trials: range) -> FloatArray:
        """Return the numbers that a program gives, as ``[row, trial]``."""
        out, cpus = np.empty((program.width, len(trials))), self._useful(len(trials) * program.cost)
        scratch = self._scratch(len(cpus), program.rows, program.precision)
        run = partial(simulation.program, self._isa, cpus, KERNELS.index(program.kernel), stream)
        for batch in self._batches(stream, trials, program.cost):
            run(batch.start, program.packed, scratch, out[:, rows(batch, trials)])
        return out

    def losses(self, program: TrialPlan, stream: Stream, trials: range) -> Sample:
        """Run a program whose one number is a loss."""
        Demand(len(trials), program.cost).require_host_memory()
        return CpuSample(self.run(program, stream, trials)[0], len(self._cpus))

    def option_values(
        self, terms: OptionTerms, spot: FloatArray, vol: FloatArray, rate: FloatArray
    ) -> FloatArray:
        """Value an option at each spot."""
        return self._map(
            partial(pricing.option_values, self._isa, self._cpus, terms), spot, vol, rate
        )

    def interpolate(self, knots: FloatArray, coefficients: FloatArray, x: FloatArray) -> FloatArray:
        """Evaluate a piecewise cubic."""
        curve = np.ascontiguousarray(knots), np.ascontiguousarray(coefficients)
        return self._map(partial(pricing.interpolate, self._isa, self._cpus, *curve), x)

    def look_up(self, grid: LookupTable, x: FloatArray) -> FloatArray:
        """Look up points, as ``[axis, point]``, in a table. It works in float64."""
        out, cpus = np.empty(x.shape[1]), self._useful(x.shape[1] * 8 * 4 ** len(x))
        pricing.look_up(self._isa, cpus, grid.packed, np.ascontiguousarray(x), out)
        return out

    def path_sums(
        self, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
    ) -> FloatArray:
        """Sum the discounted cash of each scenario's paths, by replicate."""
        count, tile, table = len(self._cpus), min(stream.replicate_size, _TILE), scenarios.packed()
        kept, spare = (self._scratch(count, size) for size in plan.rows(plan.motion.points))
        sums = np.empty((len(table), -(-paths // tile)))
        job = (self._isa, self._cpus, stream, paths, tile, plan.packed, table, kept, spare)
        first = count * _FIRST_BATCH // (tile * plan.cost)
        for batch in batches(range(sums.size), count, first):
            pricing.path_sums(*job, batch.start, sums.ravel()[batch.start : batch.stop])
        return by_replicate(sums, stream, tile)

    def node_sums(self, plan: NodePlan, nodes: FloatArray) -> FloatArray:
        """Sum the discounted cash of the inner paths of whole runs of nodes."""
        out, cpus = np.empty(nodes.shape[1]), self._cpus[: nodes.shape[1] // _TILE]
        job = self._isa, cpus, plan.stream, plan.packed, nodes, self._scratch(len(cpus), plan.rows)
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
            nested.solve(
                *job,
                *(
                    np.ascontiguousarray(a[batch.start : batch.stop])
                    for a in (matrices, targets, out)
                ),
            )
        return out

    def regression(self, plan: PathPlan, scenario: PathScenarios, paths: int) -> Regression:
        """Start a backward fit of a rule for exercise."""
        tiles, (kept_rows, spare_rows) = -(-paths // _TILE), plan.rows(points=1)
        scratch = self._scratch(tiles, kept_rows), self._scratch(len(self._cpus), spare_rows)
        moments, row = np.empty((tiles, plan.moments)), scenario.packed()[0]
        free = np.full_like(self._cpus, -1)  # a step is too short to repay pinning

        def step_back(step: BackwardStep, stream: Stream) -> FloatArray:
            job = (self._isa, free, stream, paths, plan.packed, row, step.packed())
            pricing.path_moments(*job, *scratch, moments)
            return np.asarray(moments.sum(axis=0))

        return step_back

    def _useful(self, work: int) -> NDArray[np.intc]:
        """Return the CPUs of as many threads as one stage's work is worth."""
        return self._cpus[: threads.useful(len(self._cpus), work)]

    def _book(
        self,
        model: FactorDistribution | None,
        plan: FormulaPlan | None,
        stream: Stream,
        trials: range,
        given: FloatArray | None = None,
    ) -> FloatArray:
        """Run the kernel of ``include/hpvar/book.h``."""
        out = np.empty((plan.rows if plan else len(model.mean) if model else 0, len(trials)))
        cost = sum(part.cost for part in (model, plan) if part)
        cpus = self._useful(len(trials) * cost)
        panels = (model.panels if model else np.zeros(1)).astype(self.precision)
        arrays = model.packed if model else None, panels, plan.packed if plan else None
        scratch = self._scratch(len(cpus), scratch_rows(model))
        for batch in self._batches(stream, trials, cost):
            columns = rows(batch, trials)
            buffers = None if given is None else given[:, columns], scratch, out[:, columns]
            simulation.book(self._isa, cpus, stream, batch.start, *arrays, *buffers)
        return out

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
