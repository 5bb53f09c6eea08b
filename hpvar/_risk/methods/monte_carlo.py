"""Plain Monte Carlo, on Sobol or pseudo-random points."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from hpvar._base import checks
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Demand, Engine, Sample
from hpvar._compute.sampling.stream import Generator, Stream
from hpvar._risk import tail
from hpvar._risk.figures import Figures, RiskFigures, TailProbability
from hpvar._risk.losses.base import PreparedLoss
from hpvar._risk.methods.base import Estimate, Job, Method


class Simulation(NamedTuple):
    """A sample, and what it was drawn with. It lives until its engine closes."""

    prepared: PreparedLoss
    sample: Sample
    stream: Stream
    engine: Engine

    def estimate(self, job: Job, figures: list[Figures]) -> Estimate[Figures]:
        """Add to some figures what made them."""
        engine, details = self.engine, self.engine.describe() | self.prepared.describe()
        return Estimate(figures, engine.name, engine.precision, details, job.trials, job.seed)


@dataclass(frozen=True)
class PlainMonteCarlo(Method):
    """Reads VaR and ES from equally likely simulated losses."""

    name: Generator

    @contextmanager
    def simulation(self, job: Job) -> Iterator[Simulation]:
        """Simulate the job's trials. A job that cannot run is refused before it is prepared."""
        with job.backend._open(Demand(job.trials, job.cost), job.timings) as engine:
            prepared = job.prepare()
            with job.timings.stage("simulate"):
                stream = prepared.stream(self.name, job.seed, job.trials)
                sample = prepared.sample(engine, stream, range(job.trials))
            yield Simulation(prepared, sample, stream, engine)

    def _check(self, trials: int, confidences: list[float]) -> None:
        tail.require_enough(trials, confidences)

    def _simulate(self, job: Job) -> FloatArray:
        with self.simulation(job) as simulation:
            return simulation.sample.values()

    def _usual_trials(self, most: int, confidences: list[float]) -> int:
        return tail.usual_trials(most, confidences)

    def _least_trials(self, confidences: list[float]) -> int:
        return 2 * tail.enough([*confidences, 0.99])

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[RiskFigures]:
        with self.simulation(job) as run, job.timings.stage("quantile"):
            # Near the bound of a long-gamma loss, sampling errs by less than the arithmetic does.
            least_error = run.prepared.least_error(run.engine.precision)
            levels = tail.estimate(run.sample, job.trials, run.stream, confidences, least_error)
            return run.estimate(job, levels)

    def _probabilities(self, job: Job, thresholds: list[float]) -> Estimate[TailProbability]:
        checks.integer("trials", job.trials, 2)
        with self.simulation(job) as run, job.timings.stage("quantile"):
            return run.estimate(
                job, tail.probabilities(run.sample, job.trials, run.stream, thresholds)
            )
