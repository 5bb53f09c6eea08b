"""Runs the methods of `hpvar._analytic`, which need no simulation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from hpvar._backends import host_engine
from hpvar._errors import InputError, once_each
from hpvar._forms import DiagonalForm
from hpvar._losses.base import Law
from hpvar._losses.revaluation import Revaluation
from hpvar._methods.base import Chance, Estimate, Figures, Job, Level, Method

if TYPE_CHECKING:
    from hpvar._methods.inverse import Profile

_REACH = 8.0  # deviations, at which a confidence is as near 1 as a float can be


@dataclass(frozen=True)
class Analytic(Method):
    """A function from a diagonal form and a confidence to VaR and ES.

    It is named rather than imported, since SciPy's optimisers are slow to load.
    """

    name: str
    module: str
    function: str

    def _solve(self, form: DiagonalForm, confidence: float) -> Level:
        solve = getattr(import_module(f"hpvar._analytic.{self.module}"), self.function)
        return Level(*solve(form, confidence))

    def _survival(self, form: DiagonalForm, threshold: float) -> Chance:
        from scipy import optimize, special

        if self.name == "exact":
            from hpvar._analytic.exact import survival

            return Chance(survival(form, threshold))

        def excess(z: float) -> float:
            return self._solve(form, float(special.ndtr(z))).var - threshold

        with once_each():
            if excess(-_REACH) > 0 or excess(_REACH) <= 0:
                return Chance(float(excess(-_REACH) > 0))
            return Chance(float(special.ndtr(-optimize.brentq(excess, -_REACH, _REACH))))

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[Level]:
        if law := self._law(job):
            return self._from_law(job, (Level(*law.tail(c)) for c in confidences))
        return self._read(job, confidences, self._solve, lambda loss, c: loss.level(c))

    def _chances(self, job: Job, thresholds: list[float]) -> Estimate[Chance]:
        if law := self._law(job):
            return self._from_law(job, (Chance(law.survival(x)) for x in thresholds))
        return self._read(job, thresholds, self._survival, lambda loss, x: loss.chance(x))

    def _law(self, job: Job) -> Law | None:
        return job.prepare().law if self.name == "exact" else None

    def _from_law(self, job: Job, figures: Iterator[Figures]) -> Estimate[Figures]:
        with job.timings.stage("solve"):
            solved = list(figures)
        return Estimate(solved, job.backend._host_name(), "float64", job.prepare().describe())

    def _read(
        self,
        job: Job,
        at: list[float],
        of_form: Callable[[DiagonalForm, float], Figures],
        of_profile: "Callable[[Profile, float], Figures]",
    ) -> Estimate[Figures]:
        prepared = job.prepare()
        if prepared.dof is not None:
            raise InputError(
                f"The method {self.name!r} needs normal factors: for Student t ones use 'sobol'."
            )
        if prepared.quadratic is not None:
            with job.timings.stage("prepare"):
                form = prepared.quadratic.diagonalised
            with job.timings.stage("solve"):
                figures = [of_form(form, each) for each in at]
        elif self.name == "exact" and isinstance(prepared, Revaluation):
            from hpvar._methods.inverse import Profile

            with host_engine(work=0) as engine, job.timings.stage("solve"):
                profile = Profile(prepared, engine)
                figures = [of_profile(profile, each) for each in at]
        elif not isinstance(prepared, Revaluation):
            raise InputError(f"The method {self.name!r} does not apply to this loss: use 'sobol'.")
        else:
            raise InputError(
                f"The method {self.name!r} works on a delta-gamma form: ask for one with "
                "valuation='delta-gamma' (--valuation delta-gamma), or use the method 'sobol'."
            )
        return Estimate(figures, job.backend._host_name(), "float64", prepared.describe())
