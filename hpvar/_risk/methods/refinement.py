"""Runs a method on a Krylov reduction, refined until its error is small beside the method's."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hpvar._base.errors import collected, warn
from hpvar._compute.backends.workspace import Workspace
from hpvar._compute.linalg.remainder import Errors
from hpvar._compute.sampling import student
from hpvar._risk import tail
from hpvar._risk.figures import Figures, RiskFigures, TailProbability
from hpvar._risk.losses.quadratic import KrylovQuadratic
from hpvar._risk.methods.base import Estimate, Job, Method
from hpvar._risk.methods.monte_carlo import PlainMonteCarlo

_SHARE = 1 / 3  # of the error of sampling
_WITHOUT_SAMPLING = 1e-4  # of the figure, in place of that
_MULTIPLIERS_DEPTH, _NORMALS_DEPTH = 0.75, 0.8  # shares of a tail's depth, with Student t factors


class _Figure(NamedTuple):
    """One number of a result, its own error, and the probability at about which it is decided."""

    value: float
    error: float
    beyond: float
    is_probability: bool = False

    def errors(self, prepared: KrylovQuadratic) -> Errors:
        """Return how far the reduction may have moved it."""
        from hpvar._risk.methods.analytic.cgf import CGF, negated

        if not 0 < self.beyond < 1:
            return Errors(0.0, 0.0, 0.0)
        depth, multiplier = max(abs(NormalDist().inv_cdf(self.beyond)), 1.0), 1.0
        if prepared.dof is not None:
            multiplier = student.scale(prepared.dof, np.array(_MULTIPLIERS_DEPTH * depth)).item()
            depth *= _NORMALS_DEPTH
        form, side = prepared.form.diagonalised.scaled(multiplier), 1 if self.beyond <= 0.5 else -1
        cgf = CGF(form if side > 0 else negated(form))
        if not cgf.terms:
            return Errors(0.0, 0.0, 0.0)
        tilt = cgf.find_tilt(lambda s: 2 * cgf.rate(s) - depth**2)
        in_logs = prepared.reduced.errors(side * tilt / cgf.scale, multiplier)
        if self.is_probability:
            return Errors(*(each * min(self.value, 1 - self.value) for each in in_logs))
        size = cgf.scale / tilt
        if prepared.dof is not None:  # a figure from further out than this multiplier errs by more
            constant = prepared.form.constant
            reached = side * (cgf.origin + cgf.scale * cgf.cumulant(1, tilt)) - constant
            size *= max(abs(self.value - constant) / max(abs(reached), size), 1.0)
        return Errors(*(each * size for each in in_logs))


def _figures(levels: list[Figures], confidences: list[float]) -> list[_Figure]:
    found = []
    for i, level in enumerate(levels):
        if isinstance(level, TailProbability):
            found.append(_Figure(level.value, level.error, level.value, is_probability=True))
        else:  # ES is near the quantile of a tail that is e times as thin
            beyond = 1 - confidences[i]
            found.append(_Figure(level.var, level.var_error, beyond))
            found.append(_Figure(level.es, level.es_error, beyond / math.e))
    return found


def _with_errors(levels: list[Figures], errors: list[float]) -> list[Figures]:
    extra, found = iter(errors), []
    for level in levels:
        names = ("var_error", "es_error") if isinstance(level, RiskFigures) else ("error",)
        found.append(
            level._replace(**{n: math.hypot(getattr(level, n), next(extra)) for n in names})
        )
    return found


def _shares(prepared: KrylovQuadratic, figures: list[_Figure], allowed: list[float]) -> Errors:
    """Return the errors of the figure furthest from what it is allowed, as shares of that."""
    shares = (
        Errors(*(error and error / max(most, 1e-300) for error in figure.errors(prepared)))
        for figure, most in zip(figures, allowed, strict=True)
    )
    return max(shares, key=lambda each: math.hypot(*each))


def refined(
    run: Callable[[Job], Estimate[Figures]], job: Job, method: Method, confidences: list[float]
) -> tuple[Estimate[Figures], Job]:
    """Return a run's figures, whose errors include the reduction's, and the job that gave them."""
    with job.timings.stage("prepare"):
        rough = method._prepares and job.loss._prepare_roughly(
            job.workspace, simulated=method._simulates
        )
    if not rough:
        return run(job), job
    prepared = rough.first
    assert isinstance(prepared, KrylovQuadratic)
    while True:
        with collected() as messages:
            estimate = run(own := replace(job, prepared=prepared))
        figures = _figures(estimate.levels, confidences)
        allowed = [
            _SHARE * f.error if method._simulates else _WITHOUT_SAMPLING * abs(f.value)
            for f in figures
        ]
        with job.timings.stage("prepare"):
            closest, is_met = _closest(prepared, figures, allowed, job.workspace)
        if not is_met and rough.can_fall_back and method._simulates:
            if rough.is_named:
                warn(
                    "No Krylov reduction of this loss that is quicker than the full one is "
                    "accurate enough for these figures, so it was reduced in full."
                )
            return run(job), job
        if closest is prepared:
            break
        prepared = closest
    for message in messages:
        warn(message)
    errors = [math.hypot(*figure.errors(prepared)) for figure in figures]
    if not is_met and (method._simulates or not math.isfinite(sum(errors))):
        warn(
            "The error of the Krylov reduction is over a third of that of sampling, and no more "
            "effort is spent on it. The errors shown include it. For none, use reduction='full'."
        )
    errors = [min(error, abs(figure.value)) for error, figure in zip(errors, figures, strict=True)]
    details = job.loss._describe() | estimate.details | {"reduction_errors": errors}
    return replace(estimate, levels=_with_errors(estimate.levels, errors), details=details), own


def reduced(job: Job, method: Method, confidences: list[float]) -> Job:
    """Give a job any Krylov reduction that `var` would end with."""
    if not isinstance(method, PlainMonteCarlo):
        return job
    with job.workspace.held():
        if (rough := job.loss._prepare_roughly(job.workspace, simulated=True)) is None:
            return job
        if job.trials < tail.enough(confidences):
            return replace(job, prepared=rough.first)
        run = partial(method._estimate, confidences=confidences)
        return refined(run, job, method, confidences)[1]


def _closest(
    prepared: KrylovQuadratic, figures: list[_Figure], allowed: list[float], workspace: Workspace
) -> tuple[KrylovQuadratic, bool]:
    """Refine a reduction until its errors are allowed, or it can go no further, and tell which."""
    while math.hypot(*(shares := _shares(prepared, figures, allowed))) > 1:
        if (closer := prepared.refined(shares, workspace)) is None:
            return prepared, False
        prepared = closer
    return prepared, True
