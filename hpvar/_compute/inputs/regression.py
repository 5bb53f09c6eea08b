"""Longstaff and Schwartz's backward fit of a rule for exercise, as ``exercise.h`` steps it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs import payoffs, systems
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.packing import Fields
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.conventions import discount

_PATHS_PER_FEATURE = 4


class BackwardStep(NamedTuple):
    """One step of a fit: ``motion = carry·motion + noise·normals``, to reach `time`.

    `discount` and `rule` are those of the date just left.
    """

    carry: float
    noise: float
    time: float
    discount: float
    rule: Resident

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict()


class RuleFit(NamedTuple):
    """How one date's moments become its rule, in the money of that date.

    Attributes
    ----------
    least_paths : int
        With fewer in the money there is no regression, and holding on is worth `never`.
    noise : float
        A feature with no more than this mean square is only rounding, and is left out.
    cutoff : float
        So are the directions whose eigenvalues are under this share of the largest.
    """

    features: int
    least_paths: int
    discount: float
    noise: float = 1e-24
    cutoff: float = 1e-9
    never: float = 1e30

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict()

    def rule(self, moments: FloatArray) -> FloatArray:
        """Solve the normal equations."""
        n = self.features
        rows = np.zeros((n, n + 1))
        rows[np.tri(n, n + 1, k=1, dtype=bool)] = moments
        gram, targets = np.tril(rows[:, :-1]), np.diagonal(rows, offset=1)
        if not gram[0, 0] >= self.least_paths or not np.isfinite(moments).all():
            return np.append(self.never / self.discount, np.zeros(n - 1))
        squares = np.diagonal(gram)
        scale = 1 / np.sqrt(np.where(squares > self.noise * gram[0, 0], squares, np.inf))
        solution, _ = systems.truncated(gram * np.outer(scale, scale), targets * scale, self.cutoff)
        return np.asarray(solution * scale / self.discount)


@dataclass(frozen=True, eq=False)
class RegressionPlan:
    """A fit on `count` paths from one scenario, with a seed for each date from the last.

    Their Brownian motion has already run for `head_start` years.
    """

    paths: PathPlan
    scenario: PathScenarios
    count: int
    head_start: float
    seeds: Sequence[int]

    @property
    def shape(self) -> tuple[int, int]:
        """That of the rules, as ``[date, feature]``. The last date's are zeros."""
        return len(self.paths.times), self.paths.features

    def steps(self, rules: Resident) -> Iterator[tuple[int, BackwardStep, Stream, RuleFit | None]]:
        """Yield each date from the last. Its rule must be fitted before the next is asked for."""
        times, (dates, features) = self.paths.times, self.shape
        clock, discounts = times + self.head_start, discount(self.scenario.rate[0], times)
        for date, seed in zip(reversed(range(dates)), self.seeds, strict=True):
            stream = Stream("random", seed, self.paths.factors, replicate_bits=0)
            if date == dates - 1:
                step = BackwardStep(0.0, math.sqrt(clock[date]), times[date], 0.0, rules[date])
                yield date, step, stream, None
                continue
            carry = clock[date] / clock[date + 1]
            noise = math.sqrt(clock[date] * (1 - carry))
            step = BackwardStep(carry, noise, times[date], discounts[date + 1], rules[date + 1])
            fit = RuleFit(features, _PATHS_PER_FEATURE * features, discounts[date])
            yield date, step, stream, fit

    def rules(self, step_back: Callable[[BackwardStep, Stream], FloatArray]) -> FloatArray:
        """Fit on the host, given what takes the paths one step back and returns their moments."""
        rules = np.zeros(self.shape)
        for date, step, stream, fit in self.steps(rules):
            moments = step_back(step, stream)
            if fit:
                rules[date] = fit.rule(moments)
        return rules


class BackwardPaths:
    """The paths of a fit, in plain NumPy."""

    def __init__(self, plan: RegressionPlan) -> None:
        self._plan, self._scenario = plan.paths, plan.scenario
        self._motion, self._cash = np.zeros((plan.count, plan.paths.factors)), np.zeros(plan.count)
        self._now = payoffs.observe(plan.paths, plan.scenario, self._motion, 0.0)

    def step(self, step: BackwardStep, normals: FloatArray) -> FloatArray:
        """Settle exercise at the date just left, step back, and return the moments."""
        exercised = self._now.exercised(np.asarray(step.rule))
        self._cash[exercised] = step.discount * self._now.payoff[exercised]
        self._motion = step.carry * self._motion + step.noise * normals
        self._now = payoffs.observe(self._plan, self._scenario, self._motion, step.time)
        paying = self._now.payoff > 0
        features = self._now.features[paying]
        gram, targets = features.T @ features, self._cash[paying] @ features
        return np.concatenate([[*gram[j, : j + 1], targets[j]] for j in range(len(gram))])
