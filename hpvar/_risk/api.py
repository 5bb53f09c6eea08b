"""The calls that bring a loss, a method and a backend together."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend
from hpvar._compute.backends.fallback import restartable
from hpvar._compute.backends.workspace import Workspace
from hpvar._finance.factor_covariance import FactorCovariance
from hpvar._risk import caveats, methods
from hpvar._risk.attribution import attribute, check_attribution
from hpvar._risk.figures import Figures
from hpvar._risk.losses.base import Loss
from hpvar._risk.losses.delta_gamma import PassingDeltaGamma, Vector
from hpvar._risk.losses.distributions import StudentT
from hpvar._risk.losses.factor_loss import FactorLoss
from hpvar._risk.methods.base import Estimate, Job, Method
from hpvar._risk.methods.refinement import reduced, refined
from hpvar._risk.methods.tolerance import MOST_TRIALS, TrialCount
from hpvar._risk.results import INTERPOLATION, ProbabilityResult, VaRResult
from hpvar._risk.valuations.base import PilotScenarios, Valuation

Confidences: TypeAlias = Sequence[float] | FloatArray
Groupings: TypeAlias = str | Sequence[str] | None

DEFAULT_CONFIDENCE = 0.99
DEFAULT_METHOD = "sobol"


@overload
def var(
    loss: Loss,
    confidence: float = ...,
    method: str | Method = ...,
    trials: int | None = ...,
    seed: int | None = ...,
    backend: str | Backend = ...,
    *,
    tolerance: float | None = ...,
    max_trials: int | None = ...,
    attribution: Groupings = ...,
) -> VaRResult[float]: ...
@overload
def var(
    loss: Loss,
    confidence: Confidences,
    method: str | Method = ...,
    trials: int | None = ...,
    seed: int | None = ...,
    backend: str | Backend = ...,
    *,
    tolerance: float | None = ...,
    max_trials: int | None = ...,
    attribution: Groupings = ...,
) -> VaRResult[FloatArray]: ...
@restartable
def var(
    loss: Loss,
    confidence: float | Confidences = DEFAULT_CONFIDENCE,
    method: str | Method = DEFAULT_METHOD,
    trials: int | None = None,
    seed: int | None = 0,
    backend: str | Backend = "auto",
    *,
    tolerance: float | None = None,
    max_trials: int | None = None,
    attribution: Groupings = None,
) -> VaRResult[Any]:
    """Compute Value at Risk and expected shortfall.

    VaR is the smallest x with P(loss ≤ x) ≥ confidence. ES is the mean of the worst
    1 − confidence of the probability mass.

    Parameters
    ----------
    loss : DeltaGamma, BookLoss or the result of `Fit.loss`
    confidence : float or sequence of float
        Between 0 and 1. One simulation serves them all.
    method : str, Historical, Importance or Splitting
        "sobol" or "random" simulate, and "historical" replays the past. "importance" and
        "splitting" are for the deep tail, and "stochastic-approximation" keeps no losses. "exact"
        needs a delta-gamma loss, a fitted model, or a book that is monotone in one factor.
        "saddlepoint", "cornish-fisher", "moment-normal" and "delta-normal" approximate a
        delta-gamma loss.
    trials : int, optional
        A power of two suits Sobol points best. By default 2²⁰ (2¹⁸ for "importance"), or fewer for
        a book that is costly to value.
    seed : int or None
        From 0 to 2⁶⁴ − 1. None draws a new one, which the result records.
    backend : str, CPU or CUDA
        "auto", "cpu", "cuda", "reference" (plain NumPy), or a backend's settings.
    tolerance : float, optional
        In place of `trials`: use as many as bring ``var_error / var`` down to this.
    max_trials : int, optional
        The cap on those, by default 64 times the usual trials. Reaching it gives a warning.
    attribution : str or sequence of str, optional
        Also share the figures out by "position", "factor", "kind" of factor, "type", "underlying"
        or any other column of the book, into `VaRResult.attribution`.

    Returns
    -------
    VaRResult

    Examples
    --------
    >>> loss = hv.DeltaGamma(delta=[1000.0], gamma=None, covariance=[[0.02**2]])
    >>> result = hv.var(loss, [0.95, 0.99])
    >>> result.var.round(1), result.es.round(1)
    (array([32.9, 46.5]), array([41.3, 53.3]))
    """
    confidences = checks.confidences(confidence)
    chosen, job = methods.resolve(method), _job(loss, trials, seed, backend)
    groupings, size = _groupings(attribution), TrialCount(trials, tolerance, max_trials)
    check_attribution(job, groupings, confidences, chosen)
    job, chosen = _settled(size.applied(job, chosen, confidences), chosen, confidences, [])
    run = partial(chosen._estimate, confidences=confidences)
    with job.workspace.held():
        estimate = size.run(
            lambda own: refined(run, own, chosen, confidences)[0], job, chosen, confidences
        )
    caveats.review(loss, caveats.Findings.of_var(chosen, confidences, estimate.levels))
    several = checks.is_several(confidence)
    fields = _fields(estimate, "confidence", confidences, several)
    fields["details"] |= caveats.describe(loss, chosen)
    if groupings:
        job = replace(job, trials=estimate.trials or job.trials)
        fields["attribution"] = attribute(job, chosen, groupings, confidences, estimate.levels)
    errors = np.zeros((2, len(confidences)))
    if isinstance(job.loss, FactorLoss) and (found := job.loss._valuation.interpolation):
        errors = found.errors.T
        fields |= {"pricer_calls": found.pricer_calls, "var_scenarios": found.var_scenarios}
    sampling = np.reshape([fields["var_error"], fields["es_error"]], errors.shape)
    errors = np.vstack([np.hypot(sampling, errors), errors])
    names = ("var_error", "es_error", *INTERPOLATION)
    fields |= dict(zip(names, errors if several else errors[:, 0].tolist(), strict=True))
    return VaRResult(**fields, method=chosen.name, timings=dict(job.timings))


@overload
def tail_probability(
    loss: Loss,
    threshold: float,
    method: str | Method = ...,
    trials: int | None = ...,
    seed: int | None = ...,
    backend: str | Backend = ...,
    *,
    tolerance: float | None = ...,
    max_trials: int | None = ...,
) -> ProbabilityResult[float]: ...
@overload
def tail_probability(
    loss: Loss,
    threshold: Sequence[float] | FloatArray,
    method: str | Method = ...,
    trials: int | None = ...,
    seed: int | None = ...,
    backend: str | Backend = ...,
    *,
    tolerance: float | None = ...,
    max_trials: int | None = ...,
) -> ProbabilityResult[FloatArray]: ...
@restartable
def tail_probability(
    loss: Loss,
    threshold: float | Sequence[float] | FloatArray,
    method: str | Method = "importance",
    trials: int | None = None,
    seed: int | None = 0,
    backend: str | Backend = "auto",
    *,
    tolerance: float | None = None,
    max_trials: int | None = None,
) -> ProbabilityResult[Any]:
    """Compute the probability of a loss greater than `threshold`.

    Parameters
    ----------
    loss : DeltaGamma, BookLoss or the result of `Fit.loss`
    threshold : float or sequence of float
        One simulation serves them all.
    method, trials, seed, backend, max_trials
        As for `var`. The default method needs risk factors: for `Fit.loss` name another, such as
        "exact".
    tolerance : float, optional
        In place of `trials`: use as many as bring ``error / value`` down to this.

    Returns
    -------
    ProbabilityResult

    Examples
    --------
    >>> result = hv.tail_probability(hv.DeltaGamma([1.0], None, [[1.0]]), 6.0)
    >>> print(f"{result.value:.2e}")
    9.87e-10
    """
    thresholds = checks.numbers("threshold", threshold)
    chosen, job = methods.resolve(method), _job(loss, trials, seed, backend)
    size = TrialCount(trials, tolerance, max_trials)
    job, chosen = _settled(size.applied(job, chosen, []), chosen, [], thresholds)
    run = partial(chosen._probabilities, thresholds=thresholds)
    with job.workspace.held():
        estimate = size.run(lambda own: refined(run, own, chosen, [])[0], job, chosen, [])
    caveats.review(loss, caveats.Findings.of_probabilities(chosen, thresholds, estimate.levels))
    fields = _fields(estimate, "threshold", thresholds, checks.is_several(threshold))
    fields["details"] |= caveats.describe(loss, chosen)
    return ProbabilityResult(**fields, method=chosen.name, timings=dict(job.timings))


def delta_gamma_var(
    delta: Vector,
    gamma: Any,
    covariance: ArrayLike | FactorCovariance,
    confidence: float | Confidences = DEFAULT_CONFIDENCE,
    *,
    theta: float = 0.0,
    levels: Vector | None = None,
    distribution: str | StudentT = "normal",
    repair: bool = False,
    lapack: str = "auto",
    method: str | Method = DEFAULT_METHOD,
    trials: int | None = None,
    seed: int | None = 0,
    backend: str | Backend = "auto",
    tolerance: float | None = None,
    max_trials: int | None = None,
    attribution: Groupings = None,
    reduction: str = "auto",
) -> VaRResult[Any]:
    """Build a `DeltaGamma` and pass it to `var`, which describe the parameters.

    To ask several questions of one loss, keep the `DeltaGamma`: it is prepared only once.

    Examples
    --------
    >>> round(hv.delta_gamma_var([10.0], None, [[0.02**2]], levels=[100.0]).var, 1)
    46.5
    """
    loss = PassingDeltaGamma(
        delta,
        gamma,
        covariance,
        theta,
        levels,
        distribution=distribution,
        repair=repair,
        lapack=lapack,
        reduction=reduction,
    )
    return var(
        loss,
        confidence,
        method,
        trials,
        seed,
        backend,
        tolerance=tolerance,
        max_trials=max_trials,
        attribution=attribution,
    )


@restartable
def simulate(
    loss: Loss,
    trials: int | None = None,
    seed: int | None = 0,
    *,
    method: str | Method = DEFAULT_METHOD,
    backend: str | Backend = "auto",
) -> FloatArray:
    """Return the simulated losses that `var` reads its figures from, given the same arguments.

    Parameters
    ----------
    loss : DeltaGamma, BookLoss or the result of `Fit.loss`
    trials : int, optional
    seed : int or None
    method : {"sobol", "random", "historical"} or Historical
        Sobol losses are not independent of each other. Use "random" where that matters.
    backend : str, CPU or CUDA

    Returns
    -------
    ndarray of float64, shape (trials,)
        Positive is bad. Historical losses come oldest first. Any noise of inner paths is in them.

    Examples
    --------
    >>> losses = hv.simulate(hv.DeltaGamma([3.0], None, [[4.0]]), trials=2**16)
    >>> print(losses.std().round(1))
    6.0
    """
    chosen = methods.resolve(method)
    job, chosen = _settled(_job(loss, trials, seed, backend), chosen, [DEFAULT_CONFIDENCE], [])
    return chosen._simulate(reduced(job, chosen, [DEFAULT_CONFIDENCE]))


def _settled(
    job: Job, method: Method, confidences: list[float], thresholds: list[float]
) -> tuple[Job, Method]:
    """Let a method choose among its scenarios, and fit the loss's valuation to those."""
    fitted = _fitted(job, method, confidences, thresholds)
    narrowed = method._narrowed(fitted, max(confidences, default=DEFAULT_CONFIDENCE))
    return fitted if narrowed is method else _fitted(
        job, narrowed, confidences, thresholds
    ), narrowed


