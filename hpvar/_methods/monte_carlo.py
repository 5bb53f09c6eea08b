"""Plain Monte Carlo, on Sobol or pseudo-random points."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpvar._backends.base import Engine, Sample, Workload
from hpvar._losses.base import Prepared
from hpvar._methods import tail
from hpvar._methods.base import Estimate, Job, Method
from hpvar._sampling.stream import Generator, Stream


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
                stream = Stream.for_trials(self.name, job.seed, prepared.dimension, job.trials)
                sample = prepared.sample(engine, stream, range(job.trials))
            yield Simulation(prepared, sample, stream, engine)

    def estimate(self, job: Job, confidences: list[float]) -> Estimate:
        """Return VaR and ES at each confidence."""
        tail.require_enough(job.trials, confidences)
        with (
            self.simulation(job) as (prepared, sample, stream, engine),
            job.timings.stage("quantile"),
        ):
            # Near the bound of a long-gamma loss, sampling errs by less than the arithmetic does.
            rounding = float(np.finfo(engine.precision).eps) * prepared.magnitude
            levels = tail.estimate(sample, job.trials, stream, confidences, rounding)
            details = prepared.describe() | engine.describe()
        return Estimate(levels, engine.name, engine.precision, details, job.trials, job.seed)
