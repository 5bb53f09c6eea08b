"""Runs a method on more and more trials, until its error is small enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from hpvar import _checks
from hpvar._errors import InputError, collected, warn
from hpvar._methods.base import Estimate, Figures, Job
from hpvar._valuations import budget

MOST_TRIALS = 2**53
_MARGIN = 1.15  # on the trials that the last error predicts
_MOST_GROWTH = 32


@dataclass(frozen=True)
class Size:
    """The arguments of a public call that say how many trials to run. Any may be None."""

    trials: int | None
    tolerance: float | None
    max_trials: int | None

    def __post_init__(self) -> None:
        for name in ("trials", "max_trials"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checks.integer(name, value, 1, MOST_TRIALS))
        if self.tolerance is None:
            if self.max_trials is not None:
                raise InputError(
                    "max_trials caps the trials for a tolerance: give one, or use trials."
                )
            return
        object.__setattr__(
            self, "tolerance", _checks.within("tolerance", self.tolerance, 1e-9, 0.5)
        )
        if self.trials is not None:
            raise InputError(
                "Give trials or a tolerance, not both. To cap the trials, use max_trials."
            )


def until_met(
    run: Callable[[Job], Estimate[Figures]],
    job: Job,
    tolerance: float,
    first: int,
    *,
    doubling: bool,
) -> Estimate[Figures]:
    """Start from `first` trials. Those of the job are the cap.

    Each run starts afresh, so the last is just what a call with that many trials gives. With
    `doubling`, the trials are powers of two.
    """
    trials = min(first, job.trials)
    while True:
        with collected() as messages:
            estimate = run(replace(job, trials=trials))
        error = max(figures.relative_error for figures in estimate.levels)
        if error <= tolerance or trials == job.trials:
            break
        growth = min(max(_MARGIN * (error / tolerance) ** 2, 1.25), _MOST_GROWTH)
        wanted = math.ceil(trials * growth)
        trials = min(
            budget.power_of_two(2 * wanted - 1, 1, 2**62) if doubling else wanted, job.trials
        )
    for message in messages:
        warn(message)
    if error > tolerance:
        warn(
            f"The relative error is {error:.2g} at the cap of {job.trials:,} trials, and so above "
            f"the tolerance of {tolerance:g}: raise max_trials."
        )
    return replace(estimate, details={**estimate.details, "tolerance": tolerance})
