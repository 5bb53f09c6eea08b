"""What a trade would add to VaR and ES."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, collected
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Backend, Demand
from hpvar._compute.backends.fallback import restartable
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.book import Book
from hpvar._risk import api, caveats, methods, tail
from hpvar._risk.attribution.marginals import Band, TailFigures
from hpvar._risk.attribution.replicates import Replicates
from hpvar._risk.caveats import held_still
from hpvar._risk.figures import RiskFigures
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.losses.factor_loss import FactorLoss
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.base import Estimate, Job, Method
from hpvar._risk.methods.historical import Historical
from hpvar._risk.methods.monte_carlo import PlainMonteCarlo
from hpvar._risk.methods.refinement import refined
from hpvar._risk.methods.tolerance import TrialCount
from hpvar._risk.results import IncrementalResult
from hpvar._risk.valuations.base import Losses
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.settings import Full

_RESAMPLES = 200


class _Kept(NamedTuple):
    """What was asked of a loss, and its losses and figures."""

    key: tuple[object, ...]
    losses: Losses
    estimate: Estimate[RiskFigures]


_LATEST: "WeakKeyDictionary[FactorLoss, _Kept]" = WeakKeyDictionary()


@restartable
def incremental_var(
    loss: BookLoss,
    trade: Book,
    confidence: float | api.Confidences = api.DEFAULT_CONFIDENCE,
    method: str | Method = api.DEFAULT_METHOD,
    trials: int | None = None,
    seed: int | None = 0,
    backend: str | Backend = "auto",
) -> IncrementalResult[Any]:
    """Compute the change in VaR and ES from adding a trade to a book.

    The book is valued with and without it on the same scenarios, so the change has an error of its
    own, far below that of either figure. The book's losses are kept, so that a further trade on the
    same risk factors costs little more than its own valuation.

    Parameters
    ----------
    loss : BookLoss
    trade : Book
        The positions to add.
    confidence, trials, seed, backend
        As for `var`.
    method : str or Historical
        "sobol", "random", "historical", or one without simulation, such as "exact".

    Returns
    -------
    IncrementalResult

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0}, vol=0.25)
    >>> loss = hv.BookLoss(hv.Book([(100, hv.Spot("A"))]), market)
    >>> hedge = hv.Book([(100, hv.European("A", "put", strike=100, expiry=0.25))])
    >>> result = hv.incremental_var(loss, hedge)
    >>> round(result.var_before), round(result.var_change)
    (1094, -684)
    """
    checks.instance("loss", loss, BookLoss, "hv.BookLoss")
    checks.instance("trade", trade, Book, "hv.Book or hv.read_book")
    confidences, chosen = checks.confidences(confidence), methods.resolve(method)
    if chosen._simulates and not isinstance(chosen, PlainMonteCarlo | Historical):
        raise InputError(
            f"The method {chosen.name!r} draws its scenarios to suit one loss, so two books cannot "
            "share them: choose from 'sobol', 'random' and 'historical'."
        )
    joint, base = loss._of_book(loss._book + trade), loss
    if [*joint._valuation.drawn] != [*loss._valuation.drawn]:  # the book alone must share them
        with collected():
            base = loss._of_book(loss._book + Book((0.0, instrument) for _, instrument in trade))
    job = TrialCount(trials, None, None).applied(
        api._job(joint, trials, seed, backend), chosen, confidences
    )
    with collected():  # the book with the trade gives the same warnings
        before, chosen = api._settled(replace(job, loss=base), chosen, confidences, [])
    after = api._settled(job, chosen, confidences, [])[0]
    if isinstance(chosen, PlainMonteCarlo):
        estimate, changes = _simulated(before, after, trade, chosen, confidences)
    else:
        estimate, changes = _replayed_or_exact(before, after, chosen, confidences)
    for each in (before.loss, after.loss):
        if isinstance(each, BookLoss) and (found := each._valuation.interpolation):
            changes[2:] = np.hypot(changes[2:], found.errors.T)

    var, es = np.array(estimate.levels)[:, :2].T
    levels = [
        RiskFigures(*each)
        for each in zip(var + changes[0], es + changes[1], *changes[2:], strict=True)
    ]
    caveats.review(joint, caveats.Findings.of_var(chosen, confidences, levels))
    names = (
        "confidence",
        "var_before",
        "es_before",
        "var_change",
        "es_change",
        "var_error",
        "es_error",
    )
    table = np.array([confidences, var, es, *changes])
    facts = {name: value for name, value in vars(estimate).items() if name != "levels"}
    facts["details"] = estimate.details | loss._describe() | held_still.describe(joint, chosen)
    figures = dict(
        zip(names, table if checks.is_several(confidence) else table[:, 0].tolist(), strict=True)
    )
    return IncrementalResult(**figures, **facts, method=chosen.name, timings=dict(job.timings))


def _simulated(
    before: Job, after: Job, trade: Book, method: PlainMonteCarlo, confidences: list[float]
) -> tuple[Estimate[RiskFigures], FloatArray]:
    """Return the figures without the trade, and the two changes and their errors at each level."""
    base, joint, count = before.loss, after.loss, before.trials
    assert isinstance(base, BookLoss) and isinstance(joint, BookLoss)  # noqa: PT018
    one, other = (each._form if each._is_quadratic else each for each in (base, joint))
    key = method, count, before.seed, before.backend, tuple(confidences)
    with before.backend._open(Demand(count, base._cost), before.timings) as engine:
        with before.timings.stage("prepare"):
            model = one._model(before.backend._host_threads())
            without = Revaluation(model, one._valuation.sized(count), base._describe())
            stream, trials = without.stream(method.name, before.seed, count), range(count)
        with before.timings.stage("simulate"):
            if (known := _LATEST.get(one)) is None or known.key != key:
                losses = without.losses(engine, stream, trials)
                least = without.least_error(engine.precision)
                levels = tail.estimate(losses.as_sample(), count, stream, confidences, least)
                details = engine.describe() | without.describe()
                estimate = Estimate(
                    levels, engine.name, engine.precision, details, count, before.seed
                )
                known = _LATEST[one] = _Kept(key, losses, estimate)
            if alone := _alone(base, trade):
                rows = sorted({row for place in range(len(trade)) for row in alone.rows(place)})
                added = Revaluation(model.only(rows), alone.sized(count), {})
                losses = known.losses.plus(added.losses(engine, stream, trials))
            else:
                added = Revaluation(model, other._valuation.sized(count), {})
                losses = added.losses(engine, stream, trials)
        least = added.least_error(engine.precision)
    changes = _changes(known.losses, losses, stream, confidences, before.backend._host_threads())
    changes[2:] = np.hypot(changes[2:], least)
    return known.estimate, changes


def _alone(base: BookLoss, trade: Book) -> BookValuation | None:
    """Return the valuation of a trade in a book's market, if its losses can simply be added."""
    if not isinstance(base._settings, Full) or base._valuation.path_points:
        return None
    with collected():
        return base._settings._valuation(trade, base._market, base._horizon)


