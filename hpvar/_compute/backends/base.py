"""The interface between methods and the code that runs their hot stages.

A `Backend` holds a user's settings. For each call it opens an `Engine`, which owns whatever the
work needs (threads, a device context) until the call ends. An engine leaves the losses where it
computed them, as a `Sample`, and only the few numbers asked of a sample cross back to the host.
The stages of a delta-gamma preparation come before that, and are opened on one loss, as `Products`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from hpvar._base import resources
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray, IntArray, Precision
from hpvar._compute import linalg
from hpvar._compute.backends import threads
from hpvar._compute.backends.batches import chunks
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.bridge import book_plan
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.nodes import NodePlan, OuterNodes
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.inputs.regression import RegressionPlan
from hpvar._compute.inputs.sweeps import Sweep
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import Curvature
from hpvar._compute.linalg.products import LapackProducts, Products
from hpvar._compute.resident import Indexes, Resident
from hpvar._compute.sampling.stream import Stream

T = TypeVar("T")
Task = Callable[["Engine", range], T]


class Sample(ABC):
    """Simulated losses, in the order of their trials."""

    halves: "tuple[Sample, ...]" = ()
    """If they come from inner paths, the same losses from each half of those paths."""

    @abstractmethod
    def values(self) -> FloatArray:
        """Return the losses."""

    def resident(self) -> Resident:
        """Return the losses where they are."""
        return self.values()

    def taken(self) -> FloatArray:
        """Return the losses, and give up the rest."""
        values = self.values()
        self.release()
        return values

    def release(self) -> None:
        """Give up any memory that would otherwise be held until the engine closes."""
        return

    @abstractmethod
    def order_statistics(self, ranks: Sequence[int]) -> FloatArray:
        """Return the losses that a sort would put at `ranks`, counted from zero."""

    @abstractmethod
    def excesses(self, threshold: float, group: int) -> tuple[IntArray, FloatArray]:
        """Count the losses above `threshold`, and sum their excess, in each run of `group` trials.

        The last run may be short. The order of each sum is fixed.
        """


class Engine(ABC):
    """The hot stages. Each is a function of prepared arrays, a stream and a range of trials."""

    name: str
    precision: Precision

    tally_bits = 12
    """A search through weighted values cuts its range of keys into ``2**tally_bits`` bins."""
    small_bin = 2**12
    """A bin with no more values than this is quicker to copy out than to cut again."""

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""

    def host_threads(self) -> int:
        """Return the threads for work that stays on the host."""
        return threads.default_count()

    def spread(self, task: "Task[T]", trials: range, unit: int, most: int) -> Iterator[T]:
        """Run a task on consecutive parts of `trials`, here or elsewhere, and yield the results.

        The parts end at multiples of `unit`, and hold at most `most`, which is one too. The task
        must give the same values however it is cut, and may have to be pickled.
        """
        return (task(self, chunk) for chunk in chunks(trials, most))

    def zeros(self, *shape: int) -> Resident:
        """Return an array for stages to add to."""
        return np.zeros(shape)

    def empty(self, *shape: int) -> Resident:
        """Return an array for a stage to fill."""
        return np.empty(shape)

    def indexes(self, count: int) -> Indexes:
        """Return integers that are zero until a stage fills them. A stream may pick them."""
        return np.zeros(count, dtype=np.int64)

    def resident(self, array: Resident | Indexes) -> Any:
        """Return an array where the stages can read it: the same one, if it is there."""
        return array

    def has_room(self, size: int) -> bool:
        """Tell whether so many bytes of losses are to be resident, and not brought to the host."""
        return True

    def require_room(self, size: int, job: str, remedy: str) -> None:
        """Refuse a job whose resident arrays, of `size` bytes in all, do not fit."""
        resources.require_memory(size, job, remedy)

    @abstractmethod
    def sweep(self, plan: Sweep) -> FloatArray:
        """Visit each item, and return sums whose order is fixed, as ``[amount, bin]``."""

    @abstractmethod
    def select(self, plan: Sweep) -> Indexes:
        """Return the items that have a bin, in order."""

    def extremes(self, table: Resident) -> FloatArray:
        """Return the least and the greatest of each row of a contiguous table, as ``[2, row]``."""
        return np.array([np.min(table, axis=1), np.max(table, axis=1)])

    @abstractmethod
    def sample(self, losses: Resident) -> Sample:
        """Return losses in the form that figures are read from."""

    @abstractmethod
    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""

    @abstractmethod
    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""

    def moves(self, factors: FactorDistribution, stream: Stream, trials: range) -> FloatArray:
        """Return the moves of the factors, as ``[factor, trial]``."""
        return self.run(book_plan(factors, None), stream, trials)

    @abstractmethod
    def revalue(self, plan: FormulaPlan, moves: FloatArray) -> FloatArray:
        """Turn moves as ``[factor, scenario]`` into losses as ``[row, scenario]``."""

    def revalue_resident(self, plan: FormulaPlan, moves: Resident) -> Resident:
        """Do the same with moves that may be resident, and leave the losses there."""
        return self.revalue(plan, np.asarray(moves))

    def book_losses(
        self, factors: FactorDistribution, plan: FormulaPlan, stream: Stream, trials: range
    ) -> Sample:
        """Revalue a plan of one row on the moves of the factors."""
        return self.losses(book_plan(factors, plan), stream, trials)

    @abstractmethod
    def run(self, plan: TrialPlan, stream: Stream, trials: range) -> FloatArray:
        """Return the numbers that a plan gives, as ``[row, trial]``."""

    def run_resident(self, plan: TrialPlan, stream: Stream, trials: range) -> Resident:
        """Return the same where the engine's next stage can read it."""
        return self.run(plan, stream, trials)

    @abstractmethod
    def losses(self, plan: TrialPlan, stream: Stream, trials: range) -> Sample:
        """Run a plan whose one number is a loss."""

    @abstractmethod
    def option_values(
        self, terms: OptionTerms, spot: FloatArray, vol: FloatArray, rate: FloatArray
    ) -> FloatArray:
        """Value an option at each spot, in float64. `vol` and `rate` may have just one entry."""

    def option_values_resident(
        self, terms: OptionTerms, spot: Resident, vol: float, rate: float
    ) -> Resident:
        """Do the same with spots that are resident, and leave the values there."""
        return self.option_values(terms, np.asarray(spot), np.array([vol]), np.array([rate]))

    @abstractmethod
    def interpolate(self, knots: FloatArray, coefficients: FloatArray, x: FloatArray) -> FloatArray:
        """Evaluate a piecewise cubic as `scipy.interpolate.PPoly` does, in float64."""

    @abstractmethod
    def look_up(self, table: LookupTable, x: FloatArray) -> FloatArray:
        """Look up points, as ``[axis, point]``, in a table. It works in float64."""

    def look_up_resident(self, table: LookupTable, x: Resident) -> Resident:
        """Do the same with points that may be resident, and leave the values there."""
        return self.look_up(table, np.asarray(x))

    @abstractmethod
    def path_sums(
        self, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
    ) -> FloatArray:
        """Sum the discounted cash of each scenario's paths, by replicate."""

    @abstractmethod
    def add_node_sums(
        self, plan: NodePlan, nodes: OuterNodes, weight: float, into: Resident
    ) -> None:
        """Add to a row the discounted cash of all of each node's inner paths, times `weight`."""

    @abstractmethod
    def solve(self, matrices: FloatArray, targets: FloatArray, solver: str) -> FloatArray:
        """Solve small symmetric systems in float64. Each row ends with its outcome."""

    @abstractmethod
    def exercise_rules(self, plan: RegressionPlan) -> FloatArray:
        """Fit a rule for exercise by regression, as ``[date, feature]``."""


