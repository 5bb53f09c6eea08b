"""Shares VaR and ES among the parts of a loss.

A part's component of ES is its mean over the tail, and its component of VaR is its mean where the
loss is at VaR. What those means leave of the totals is shared out by each part's slope against the
loss. A part's marginal figures are those of the loss, less those of the loss without it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.formatting import percent
from hpvar._base.typing import FloatArray
from hpvar._compute import linalg
from hpvar._compute.backends.base import Demand
from hpvar._risk import tail
from hpvar._risk.attribution.marginals import Band, TailFigures
from hpvar._risk.attribution.regression import components, tail_weights
from hpvar._risk.attribution.replicates import Replicates
from hpvar._risk.attribution.samples import Simulated, TailParts, replayed
from hpvar._risk.figures import RiskFigures
from hpvar._risk.losses.factor_loss import with_factors
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.methods.base import Job, Method
from hpvar._risk.valuations import budget
from hpvar._risk.valuations.quadratic import Quadratic

if TYPE_CHECKING:
    import pandas as pd

FIGURES = ("component_var", "component_es", "marginal_var", "marginal_es")
_APPROXIMATIONS = ("delta-normal", "moment-normal", "cornish-fisher")
_CLEAR = 0.4  # of the way from the least loss that was split to VaR: see `_marginals`
_THINNER = 1 / 4  # of the effective size of the tail


def check_attribution(
    job: Job, groupings: Sequence[str], confidences: list[float], method: Method
) -> None:
    """Refuse what `attribute` cannot do, before any work."""
    if not groupings:
        return
    valuation = with_factors(job.loss)._valuation
    for by in groupings:
        valuation.require_grouping(by)
    if method.name in _APPROXIMATIONS and not (
        isinstance(valuation, Quadratic) and valuation.gamma is None
    ):
        raise InputError(
            f"The method {method.name!r} only approximates this loss, so its figures are not the "
            "sum of the loss's parts: for attribution use 'exact' or 'sobol'."
        )
    if method.name != "historical" and tail.enough(confidences) > 8 * budget.MOST_OUTER:
        extreme = tail.most_extreme(confidences)
        bound = "99.999% or less" if extreme > 0.5 else "0.001% or more"
        raise InputError(
            "Marginal figures need the tail of a plain sample, which does not reach "
            f"{percent(extreme)}: ask for it at a confidence of {bound}."
        )


def attribute(
    job: Job,
    method: Method,
    groupings: Sequence[str],
    confidences: list[float],
    totals: list[RiskFigures],
) -> "pd.DataFrame":
    """Return a row for each grouping, confidence and part, with the largest components first."""
    import pandas as pd

    frames, threads = [], job.backend._host_threads()
    with_factors(job.loss)._valuation.warn_before_attribution()
    for by in groupings:
        with _split(job, method, by, confidences) as (found, source):
            shares = _components(found, confidences, totals, threads)
            marginals = _marginals(found, source, confidences, threads)
        names, tables = found.names, np.concatenate([shares[:, :2], marginals[:, :2]], axis=1)
        if source:
            tables = np.concatenate([tables, shares[:, 2:], marginals[:, 2:]], axis=1)
        for confidence, table in zip(confidences, tables, strict=True):
            columns = [*FIGURES, *(f"{name}_error" for name in FIGURES)][: len(table)]
            frame = pd.DataFrame(table.T, pd.Index(names, name="name"), columns)
            frame.insert(0, "by", by)
            frame.insert(1, "confidence", confidence)
            frames.append(frame.sort_values("component_var", ascending=False, kind="stable"))
    return pd.concat(frames)


@contextmanager
def _split(
    job: Job, method: Method, by: str, confidences: list[float]
) -> Iterator[tuple[TailParts, Simulated | None]]:
    """Split the scenarios that matter. Unless they are the past's, more can be drawn within."""
    if method.name == "historical":
        with method._scenarios(job, job.trials) as scenarios, job.timings.stage("attribute"):
            yield replayed(scenarios, by), None
        return
    loss = with_factors(job.loss)
    valuation = loss._valuation.sized(job.trials)
    with job.backend._open(Demand(job.trials, valuation.cost), job.timings) as engine:
        with job.timings.stage("prepare"):
            drawn = Revaluation(loss._model(job.backend._host_threads()), valuation, {})
        source = Simulated(
            job, drawn, engine, "random" if method.name == "random" else "sobol", by, confidences
        )
        with job.timings.stage("attribute"):
            yield source.tail_parts(), source


def _mass(found: TailParts, confidence: float) -> float:
    return 1 - confidence if found.replicates else tail.mass(len(found.weights), confidence)


def _components(
    found: TailParts, confidences: list[float], totals: list[RiskFigures], threads: int
) -> FloatArray:
    """Return ``[level, (VaR, ES, and their errors), part]``."""
    tables, lapack = [], linalg.load()
    with linalg.working(lapack, threads, len(found.parts)):
        for confidence, total in zip(confidences, totals, strict=True):
            mass = _mass(found, confidence)
            own = components(
                found.parts, found.weights, found.replicates, mass, found.rounding, lapack
            )
            gaps, errors = np.array(
                [[total.var, total.es] - own.totals, [total.var_error, total.es_error]]
            )[..., np.newaxis]
            tables.append(
                [*own.values + own.shares * gaps, *np.hypot(own.errors, own.shares * errors)]
            )
    return np.array(tables)


def _marginals(
    found: TailParts, source: Simulated | None, confidences: list[float], threads: int
) -> FloatArray:
    """Return the same for the marginal figures. It overwrites the parts.

    Without a small part, the loss has its tail among the same scenarios. Without a large one, it
    may have it anywhere: that shows in a small plain sample, and is then read from a large one.
    """
    losses, weights = found.parts.sum(axis=0), found.weights
    without = np.subtract(losses, found.parts, out=found.parts)
    replicates = found.replicates or Replicates.alike(np.array([len(losses)]))
    worst = source.worst_without(found.cut) if source and found.cut > -np.inf else -np.inf
    tables, is_large = [], np.zeros(len(without), dtype=bool)
    for confidence in confidences:
        band = Band(_mass(found, confidence), 0.0)
        if source:
            band = Band.of(
                confidence, 1 / np.square(tail_weights(losses, weights, band.mass)[1]).sum()
            )
        whole, others = (
            TailFigures.of(x, weights, replicates, band, threads)
            for x in (losses[np.newaxis], without)
        )
        tables.append(whole.less(others, replicates))
        is_large |= others.sizes < _THINNER * whole.sizes * (np.ptp(weights) > 0)
        if found.cut > -np.inf:
            is_large |= others.starts - worst <= _CLEAR * (whole.starts - found.cut)
    marginals = np.array(tables)
    if source and is_large.any():
        rows, count, batches = source.worst_of_each(np.flatnonzero(is_large))
        weights = np.full(rows.shape[1], 1 / count)
        for table, confidence in zip(marginals, confidences, strict=True):
            band = Band.of(confidence, count * (1 - confidence))
            whole, others = (
                TailFigures.of(x, weights, batches, band, threads) for x in (rows[:1], rows[1:])
            )
            table[:, is_large] = whole.less(others, batches)
    return marginals
