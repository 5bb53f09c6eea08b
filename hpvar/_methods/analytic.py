"""Runs the methods of `hpvar._analytic`, which need no simulation."""

from dataclasses import dataclass
from importlib import import_module

from hpvar._methods.base import Estimate, Job, Level, Method


@dataclass(frozen=True)
class Analytic(Method):
    """A function from a diagonal form and a confidence to VaR and ES.

    It is named rather than imported, since SciPy's optimisers are slow to load.
    """

    name: str
    module: str
    function: str

    def estimate(self, job: Job, confidences: list[float]) -> Estimate:
        """Return VaR and ES at each confidence."""
        solve = getattr(import_module(f"hpvar._analytic.{self.module}"), self.function)
        prepared = job.prepare()
        with job.timings.stage("prepare"):
            form = prepared.quadratic.diagonalised
        with job.timings.stage("solve"):
            levels = [Level(*solve(form, confidence)) for confidence in confidences]
        return Estimate(levels, job.backend._host_name(), "float64", prepared.describe())
