"""Runs the methods that need no simulation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hpvar._base.errors import InputError, once_each, warn
from hpvar._base.materiality import MATERIAL, miss
from hpvar._compute.backends import host_engine
from hpvar._compute.forms import DiagonalForm
from hpvar._risk.figures import Figures, RiskFigures, TailProbability
from hpvar._risk.losses.base import LossDistribution, PreparedLoss
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.base import Estimate, Job, Method

_REACH = 8.0  # deviations, at which a confidence is as near 1 as a float can be
_LEAST_SIZE = 0.1  # deviations of the loss: a VaR or ES nearer zero is compared with this


@dataclass(frozen=True)
class Analytic(Method):
    """A method that reads its figures off a distribution, exact or approximate."""

    name: str

    _simulates = False

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[RiskFigures]:
        return self._read(
            job, lambda loss: [RiskFigures(*loss.tail(c), *[loss.error] * 2) for c in confidences]
        )

    def _probabilities(self, job: Job, thresholds: list[float]) -> Estimate[TailProbability]:
        return self._read(job, lambda loss: [TailProbability(loss.survival(x)) for x in thresholds])

    def _read(
        self, job: Job, read: Callable[[LossDistribution], list[Figures]]
    ) -> Estimate[Figures]:
        prepared = job.prepare()
        with job.timings.stage("solve"), self._distribution(job, prepared) as distribution:
            figures = read(distribution)
            if isinstance(distribution, _QuadraticDistribution):
                distribution.warn_if_far_off(figures, read)
        return Estimate(figures, job.backend._host_name(), "float64", prepared.describe())

    @contextmanager
    def _distribution(self, job: Job, prepared: PreparedLoss) -> Iterator[LossDistribution]:
        """Yield the distribution that this method gives a loss, or refuse the loss."""
        if self.name == "exact" and (own := prepared.distribution):
            yield own
        elif prepared.dof is not None:
            raise InputError(
                f"The method {self.name!r} needs normal factors: for Student t ones use 'sobol'."
            )
        elif prepared.quadratic is not None:
            with job.timings.stage("prepare"):
                form = prepared.quadratic.diagonalised
            terms = prepared.quadratic
            linear = DiagonalForm(terms.constant, np.array([terms.slope]), np.zeros(1))
            yield _QuadraticDistribution(self.name, form, linear)
        elif not isinstance(prepared, Revaluation):
            raise InputError(f"The method {self.name!r} does not apply to this loss: use 'sobol'.")
        elif self.name == "exact":
            from hpvar._risk.methods.analytic.inverse import OneFactorLoss

            with host_engine(work=0) as engine:
                yield OneFactorLoss(prepared, engine)
        else:
            raise InputError(
                f"The method {self.name!r} works on a delta-gamma form: ask for one with "
                "valuation='delta-gamma' (--valuation delta-gamma), or use the method 'sobol'."
            )


@dataclass(frozen=True)
class _QuadraticDistribution(LossDistribution):
    """The distribution of a delta-gamma loss, as the named method sees it.

    The formulas are imported on first use, since SciPy's optimisers are slow to load.
    """

    method: str
    form: DiagonalForm
    linear: DiagonalForm
    """Theta and delta alone, without what a Krylov reduction adds to them in place of gamma."""

    def warn_if_far_off(
        self, figures: list[Figures], read: Callable[[LossDistribution], list[Figures]]
    ) -> None:
        """Set an approximation's figures beside the exact ones, which take milliseconds."""
        from hpvar._risk.methods.analytic.normal import moments

        if self.method == "exact" or not self.form.quadratic.any():
            return
        pairs = [
            pair
            for levels in zip(figures, read(replace(self, method="exact")), strict=True)
            for pair in zip(*levels, strict=True)
        ]
        in_money = isinstance(figures[0], RiskFigures)
        floor = _LEAST_SIZE * moments(self.form)[1] if in_money else 0.0
        ours, right = max(pairs, key=lambda pair: miss(pair[0], pair[1], floor))
        if miss(ours, right, floor) > MATERIAL:
            warn(
                f"The gamma of this loss is too much for the method {self.method!r}, which gives "
                f"{ours:,.6g} where the exact figure is {right:,.6g}: use the method 'exact'."
            )

    def tail(self, confidence: float) -> tuple[float, float]:
        from hpvar._risk.methods.analytic import cornish_fisher, exact, normal, saddlepoint

        formulas = {
            "exact": exact.exact,
            "saddlepoint": saddlepoint.saddlepoint,
            "cornish-fisher": cornish_fisher.cornish_fisher,
            "delta-normal": normal.delta_normal,
            "moment-normal": normal.moment_normal,
        }
        form = self.linear if self.method == "delta-normal" else self.form
        return formulas[self.method](form, confidence)

    def survival(self, threshold: float) -> float:
        from scipy import optimize, special

        from hpvar._risk.methods.analytic import exact

        if self.method == "exact":
            return exact.survival(self.form, threshold)

        # The others give only quantiles, so search for the confidence Φ(z) with this VaR.
        def excess(z: float) -> float:
            return self.tail(float(special.ndtr(z)))[0] - threshold

        with once_each():
            if excess(-_REACH) > 0 or excess(_REACH) <= 0:
                return float(excess(-_REACH) > 0)
            return float(special.ndtr(-optimize.brentq(excess, -_REACH, _REACH)))
