"""Runs a method on more and more trials, until its error is small enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from hpvar._base import checks
from hpvar._base.errors import InputError, collected, warn
from hpvar._risk.figures import Figures
from hpvar._risk.methods.base import Estimate, Job, Method

MOST_TRIALS = 2**53
_CAP = 64  # times the usual trials
_MARGIN = 1.15  # on the trials that the last error predicts
_MOST_GROWTH = 32


@dataclass(frozen=True)
class TrialCount:
    """The arguments of a public call that say how many trials to run. Any may be None."""

    trials: int | None
    tolerance: float | None
    max_trials: int | None

    def __post_init__(self) -> None:
        for name in ("trials", "max_trials"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.integer(name, value, 1, MOST_TRIALS))
        if self.tolerance is None:
            if self.max_trials is not None:
                raise InputError(
                    "max_trials caps the trials for a tolerance: give one, or use trials."
                )
            return
        object.__setattr__(self, "tolerance", checks.within("tolerance", self.tolerance, 1e-9, 0.5))
        if self.trials is not None:
            raise InputError(
                "Give trials or a tolerance, not both. To cap the trials, use max_trials."
            )

    def applied(self, job: Job, method: Method, confidences: list[float]) -> Job:
        """Give a job its trials, or its cap on them, and refuse too few."""
        if self.tolerance is None:
            trials = self.trials or method._usual_trials(job.trials, confidences)
        else:
            method._least_trials(confidences)  # which refuses a method that takes no tolerance
            trials = self.max_trials or _CAP * method._usual_trials(job.trials, confidences)
        method._check(trials, confidences)
        return replace(job, trials=trials)

    def run(
        self,
        run: Callable[[Job], Estimate[Figures]],
        job: Job,
        method: Method,
        confidences: list[float],
    ) -> Estimate[Figures]:
        """Run a job that `applied` has returned.

        With a tolerance each run starts afresh, so the last is just what a call with that many
        trials gives.
        """
        if self.tolerance is None:
            return run(job)
        if method._prepares:  # outside the rounds, of whose warnings only the last's are kept
            with job.timings.stage("prepare"):
                if not job.loss._prepare_roughly(job.workspace, simulated=True):
                    job.prepare()
        doubling = "sobol" in (method.name, getattr(method, "generator", None))
        trials, past = min(method._least_trials(confidences), job.trials), list[tuple[int, float]]()
        while True:
            with collected() as messages:
                estimate = run(replace(job, trials=trials))
            error = max(figures.relative_error for figures in estimate.levels)
            stalled = estimate.effective_sample_size == 0 or any(
                16 * fewer <= trials and 0.8 * before < error < math.inf for fewer, before in past
            )
            if error <= self.tolerance or trials == job.trials or stalled:
                break
            past.append((trials, error))
            growth = min(max(_MARGIN * (error / self.tolerance) ** 2, 1.25), _MOST_GROWTH)
            wanted = math.ceil(trials * growth)
            trials = min(1 << (wanted - 1).bit_length() if doubling else wanted, job.trials)
        for message in messages:
            warn(message)
        if error > self.tolerance:
            reason = "and does not fall with more" if stalled else "as many as the cap allows"
            remedy = (
                "it may be rounding, or the figure may be zero" if stalled else "raise max_trials"
            )
            warn(
                f"The relative error is {error:.2g} after {estimate.trials:,} trials, {reason}, "
                f"and so above the tolerance of {self.tolerance:g}: {remedy}."
            )
        return replace(estimate, details={**estimate.details, "tolerance": self.tolerance})
