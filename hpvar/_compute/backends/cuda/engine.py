"""The hot stages on a GPU."""

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends import threads
from hpvar._compute.backends.base import Demand, Engine, Regression, Sample
from hpvar._compute.backends.batches import rows
from hpvar._compute.backends.cpu.sample import CpuSample
from hpvar._compute.backends.cuda import nested, pricing
from hpvar._compute.backends.cuda.sample import DeviceSample
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.backends.cuda.trials import Launch
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs.book import BookPlan, FormulaPlan
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.nodes import NodePlan, NodeStates
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.sampling.stream import NO_STREAM, Stream


class CudaEngine(Engine):
    """Runs the kernels of ``cuda/`` a batch at a time."""

    name = "cuda"

    def __init__(self, session: Session, demand: Demand) -> None:
        self.precision = session.precision
        self._session = session
        self._selection = "device"
        with session.stage():
            if 8 * demand.trials > session.room():
                demand.require_host_memory()
            session.kernel("tail", "histogram")  # so that a broken compiler fails before any work

    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""
        return {
            "device": self._session.device.name,
            "multiprocessors": self._session.device.multiprocessors,
            "prepared_on": "host",
            "selected_on": self._selection,
        }

    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""
        session = self._session
        with session.stage():
            arguments = [session.stream(stream), np.int32(stream.dimension)]
            kernel = session.kernel("normals", "normals_{}")
            job = Launch(session, kernel, arguments, stream, stream.dimension)
            return np.ascontiguousarray(job.to_host(trials, stream.dimension).T)

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        with self._session.stage():
            kernel = self._session.kernel("quadratic", "quadratic_losses_{}")
            arguments = [self._session.stream(stream), self._quadratic(form)]
            job = Launch(self._session, kernel, arguments, stream, stream.dimension)
            return self._sample(job, trials)

    def revalue(self, plan: FormulaPlan, moves: FloatArray) -> FloatArray:
        """Turn moves as ``[factor, scenario]`` into losses as ``[row, scenario]``."""
        session, out = self._session, np.empty((plan.rows, moves.shape[1]))
        with session.stage():
            capacity = session.capacity(16 * (len(moves) + plan.rows), moves.shape[1])
            given, result = (session.allocate(8 * len(array) * capacity) for array in (moves, out))
            job = Launch.of(session, BookPlan(None, plan), NO_STREAM, capacity, given)
            for batch in job.batches(range(moves.shape[1]), capacity):
                session.upload(moves[:, batch.start : batch.stop], given)
                out[:, batch.start : batch.stop] = job.fetch(batch, result, plan.rows)
        return out

    def run(self, plan: TrialPlan, stream: Stream, trials: range) -> FloatArray:
        """Return the numbers that a plan gives, as ``[row, trial]``."""
        with self._session.stage():
            return Launch.of(self._session, plan, stream, len(trials)).to_host(trials, plan.width)

    def losses(self, plan: TrialPlan, stream: Stream, trials: range) -> Sample:
        """Run a plan whose one number is a loss."""
        with self._session.stage():
            return self._sample(Launch.of(self._session, plan, stream, len(trials)), trials)

    def option_values(
        self, terms: OptionTerms, spot: FloatArray, vol: FloatArray, rate: FloatArray
    ) -> FloatArray:
        """Value an option at each spot."""
        return pricing.option_values(self._session, terms, spot, vol, rate)

    def interpolate(self, knots: FloatArray, coefficients: FloatArray, x: FloatArray) -> FloatArray:
        """Evaluate a piecewise cubic."""
        return pricing.interpolate(self._session, knots, coefficients, x)

    def look_up(self, table: LookupTable, x: FloatArray) -> FloatArray:
        """Look up points, as ``[axis, point]``, in a table. It works in float64."""
        return pricing.look_up(self._session, table, x)

    def path_sums(
        self, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
    ) -> FloatArray:
        """Sum the discounted cash of each scenario's paths, by replicate."""
        return pricing.path_sums(self._session, plan, scenarios, stream, paths)

    def node_sums(self, plan: NodePlan, nodes: NodeStates) -> FloatArray:
        """Sum the discounted cash of the inner paths of whole runs of nodes."""
        return nested.node_sums(self._session, plan, nodes)

    def solve(self, matrices: FloatArray, targets: FloatArray, solver: str) -> FloatArray:
        """Solve small symmetric systems in float64. Each row ends with its outcome."""
        return nested.solve(self._session, matrices, targets, solver)

    def regression(self, plan: PathPlan, scenario: PathScenarios, paths: int) -> Regression:
        """Start a backward fit of a rule for exercise."""
        return pricing.regression(self._session, plan, scenario, paths)

    def _quadratic(self, form: TridiagonalForm) -> np.void:
        """Return a form's struct. Its coefficients stay on the device between calls."""
        session, key = self._session, (form, self.precision)
        diagonal = session.device.kept(
            key, lambda: form.coefficients(self.precision), session.timings
        )
        coupling = diagonal + form.dimension * np.dtype(self.precision).itemsize
        return session.pack(form, diagonal=diagonal, coupling=coupling)

    def _sample(self, job: Launch, trials: range) -> Sample:
        """Run a kernel that gives one loss a trial. The losses stay on the device if they fit."""
        if 8 * len(trials) > self._session.room():
            self._selection = "host"
            Demand(len(trials), job.cost).require_host_memory()
            return CpuSample(job.to_host(trials, 1)[0], threads.default_count())
        buffer = self._session.allocate(8 * len(trials), hold=True)
        for batch in job.batches(trials):
            job.run(batch, buffer + 8 * rows(batch, trials).start)
        return DeviceSample(self._session, buffer, len(trials))
