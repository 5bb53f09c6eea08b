"""Runs the methods that need no simulation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module

from hpvar._base.errors import InputError, once_each
from hpvar._compute.backends import host_engine
from hpvar._compute.forms import DiagonalForm
from hpvar._risk.figures import Figures, RiskFigures, TailProbability
from hpvar._risk.losses.base import LossDistribution, Prepared
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.base import Estimate, Job, Method

_REACH = 8.0  # deviations, at which a confidence is as near 1 as a float can be


@dataclass(frozen=True)
class Analytic(Method):
    """A function from a diagonal form and a confidence to VaR and ES.

    It is named rather than imported, since SciPy's optimisers are slow to load.
    """

    name: str
    module: str
    function: str

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[RiskFigures]:
        return self._read(job, lambda law: [RiskFigures(*law.tail(c)) for c in confidences])

    def _probabilities(self, job: Job, thresholds: list[float]) -> Estimate[TailProbability]:
        return self._read(job, lambda law: [TailProbability(law.survival(x)) for x in thresholds])

    def _read(
        self, job: Job, read: Callable[[LossDistribution], list[Figures]]
    ) -> Estimate[Figures]:
        prepared = job.prepare()
        with job.timings.stage("solve"), self._law(job, prepared) as law:
            figures = read(law)
        return Estimate(figures, job.backend._host_name(), "float64", prepared.describe())

    @contextmanager
    def _law(self, job: Job, prepared: Prepared) -> Iterator[LossDistribution]:
        """Yield the distribution that this method gives a loss, or refuse the loss."""
        if self.name == "exact" and (own := prepared.law):
            yield own
        elif prepared.dof is not None:
            raise InputError(
                f"The method {self.name!r} needs normal factors: for Student t ones use 'sobol'."
            )
        elif prepared.quadratic is not None:
            with job.timings.stage("prepare"):
                form = prepared.quadratic.diagonalised
            yield _OfForm(self, form)
        elif not isinstance(prepared, Revaluation):
            raise InputError(f"The method {self.name!r} does not apply to this loss: use 'sobol'.")
        elif self.name == "exact":
            from hpvar._risk.methods.analytic.inverse import Profile

            with host_engine(work=0) as engine:
                yield Profile(prepared, engine)
        else:
            raise InputError(
                f"The method {self.name!r} works on a delta-gamma form: ask for one with "
                "valuation='delta-gamma' (--valuation delta-gamma), or use the method 'sobol'."
            )


@dataclass(frozen=True)
class _OfForm(LossDistribution):
    """The distribution of a quadratic, as one of the methods sees it."""

    method: Analytic
    form: DiagonalForm

    def tail(self, confidence: float) -> tuple[float, float]:
        module = import_module(f"hpvar._risk.methods.analytic.{self.method.module}")
        var, es = getattr(module, self.method.function)(self.form, confidence)
        return var, es

    def survival(self, threshold: float) -> float:
        from scipy import optimize, special

        if self.method.name == "exact":
            from hpvar._risk.methods.analytic.exact import survival

            return survival(self.form, threshold)

        def excess(z: float) -> float:
            return self.tail(float(special.ndtr(z)))[0] - threshold

        with once_each():
            if excess(-_REACH) > 0 or excess(_REACH) <= 0:
                return float(excess(-_REACH) > 0)
            return float(special.ndtr(-optimize.brentq(excess, -_REACH, _REACH)))
