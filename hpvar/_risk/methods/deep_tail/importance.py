"""Importance sampling. Its parts are imported late, since SciPy's optimisers are slow to load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, get_args

import numpy as np

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._compute.backends.base import Demand, Engine
from hpvar._compute.sampling.stream import Generator
from hpvar._risk.losses.base import QuadraticApproximation
from hpvar._risk.losses.factor_loss import with_factors
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.base import Job
from hpvar._risk.methods.deep_tail.base import DeepTailMethod, TailSample
from hpvar._risk.methods.deep_tail.weighted import Tails

if TYPE_CHECKING:
    from hpvar._risk.methods.deep_tail.sampler import Draws, Sampler

_LEAST_TRIALS, _PILOT, _ADAPTING = 2**10, 2**14, 2**12


@public
@dataclass(frozen=True)
class Importance(DeepTailMethod):
    """Settings for importance sampling, by an exponential twist of the delta-gamma form.

    The figures are those of the true loss. If the form proves far from it, pilot runs adapt the
    draws. If it proves close, and a valuation is dear, most of the draws that it puts far from the
    start of the tail are not valued. See ``docs/deep-tail.md``.

    Parameters
    ----------
    strata : int
        Of the quadratic, for each twist. 1 turns stratification off.
    untwisted : float
        The share of the draws that are not twisted, from 1/32 to 1. It keeps the weights
        under about its inverse.
    adapt : bool
        Whether to check the form against the true loss, and make use of how close it is.
    generator : {"sobol", "random"}

    Examples
    --------
    >>> loss = hv.DeltaGamma([1.0], None, [[1.0]])
    >>> round(hv.var(loss, 1 - 1e-8, hv.Importance(strata=40)).var, 3)
    5.612
    """

    strata: int = 100
    untwisted: float = 1 / 16
    adapt: bool = True
    generator: Generator = "sobol"

    name = "importance"

    def __post_init__(self) -> None:
        object.__setattr__(self, "strata", checks.integer("strata", self.strata, 1, 1000))
        object.__setattr__(self, "untwisted", checks.within("untwisted", self.untwisted, 1 / 32, 1))
        checks.flag("adapt", self.adapt)
        checks.choice("generator", self.generator, get_args(Generator))

    def _usual_trials(self, most: int, confidences: list[float]) -> int:
        return min(most, 2**18)

    def _least_trials(self, confidences: list[float]) -> int:
        return _ADAPTING

    def _check(self, trials: int, confidences: list[float]) -> None:
        super()._check(trials, confidences)
        checks.integer("trials", trials, _LEAST_TRIALS)

    def _draw(self, job: Job, engine: Engine, tails: Tails) -> TailSample:
        Demand(job.trials, 0).require_room(engine, copies=20)
        prepared, loss = job.prepare(), with_factors(job.loss)
        with job.timings.stage("prepare"):
            approximation = prepared.approximation or loss._approximation(
                job.backend._host_threads()
            )
        _, draws, facts = self._weighted(job, approximation, engine, tails)
        least_error = prepared.least_error(engine.precision)
        return TailSample(draws.sample, job.trials, least_error, prepared.describe() | facts)

    def _weighted(
        self, job: Job, approximation: QuadraticApproximation, engine: Engine, tails: Tails
    ) -> tuple[Sampler, Draws, dict[str, object]]:
        """Sample some tails. Return the sampler too, and the facts that a result records."""
        from hpvar._risk.methods.deep_tail import adaptation, twisting
        from hpvar._risk.methods.deep_tail.probes import Probes
        from hpvar._risk.methods.deep_tail.sampler import Sampler
        from hpvar._risk.methods.deep_tail.strata import Miss, Strata

        trials, seed, truth, adapted, final = job.trials, job.seed, None, False, None
        if approximation.model is not None:
            truth = Revaluation(
                approximation.model, with_factors(job.loss)._valuation.sized(trials), {}
            )
        sampler = Sampler(approximation, truth, engine, self.generator)
        mixture = twisting.mixture(approximation, tails, self.untwisted)
        strata = (
            Strata.none()
            if approximation.specific
            else sampler.strata(mixture, self.strata, trials, seed)
        )

        if self.adapt and truth is not None:
            size = trials if trials <= 2 * _ADAPTING else min(max(trials // 16, _ADAPTING), _PILOT)
            pilot = sampler.draw(mixture, size, seed, strata)
            start, probability = adaptation.deepest(pilot.sample, tails)
            probes = Probes.sent(truth, engine, probability, seed)
            lost = adaptation.missed(probes, mixture, start, probability)
            found = np.asarray(pilot.sample.losses.total), np.asarray(pilot.quadratic)
            misses = [Miss.at(start, *found) for start in pilot.sample.starts(tails)]
            adapted = (
                bool(lost)
                or any(miss.erratic for miss in misses)
                or not adaptation.is_efficient(pilot.sample, tails, len(mixture.shares))
            )
            if adapted:
                mixture = adaptation.adapted(
                    sampler, mixture, probes, lost, tails, min(trials, _ADAPTING), seed
                )
                strata, final = Strata.none(), sampler.draw(mixture, trials, seed)
                start, probability = adaptation.deepest(final.sample, tails)
                if probes.confirm(
                    engine, adaptation.missed(probes, mixture, start, probability), start
                ):
                    self._warn_of_missed_losses("splitting")
            elif size == trials:
                final = pilot
            else:
                final = sampler.screened(mixture, trials, seed, strata, misses)
        final = final or sampler.draw(mixture, trials, seed, strata)
        sample = strata.applied(final.sample, final.strata)
        facts: dict[str, object] = {
            "components": len(mixture.shares),
            "strata": 1 + (len(groups.probabilities) if (groups := sample.stratification) else 0),
            "adapted": adapted,
            "valued": len(sample.weights),
        }
        return sampler, final._replace(sample=sample), facts
