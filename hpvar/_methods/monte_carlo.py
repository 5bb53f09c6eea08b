"""Plain Monte Carlo, on Sobol or pseudo-random points."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from hpvar._backends.base import Engine, Sample, Workload
from hpvar._losses.base import Prepared
from hpvar._methods import tail
from hpvar._methods.base import Estimate, Job, Method
from hpvar._sampling.stream import Generator, Stream
from hpvar._typing import FloatArray


class Simulation(NamedTuple):
    """A sample, and what it was drawn with. It lives until its engine closes."""

    prepared: Prepared
    sample: Sample
    stream: Stream
    engine: Engine


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Reads VaR and ES from equally likely simulated losses."""

    name: Generator

    @contextmanager
    def simulation(self, job: Job) -> Iterator[Simulation]:
        """Simulate the job's trials. A job that cannot run is refused before it is prepared."""
        with job.backend._open(Workload(job.trials, job.loss._cost), job.timings) as engine:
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

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate:
        with (
            self.simulation(job) as (prepared, sample, stream, engine),
            job.timings.stage("quantile"),
        ):
            # Near the bound of a long-gamma loss, sampling errs by less than the arithmetic does.
            least_error = prepared.least_error(engine.precision)
            levels = tail.estimate(sample, job.trials, stream, confidences, least_error)
            details = prepared.describe() | engine.describe()
        return Estimate(levels, engine.name, engine.precision, details, job.trials, job.seed)
