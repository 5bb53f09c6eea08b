"""What the methods that read a weighted sample share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from hpvar._base.errors import InputError, warn
from hpvar._compute.backends.base import Demand, Engine
from hpvar._risk.figures import Figures, RiskFigures, TailProbability
from hpvar._risk.methods.base import Estimate, Job, Method
from hpvar._risk.methods.deep_tail.weighted import Tails, WeightedSample

_LOW_EFFECTIVE_SIZE = 50


@dataclass(frozen=True)
class TailSample:
    """A weighted sample, the losses that it took, and the least error of one."""

    sample: WeightedSample
    valuations: int
    least_error: float
    details: dict[str, object]


class DeepTailMethod(Method):
    """A method whose one weighted sample serves every confidence and threshold."""

    @abstractmethod
    def _draw(self, job: Job, engine: Engine, tails: Tails) -> TailSample:
        """Sample the tails that are aimed at."""

    def _check(self, trials: int, confidences: list[float]) -> None:
        if min(confidences, default=1.0) < 0.5:
            raise InputError(
                f"The method {self.name!r} aims at the upper tail, so it needs a confidence of at "
                "least 0.5: for a lower one use 'sobol'."
            )

    def _warn_of_missed_losses(self, other: str) -> None:
        warn(
            f"There are losses in the tail in a direction that the method {self.name!r} has seldom "
            "or never visited, so the figures may be too low: check them with the method "
            f"{other!r}."
        )

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[RiskFigures]:
        tails = Tails([1 - confidence for confidence in confidences], [])
        return self._read(job, tails, confidences, WeightedSample.figures)

    def _probabilities(self, job: Job, thresholds: list[float]) -> Estimate[TailProbability]:
        return self._read(job, Tails([], thresholds), thresholds, WeightedSample.probability)

    def _read(
        self,
        job: Job,
        tails: Tails,
        at: list[float],
        read: Callable[[WeightedSample, float, float], Figures],
    ) -> Estimate[Figures]:
        demand = Demand(job.trials, 8 * job.cost)
        with job.backend._open(demand, job.timings) as engine:
            with job.timings.stage("simulate"):
                drawn = self._draw(job, engine, tails)
            details = engine.describe() | drawn.details
            with job.timings.stage("quantile"):
                figures = [read(drawn.sample, each, drawn.least_error) for each in at]
                size = min(map(drawn.sample.effective_size, drawn.sample.starts(tails)))
        if size < _LOW_EFFECTIVE_SIZE:
            warn(
                f"The effective sample size of the tail is only {size:.0f}, so the figures and "
                "their errors are unreliable: use more trials, or another method."
            )
        facts = engine.name, engine.precision, details, drawn.valuations, job.seed
        return Estimate(figures, *facts, effective_sample_size=size)
