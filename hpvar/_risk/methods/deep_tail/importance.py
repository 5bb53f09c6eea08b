"""Importance sampling. Its parts are imported late, since SciPy's optimisers are slow to load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._compute.backends.base import Demand, Engine
from hpvar._compute.inputs.twist import Mixture
from hpvar._compute.sampling.stream import Generator
from hpvar._risk.losses.factor_loss import with_factors
from hpvar._risk.losses.quadratic import PreparedQuadratic
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.base import Job
from hpvar._risk.methods.deep_tail.base import DeepTailMethod, TailSample
from hpvar._risk.methods.deep_tail.weighted import Tails

_LEAST_TRIALS, _PILOT, _ADAPTING = 2**10, 2**14, 2**12


@public
@dataclass(frozen=True)
class Importance(DeepTailMethod):
    """Settings for importance sampling, by an exponential twist of the delta-gamma form.

    The true loss is evaluated on every draw. If the form proves far from it, pilot runs
    adapt the draws. See ``docs/deep-tail.md``.

    Parameters
    ----------
    strata : int
        Of the quadratic, for each twist. 1 turns stratification off.
    untwisted : float
        The share of the draws that are not twisted, from 1/32 to 1. It keeps the weights
        under about its inverse.
    adapt : bool
        Whether to check the form against the true loss, and adapt if it is poor.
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
        from hpvar._risk.methods.deep_tail import adaptation, twisting
        from hpvar._risk.methods.deep_tail.probes import Probes
        from hpvar._risk.methods.deep_tail.sampler import Sampler

        Demand(job.trials, 0).require_host_memory(copies=12)
        prepared, loss, truth = job.prepare(), with_factors(job.loss), None
        with job.timings.stage("prepare"):
            if isinstance(prepared, PreparedQuadratic):
                approximation = prepared.approximation
            else:
                approximation = loss._approximation(job.backend._host_threads())
            whole, dof = approximation.whole, approximation.dof
            twists = twisting.twists(whole, dof, tails) if self.untwisted < 1 else []
        if approximation.model is not None:
            truth = Revaluation(approximation.model, loss._valuation.sized(job.trials), {})
        common, terms = len(approximation.form.linear), len(whole.linear)
        n = terms + (dof is not None)
        both = np.stack([(np.zeros(n), np.ones(n)), *(t[:2] for t in twists)], axis=1)
        # A twist ends with the multiplier's normal, which a trial draws before the specific ones.
        means, deviations = both[..., np.r_[:common, terms:n, common:terms]]
        # The twists leave the path alone, but the pilots may shift it.
        path = (0, 0), (0, truth.model.dimension - n if truth else 0)
        means, deviations = np.pad(means, path), np.pad(deviations, path, constant_values=1.0)
        shares = np.array(
            [self.untwisted, *[(1 - self.untwisted) / max(len(twists), 1)] * len(twists)]
        )
        mixture = Mixture(means, deviations, shares / shares.sum())
        sampler, adapted = Sampler(approximation, truth, engine, self.generator), False

        checked = self.adapt and truth is not None
        draws = sampler.draw(mixture, min(job.trials, _PILOT) if checked else job.trials, job.seed)
        if checked and truth is not None:
            start, probability = adaptation.deepest(draws.sample, tails)
            probes = Probes.sent(truth, engine, probability, job.seed)
            lost = adaptation.missed(probes, mixture, start, probability)
            adapted = bool(lost) or not adaptation.is_efficient(draws.sample, tails, len(shares))
            if adapted:
                size = min(job.trials, _ADAPTING)
                mixture = adaptation.adapted(sampler, mixture, probes, lost, tails, size, job.seed)
            if adapted or job.trials > _PILOT:
                draws = sampler.draw(mixture, job.trials, job.seed)
            if adapted:
                start, probability = adaptation.deepest(draws.sample, tails)
                if probes.confirm(
                    engine, adaptation.missed(probes, mixture, start, probability), start
                ):
                    self._warn_of_missed_losses("splitting")
        is_along_form = not adapted and approximation.specific is None
        sample = sampler.stratified(draws, len(twists) if is_along_form else 0, self.strata)
        strata = 1 if sample.strata is None else int(sample.strata.max()) + 1
        facts = {"components": len(mixture.shares), "strata": strata, "adapted": adapted}
        details = prepared.describe() | facts
        return TailSample(sample, job.trials, prepared.least_error(engine.precision), details)