class Demand(NamedTuple):
    """The size of a job: its trials, and the work of each in normals drawn."""

    trials: int
    cost: int
    further: int = 0
    """The work of the rest of the job, whose trials are not held in memory with those."""

    @property
    def work(self) -> int:
        """The work of the whole job."""
        return self.trials * self.cost + self.further

    def require_host_memory(self, copies: int = 1) -> None:
        """Refuse the job if its losses do not fit in the host's memory."""
        resources.require_memory(*self._need(copies))

    def require_room(self, engine: Engine, copies: int) -> None:
        """Refuse it if they cannot be resident on an engine."""
        engine.require_room(*self._need(copies))

    def _need(self, copies: int) -> tuple[int, str, str]:
        job = f"Keeping {self.trials:,} simulated losses"
        return 8 * self.trials * copies, job, "use fewer trials"


@dataclass(frozen=True)
class Backend(ABC):
    """The settings of a backend."""

    def _host_threads(self) -> int:
        """Return the number of threads for work that stays on the host, such as preparation."""
        return threads.default_count()

    def _host_name(self) -> str:
        """Return the backend to record for a method that runs on the host alone."""
        return "cpu"

    def _in_float64(self) -> Self:
        """Return the same settings, in the higher precision."""
        settings: Any = self
        return replace(settings, precision="float64") if hasattr(self, "precision") else self

    @contextmanager
    def _products(
        self, curvature: Curvature, lapack: Lapack, timings: Timings
    ) -> Iterator[Products[Any]]:
        """Open the stages that prepare one delta-gamma loss. By default they run on the host."""
        used = linalg.useful(self._host_threads(), curvature.factors)
        yield LapackProducts(curvature, lapack, used)

    @abstractmethod
    def _open(self, demand: Demand, timings: Timings) -> AbstractContextManager[Engine]:
        """Start an engine, or refuse a job that it cannot run."""
