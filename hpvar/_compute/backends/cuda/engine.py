"""The hot stages on a GPU."""

import numpy as np

from hpvar._base.errors import BackendError
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import fallback, threads
from hpvar._compute.backends.base import Demand, Engine, Sample
from hpvar._compute.backends.batches import chunks
from hpvar._compute.backends.cpu.sample import CpuSample
from hpvar._compute.backends.cuda import nested, pricing, solve, sweeps
from hpvar._compute.backends.cuda.books import Books
from hpvar._compute.backends.cuda.sample import DeviceSample
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.backends.cuda.trials import WIDE_TILE, Launch
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs.book import BookPlan, FormulaPlan
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.nodes import NodePlan, OuterNodes
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.inputs.regression import RegressionPlan
from hpvar._compute.inputs.sweeps import Sweep
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.resident import DeviceArray, Indexes, Resident
from hpvar._compute.sampling.stream import NO_STREAM, Stream


class CudaEngine(Engine):
    """Runs the kernels of ``cuda/`` a batch at a time."""

    name = "cuda"
    tally_bits, small_bin = sweeps.TALLY_BINS.bit_length() - 1, 2**9

    def __init__(self, session: Session, demand: Demand) -> None:
        self.precision = session.precision
        self._session, self._books = session, Books(session)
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
            "prepared_on": "host",  # unless the prepared loss says otherwise
            "selected_on": self._selection,
        }

    def zeros(self, *shape: int) -> DeviceArray:
        """Return an array for stages to add to."""
        with self._session.stage():
            return self._session.array(*shape, zero=True)

    def empty(self, *shape: int) -> DeviceArray:
        """Return an array for a stage to fill."""
        with self._session.stage():
            return self._session.array(*shape)

    def indexes(self, count: int) -> DeviceArray:
        """Return integers that are zero until a stage fills them. A stream may pick them."""
        with self._session.stage():
            return sweeps.indexes(self._session, count)

    def resident(self, array: Resident | Indexes) -> DeviceArray:
        """Return an array on the device: the same one, if it is there."""
        with self._session.stage():
            return self._session.resident(array)

    def has_room(self, size: int) -> bool:
        """Tell whether so many bytes of losses fit. If not, the host will select among them."""
        with self._session.stage():
            if not (fits := size <= self._session.room()):
                self._selection = "host"
        return fits

    def require_room(self, size: int, job: str, remedy: str) -> None:
        """Refuse a job whose resident arrays, of `size` bytes in all, do not fit."""
        with self._session.stage():
            room = self._session.room()
        if size > room:
            error = BackendError(
                f"{job} needs {size / 1e9:,.2f} GB of the GPU's memory, and {room / 1e9:,.2f} GB "
                f"is available: {remedy}, or the backend 'cpu'."
            )
            fallback.after_shortage(error)
            raise error

    def sweep(self, plan: Sweep) -> FloatArray:
        """Visit each item, and return the sums as ``[amount, bin]``."""
        with self._session.stage():
            return sweeps.sweep(self._session, plan)

    def select(self, plan: Sweep) -> DeviceArray:
        """Return the items that have a bin, in order."""
        with self._session.stage():
            return sweeps.select(self._session, plan)

    def extremes(self, table: Resident) -> FloatArray:
        """Return the least and the greatest of each row of a contiguous table, as ``[2, row]``."""
        if not isinstance(table, DeviceArray):
            return super().extremes(table)
        session = self._session
        with session.stage():
            out = session.array(2, len(table))
            session.launch(session.kernel("tail", "extremes"), len(table), table, *table.shape, out)
            return np.asarray(out)

    def sample(self, losses: Resident) -> Sample:
        """Return losses in the form that figures are read from."""
        return DeviceSample(self._session, self.resident(losses))

    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""
        with self._session.stage():
            count = stream.dimension
            job = self._wide("normals", "normals_{}", stream, np.int32(count), width=count)
            return np.ascontiguousarray(job.to_host(trials).T)

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        with self._session.stage():
            job = self._wide("quadratic", "quadratic_losses_{}", stream, self._quadratic(form))
            return self._sample(job, trials)

    def revalue(self, plan: FormulaPlan, moves: FloatArray) -> FloatArray:
        """Turn moves as ``[factor, scenario]`` into losses as ``[row, scenario]``."""
        session, count = self._session, moves.shape[1]
        out = np.empty((plan.rows, count))
        with session.stage():
            capacity = session.capacity(16 * (len(moves) + plan.rows + 1), max(count, 1))
        for some in chunks(range(count), capacity):
            own = slice(some.start, some.stop)
            out[:, own] = np.asarray(self.revalue_resident(plan, moves[:, own]))
        return out

    def revalue_resident(self, plan: FormulaPlan, moves: Resident) -> DeviceArray:
        """Do the same with moves that fit the device, and leave the losses there."""
        with self._session.stage():
            given, count = self._session.resident(moves), moves.shape[1]
            job = self._books.launch(BookPlan(None, plan), NO_STREAM, count, given)
            return job.on_device(range(count))

    def run(self, plan: TrialPlan, stream: Stream, trials: range) -> FloatArray:
        """Return the numbers that a plan gives, as ``[row, trial]``."""
        with self._session.stage():
            return self._launch(plan, stream, trials).to_host(trials)

    def run_resident(self, plan: TrialPlan, stream: Stream, trials: range) -> DeviceArray:
        """Leave the same on the device."""
        with self._session.stage():
            return self._launch(plan, stream, trials).on_device(trials)

    def losses(self, plan: TrialPlan, stream: Stream, trials: range) -> Sample:
        """Run a plan whose one number is a loss."""
        with self._session.stage():
            return self._sample(self._launch(plan, stream, trials), trials)

    def option_values(
        self, terms: OptionTerms, spot: FloatArray, vol: FloatArray, rate: FloatArray
    ) -> FloatArray:
        """Value an option at each spot."""
        return pricing.option_values(self._session, terms, spot, vol, rate)

    def option_values_resident(
        self, terms: OptionTerms, spot: Resident, vol: float, rate: float
    ) -> DeviceArray:
        """Do the same with spots that are resident, and leave the values there."""
        return pricing.option_values_resident(self._session, terms, spot, vol, rate)

    def interpolate(self, knots: FloatArray, coefficients: FloatArray, x: FloatArray) -> FloatArray:
        """Evaluate a piecewise cubic."""
        return pricing.interpolate(self._session, knots, coefficients, x)

    def look_up(self, table: LookupTable, x: FloatArray) -> FloatArray:
        """Look up points, as ``[axis, point]``, in a table. It works in float64."""
        return np.asarray(self.look_up_resident(table, x))

    def look_up_resident(self, table: LookupTable, x: Resident) -> DeviceArray:
        """Do the same with points that may be resident, and leave the values there."""
        return pricing.look_up(self._session, table, x)

    def path_sums(
        self, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
    ) -> FloatArray:
        """Sum the discounted cash of each scenario's paths, by replicate."""
        return pricing.path_sums(self._session, plan, scenarios, stream, paths)

    def add_node_sums(
        self, plan: NodePlan, nodes: OuterNodes, weight: float, into: Resident
    ) -> None:
        """Add to a row the discounted cash of all of each node's inner paths, times `weight`."""
        assert isinstance(into, DeviceArray)
        nested.add_node_sums(self._session, plan, nodes, weight, into)

    def solve(self, matrices: FloatArray, targets: FloatArray, solver: str) -> FloatArray:
        """Solve small symmetric systems in float64. Each row ends with its outcome."""
        return solve.solve(self._session, matrices, targets, solver)

    def exercise_rules(self, plan: RegressionPlan) -> FloatArray:
        """Fit a rule for exercise by regression, as ``[date, feature]``."""
        return pricing.exercise_rules(self._session, plan)

    def _launch(self, plan: TrialPlan, stream: Stream, trials: range) -> Launch:
        if isinstance(plan, BookPlan):
            return self._books.launch(plan, stream, len(trials))
        return Launch.of(self._session, plan, stream, len(trials))

    def _wide(self, module: str, name: str, stream: Stream, own: object, width: int = 1) -> Launch:
        """Set up a kernel whose threads each take two trials, and that needs no scratch."""
        session, tile = self._session, stream.tile_length(WIDE_TILE)
        kernel, arguments = session.kernel(module, name), [session.stream(stream), own]
        return Launch(session, kernel, arguments, width, stream.dimension, tile)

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
        if not self.has_room(8 * len(trials)):
            Demand(len(trials), job.cost).require_host_memory()
            return CpuSample(job.to_host(trials)[0], threads.default_count())
        return DeviceSample(self._session, job.on_device(trials)[0])
