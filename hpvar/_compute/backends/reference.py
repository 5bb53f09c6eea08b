"""The backend in plain NumPy: slow, short, and the standard that the kernels are tested against."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass

import numpy as np

from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Backend, Demand, Engine, Sample
from hpvar._compute.backends.batches import chunks
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs import payoffs, systems
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.nodes import NodePlan, OuterNodes
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.inputs.regression import BackwardPaths, RegressionPlan
from hpvar._compute.inputs.sweeps import Sweep
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import Curvature
from hpvar._compute.linalg.products import Products, ReferenceProducts
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.stream import Stream

_NORMALS_PER_BATCH = 2**19


@dataclass(frozen=True)
class Reference(Backend):
    """Plain NumPy, in float64. It has no settings."""

    def _host_name(self) -> str:
        return "reference"

    @contextmanager
    def _products(
        self, curvature: Curvature, lapack: Lapack, timings: Timings
    ) -> Iterator[Products[FloatArray]]:
        yield ReferenceProducts(curvature, lapack)

    def _open(self, demand: Demand, timings: Timings) -> AbstractContextManager[Engine]:
        demand.require_host_memory(copies=2)
        return nullcontext(ReferenceEngine())


class ReferenceEngine(Engine):
    """Each stage as its definition reads."""

    name = "reference"
    precision = "float64"

    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""
        return {}

    def sweep(self, plan: Sweep) -> FloatArray:
        """Visit each item, and return the sums as ``[amount, bin]``."""
        if (entries := plan.evaluate()) is None:
            return np.zeros((2, 0))
        bins, *amounts = (each[entries.bins >= 0] for each in np.broadcast_arrays(*entries))
        return np.array([np.bincount(bins, each, plan.bins) for each in amounts], np.float64)

    def select(self, plan: Sweep) -> IntArray:
        """Return the items that have a bin, in order."""
        entries = plan.evaluate()
        assert entries
        return np.flatnonzero(entries.bins >= 0)

    def sample(self, losses: Resident) -> Sample:
        """Return losses in the form that figures are read from."""
        return ReferenceSample(np.asarray(losses))

    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""
        from scipy.special import ndtri

        if stream.picks and stream.picks.points is not None:
            columns = stream.picks.trials[trials.start : trials.stop]
            return np.take(stream.picks.points, columns, axis=1).T
        return np.asarray(ndtri((stream.bits(trials.start, trials.stop) + 0.5) / 2**32))

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        parts = _batches(trials, stream.dimension)
        return ReferenceSample(np.hstack([form.losses(self.normals(stream, p)) for p in parts]))

    def revalue(self, plan: FormulaPlan, moves: FloatArray) -> FloatArray:
        """Turn moves as ``[factor, scenario]`` into losses as ``[row, scenario]``."""
        return plan.losses(moves)

    def run(self, plan: TrialPlan, stream: Stream, trials: range) -> FloatArray:
        """Return the numbers that a plan gives, as ``[row, trial]``."""
        # A book may have many more assets than normals, and its rows count both.
        parts = _batches(trials, max(stream.dimension, plan.rows - stream.dimension))
        return np.hstack([plan.evaluate_at(self.normals(stream, batch), batch) for batch in parts])

    def losses(self, plan: TrialPlan, stream: Stream, trials: range) -> Sample:
        """Run a plan whose one number is a loss."""
        return ReferenceSample(self.run(plan, stream, trials)[0])

    def option_values(
        self, terms: OptionTerms, spot: FloatArray, vol: FloatArray, rate: FloatArray
    ) -> FloatArray:
        """Value an option at each spot."""
        from hpvar._compute.inputs import formulas

        return formulas.values(terms, spot, vol, rate)

    def interpolate(self, knots: FloatArray, coefficients: FloatArray, x: FloatArray) -> FloatArray:
        """Evaluate a piecewise cubic."""
        from scipy.interpolate import PPoly

        return np.asarray(PPoly(coefficients, knots)(x))

    def look_up(self, table: LookupTable, x: FloatArray) -> FloatArray:
        """Look up points, as ``[axis, point]``, in a table. It works in float64."""
        return table.at(x)

    def path_sums(
        self, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
    ) -> FloatArray:
        """Sum the discounted cash of each scenario's paths, by replicate."""
        sums = np.zeros((len(scenarios.rate), -(-paths // stream.replicate_size)))
        for batch in _batches(range(paths), stream.dimension):
            replicates, drawn = np.array(batch) >> stream.replicate_bits, None
            for row, columns in zip(sums, zip(*scenarios, strict=True), strict=True):
                scenario = PathScenarios(*columns)
                if (origin := int(scenario.origin)) != drawn:
                    z = self.normals(stream, range(origin + batch.start, origin + batch.stop))
                cash, drawn = payoffs.discounted_cash(plan, scenario, z), origin
                row += np.bincount(replicates, cash, minlength=len(row))
        return sums

    def add_node_sums(
        self, plan: NodePlan, nodes: OuterNodes, weight: float, into: Resident
    ) -> None:
        """Add to a row the discounted cash of all of each node's inner paths, times `weight`."""
        nodes.add_sums(plan, lambda states: plan.sums(states, self.normals), weight, into)

    def solve(self, matrices: FloatArray, targets: FloatArray, solver: str) -> FloatArray:
        """Solve small symmetric systems in float64. Each row ends with its outcome."""
        return systems.solve(matrices, targets, solver)

    def exercise_rules(self, plan: RegressionPlan) -> FloatArray:
        """Fit a rule for exercise by regression, as ``[date, feature]``."""
        paths, all_of_them = BackwardPaths(plan), range(plan.count)
        return plan.rules(lambda step, stream: paths.step(step, self.normals(stream, all_of_them)))


def _batches(trials: range, dimension: int) -> Iterator[range]:
    # Not sized by their time: a loop over a large book is slow however few the trials.
    return chunks(trials, _NORMALS_PER_BATCH // dimension + 1)


class ReferenceSample(Sample):
    """Losses in a NumPy array."""

    def __init__(self, losses: FloatArray) -> None:
        self._losses = losses

    def values(self) -> FloatArray:
        """Return the losses."""
        return self._losses

    def order_statistics(self, ranks: Sequence[int]) -> FloatArray:
        """Return the losses that a sort would put at `ranks`, counted from zero."""
        return np.partition(self._losses, ranks)[list(ranks)]

    def excesses(self, threshold: float, group: int) -> tuple[IntArray, FloatArray]:
        """Count the losses above `threshold`, and sum their excess, in each run of `group`."""
        runs = [self._losses[i : i + group] for i in range(0, len(self._losses), group)]
        above = [run[run > threshold] - threshold for run in runs]
        return np.array([len(part) for part in above]), np.array([part.sum() for part in above])