def _fitted(job: Job, method: Method, confidences: list[float], thresholds: list[float]) -> Job:
    """Fit the loss's valuation to the scenarios of this call, if it needs that."""
    if not isinstance(loss := job.loss, FactorLoss):
        return job

    def pilot(stand_in: Valuation) -> PilotScenarios:
        return method._pilot(loss._with_valuation(stand_in), confidences, thresholds)

    with job.timings.stage("prepare"):
        key = method._pilot_key, tuple(confidences), tuple(thresholds)
        return replace(job, loss=loss._with_valuation(loss._valuation.fitted(pilot, key)))


def _fields(
    estimate: Estimate[Figures], name: str, at: list[float], several: bool
) -> dict[str, Any]:
    """Return the fields of a result: floats for one level, or arrays for several."""
    table = np.column_stack([at, estimate.levels]).T
    names, facts = (name, *estimate.levels[0]._fields), vars(estimate).copy()
    del facts["levels"]
    return facts | dict(zip(names, table if several else table[:, 0].tolist(), strict=True))


def _job(loss: object, trials: object, seed: object, backend: str | Backend) -> Job:
    checked = checks.instance("loss", loss, Loss, "hv.DeltaGamma, hv.BookLoss or fit.loss()")  # type: ignore[type-abstract]
    for caveat in checked._caveats:
        warn(caveat)
    count = checked._usual_trials if trials is None else trials
    size, seed = checks.integer("trials", count, 1, MOST_TRIALS), checks.seed(seed)
    chosen, timings = backends.resolve(backend), Timings(prepare=0.0, simulate=0.0)
    return Job(checked, size, seed, chosen, timings, Workspace(chosen, timings))


def _groupings(attribution: object) -> list[str]:
    if attribution is None or isinstance(attribution, str):
        return [] if attribution is None else [attribution]
    if not isinstance(attribution, Iterable):
        raise InputError(
            f"attribution cannot be {attribution!r}: name a grouping, such as 'position'."
        )
    return list(dict.fromkeys(map(str, attribution)))
