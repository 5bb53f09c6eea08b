"""Runs the methods of `hpvar._analytic`, which need no simulation."""

from dataclasses import dataclass
from importlib import import_module

from hpvar._backends import host_engine
from hpvar._errors import InputError
from hpvar._losses.revaluation import Revaluation
from hpvar._methods.base import Estimate, Job, Level, Method


@dataclass(frozen=True)
class Analytic(Method):
    """A function from a diagonal form and a confidence to VaR and ES.

    It is named rather than imported, since SciPy's optimisers are slow to load.
    """

    name: str
    module: str
    function: str

    def _estimate(self, job: Job, confidences: list[float]) -> Estimate:
        prepared = job.prepare()
        if prepared.dof is not None:
            raise InputError(
                f"The method {self.name!r} needs normal factors: for Student t ones use 'sobol'."
            )
        if prepared.quadratic is not None:
            solve = getattr(import_module(f"hpvar._analytic.{self.module}"), self.function)
            with job.timings.stage("prepare"):
                form = prepared.quadratic.diagonalised
            with job.timings.stage("solve"):
                levels = [Level(*solve(form, confidence)) for confidence in confidences]
        elif self.name == "exact" and isinstance(prepared, Revaluation):
            from hpvar._methods import inverse

            with host_engine(work=0) as engine, job.timings.stage("solve"):
                levels = inverse.levels(prepared, engine, confidences)
        else:
            raise InputError(
                f"The method {self.name!r} works on a delta-gamma form: ask for one with "
                "valuation='delta-gamma' (--valuation delta-gamma), or use the method 'sobol'."
            )
        return Estimate(levels, job.backend._host_name(), "float64", prepared.describe())