def _changes(
    before: Losses, after: Losses, stream: Stream, confidences: list[float], threads: int
) -> FloatArray:
    """Return ``[(VaR, ES, and their errors), level]``, without the bias of any inner paths."""
    count = len(before.total)
    replicates = Replicates.alike(np.cumsum(stream.replicate_sizes(count)))
    halves = bool(before.halves or after.halves)
    rows = [
        np.array([each.total, *(each.halves or [each.total] * 2 * halves)])
        for each in (after, before)
    ]
    coefficients, found = np.array(tail.jackknife([*rows[0][1:]])), []
    for confidence in confidences:
        band = Band.of(confidence, count * (1 - confidence))
        weights = np.full(count, 1 / count)
        one, other = (
            TailFigures.of(x, weights, replicates, band, threads).mixed(coefficients) for x in rows
        )
        found.append(one.less(other, replicates)[:, 0])
    return np.transpose(found)


def _replayed_or_exact(
    before: Job, after: Job, method: Method, confidences: list[float]
) -> tuple[Estimate[RiskFigures], FloatArray]:
    """Take the difference of two runs. Past days are resampled in pairs, for its error."""

    def run(job: Job) -> Estimate[RiskFigures]:
        estimate = partial(method._estimate, confidences=confidences)
        with job.workspace.held():
            return refined(estimate, job, method, confidences)[0]

    with collected():
        estimate = run(before)
    one, other = (np.array(each.levels)[:, :4].T for each in (estimate, run(after)))
    errors = np.hypot(one[2:], other[2:])
    if isinstance(method, Historical):
        with collected():
            losses = np.array([method._simulate(each) for each in (before, after)])
        errors = _resampled(losses, int(str(estimate.details["overlap"])), confidences)
    return estimate, np.vstack([other[:2] - one[:2], errors])


def _resampled(losses: FloatArray, overlap: int, confidences: list[float]) -> FloatArray:
    """Return the deviations of the two changes, over resamples of consecutive scenarios."""
    count, block = losses.shape[1], max(2 * overlap - 1, round(losses.shape[1] ** (1 / 3)))
    rng, changes = np.random.default_rng(0), []
    for _ in range(_RESAMPLES):
        starts = rng.integers(count, size=(math.ceil(count / block), 1))
        before, after = np.sort(losses[:, (starts + np.arange(block)).ravel()[:count] % count])
        changes.append(
            [np.subtract(tail.of_sorted(after, c), tail.of_sorted(before, c)) for c in confidences]
        )
    return np.asarray(np.std(changes, axis=0, ddof=1).T)
