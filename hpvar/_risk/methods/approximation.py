"""VaR and ES by the averaged Robbins–Monro recursion, in constant memory.

The recursion is that of Bardou, Frikha and Pagès, "Computing VaR and CVaR using Stochastic
Approximation and Adaptive Unconstrained Importance Sampling". It takes one step for each batch of
losses, so that the kernels can draw them:

    ξ ← ξ + gain · n^(−3/4) · (the share of the batch beyond ξ, over 1 − confidence, less 1).

VaR is the mean of the ξ, and ES that of ``ξ + (loss − ξ)⁺ / (1 − confidence)``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Demand, Engine, Sample
from hpvar._compute.backends.batches import chunks
from hpvar._compute.sampling.stream import Stream
from hpvar._risk import tail
from hpvar._risk.figures import RiskFigures, TailProbability
from hpvar._risk.losses.base import PreparedLoss
from hpvar._risk.methods.base import Estimate, Job, Method
from hpvar._risk.valuations import budget

_LEAST_STEPS, _LARGEST_BATCH = 64, 2**17
_PILOT_BATCHES = 8
_DECAY = 0.75
_WINDOW = 0.35  # of the gain, on each side, in which losses are counted for their density


class _RunningMoments:
    """The running means and covariances of a few numbers."""

    def __init__(self, size: int) -> None:
        self.count, self.mean, self._sums = 0, np.zeros(size), np.zeros((size, size))

    def add(self, values: FloatArray) -> None:
        self.count += 1
        change = values - self.mean
        self.mean += change / self.count
        self._sums += np.outer(change, values - self.mean)

    def deviation(self, weights: list[float]) -> float:
        """Return the standard deviation of a weighted sum of them."""
        return math.sqrt(max(float(np.dot(self._sums @ weights, weights)), 0.0) / (self.count - 1))


class _Recursion:
    """The state at one confidence, for a sample and for any halves of its inner paths."""

    def __init__(self, pilot: Sample, size: int, confidence: float) -> None:
        self._p, parts = 1 - confidence, (pilot, *pilot.halves)
        self._coefficients = np.array(tail.jackknife(pilot.halves))
        rank, count = tail.rank(size, confidence), tail.thinner_tail(size, confidence)
        near, far = round(count / 2) + 1, round(6 * math.sqrt(count)) + 6
        ranks = np.clip(rank + np.array([-far, -2 * near, 0, near, far]), 0, size - 1)
        found = np.array([part.order_statistics(ranks.tolist()) for part in parts]).T
        # The gain is the tail's probability over the density, with which a step is Newton's.
        beyond = size - 0.5 - ranks
        self._gain = float(found[3, 0] - found[1, 0]) / (math.log(beyond[1] / beyond[3]) or 1.0)
        # ξ is kept where the pilot allows, which also holds it on an atom.
        self._low = found[0] - 5 * self._gain * (rank - far < 0)
        self._high = found[4] + 5 * self._gain * (rank + far >= size)
        self._xi, self._steps = found[2], _PILOT_BATCHES
        self._figures = np.zeros((len(parts), 2))
        self._noise = _RunningMoments(3)
        self._nearby = 0.0

    def step(self, sample: Sample, size: int) -> None:
        found = [
            np.ravel(part.excesses(xi, size))
            for part, xi in zip((sample, *sample.halves), self._xi.tolist(), strict=True)
        ]
        share, excess = np.transpose(found) / (size * self._p)
        window = [self._xi[0] + side * _WINDOW * self._gain for side in (-1, 1)]
        self._nearby += np.ptp([sample.excesses(x, size)[0] for x in window]) / (size * self._p)
        self._noise.add(np.array([self._xi, share, self._xi + excess]) @ self._coefficients)
        self._steps += 1
        self._figures[:, 1] += self._xi + excess
        self._xi += self._gain * self._steps**-_DECAY * (share - 1)
        self._xi = np.clip(self._xi, self._low, self._high)
        self._figures[:, 0] += self._xi

    def figures(self, least_error: float) -> RiskFigures:
        steps = self._noise.count
        pull = max(self._nearby / steps / (2 * _WINDOW), 0.05)  # the gain over the ideal one
        # One batch alone would put VaR here. The recursion is close to linear in these estimates.
        alone = self._noise.deviation([1.0, self._gain / pull, 0.0])
        variance, covariance, total = 1 / _PILOT_BATCHES, 0.0, 0.0
        for n in range(_PILOT_BATCHES + 1, self._steps + 1):
            rate = min(pull * n**-_DECAY, 1.0)
            variance, covariance = (1 - rate) ** 2 * variance + rate**2, (1 - rate) * covariance
            total, covariance = total + 2 * covariance + variance, covariance + variance
        es_error = self._noise.deviation([0.0, 0.0, 1.0]) / math.sqrt(steps)
        errors = alone * math.sqrt(total) / steps, es_error
        return tail.corrected(list(self._figures / steps), errors, least_error)


@dataclass(frozen=True)
class StochasticApproximation(Method):
    """Keeps one batch of pseudo-random losses at a time. It has no settings."""

    name = "stochastic-approximation"

    def _check(self, trials: int, confidences: list[float]) -> None:
        if trials < (least := tail.enough([*confidences, 0.95])):
            raise InputError(
                f"trials is {trials:,}, too few for the recursion: use at least {least:,}."
            )

    def _usual_trials(self, most: int, confidences: list[float]) -> int:
        return tail.usual_trials(most, confidences)

    def _least_trials(self, confidences: list[float]) -> int:
        return 8 * tail.enough([*confidences, 0.99])

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[RiskFigures]:
        size = self._batch(job)
        # The pilot has to reach the tail, however small the batches are.
        size = max(size, tail.enough(confidences) // _LEAST_STEPS)
        first, stop = _PILOT_BATCHES * size, job.trials // size * size
        demand = Demand(first, job.cost, further=(stop - first) * job.cost)
        with job.backend._open(demand, job.timings) as engine:
            prepared = job.prepare()
            with job.timings.stage("simulate"):
                for pilot in _samples(job, prepared, engine, range(first), first):
                    states = [_Recursion(pilot, first, confidence) for confidence in confidences]
                for sample in _samples(job, prepared, engine, range(first, stop), size):
                    for state in states:
                        state.step(sample, size)
            levels = [state.figures(prepared.least_error(engine.precision)) for state in states]
            details = engine.describe() | prepared.describe()
        return Estimate(levels, engine.name, engine.precision, details, stop, job.seed)

    def _probabilities(self, job: Job, thresholds: list[float]) -> Estimate[TailProbability]:
        """Return running means, which are what the recursion for a probability comes to."""
        size = self._batch(job)
        stop, moments = job.trials // size * size, [_RunningMoments(3) for _ in thresholds]
        demand = Demand(size, job.cost, further=(stop - size) * job.cost)
        with job.backend._open(demand, job.timings) as engine:
            prepared = job.prepare()
            with job.timings.stage("simulate"):
                for sample in _samples(job, prepared, engine, range(stop), size):
                    parts = (sample, *sample.halves)
                    for x, running in zip(thresholds, moments, strict=True):
                        running.add(
                            np.resize([part.excesses(x, size)[0] for part in parts], 3) / size
                        )
            details = engine.describe() | prepared.describe()
        errors = (m.deviation(tail.JACKKNIFE) / math.sqrt(m.count) for m in moments)
        found = [
            tail.counted_probability(running.mean[: len(parts)].tolist(), error, stop)
            for running, error in zip(moments, errors, strict=True)
        ]
        return Estimate(found, engine.name, engine.precision, details, stop, job.seed)

    def _batch(self, job: Job) -> int:
        return budget.power_of_two(job.trials / _LEAST_STEPS, 1, _LARGEST_BATCH)


def _samples(
    job: Job, loss: PreparedLoss, engine: Engine, trials: range, size: int
) -> Iterator[Sample]:
    stream = Stream("random", job.seed, loss.dimension, replicate_bits=0)
    for chunk in chunks(trials, size):
        sample = loss.sample(engine, stream, chunk)
        yield sample
        sample.release()
