"""Shares VaR and ES among the parts of a loss.

A part's component of ES is its mean over the tail, and its component of VaR is its mean where the
loss is near VaR. What those means leave of the totals is shared out by each part's slope against
the loss. A part's marginal figures are those of the loss, less those of the loss without it. One
pass over the scenarios serves all of them, and keeps only the worst.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from hpvar._base import resources
from hpvar._base.errors import InputError
from hpvar._base.formatting import percent
from hpvar._base.typing import FloatArray
from hpvar._risk import tail
from hpvar._risk.figures import RiskFigures
from hpvar._risk.losses.factor_loss import with_factors
from hpvar._risk.losses.revaluation import chunk_size
from hpvar._risk.methods.base import Job, Method, ScenarioSet
from hpvar._risk.valuations import budget
from hpvar._risk.valuations.quadratic import Quadratic

if TYPE_CHECKING:
    import pandas as pd

FIGURES = ("component_var", "component_es", "marginal_var", "marginal_es")
_APPROXIMATIONS = ("delta-normal", "moment-normal", "cornish-fisher")
_BATCHES = 8  # whose spread gives the errors
_NUMBERS = 2**27  # parts times scenarios, unless the tail needs more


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
            "Attribution reads the tail of a plain sample, which does not reach "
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

    frames, valuation = [], with_factors(job.loss)._valuation
    for by in groupings:
        parts = valuation.parts(by)
        most = min(job.trials, _NUMBERS / parts, budget.WORK / 8 / valuation.cost)
        count = budget.power_of_two(most, max(tail.enough(confidences), 2**10), 2**53)
        with method._scenarios(job, count) as scenarios, job.timings.stage("attribute"):
            names, tables = _tables(scenarios, by, parts, confidences, totals)
        for confidence, table in zip(confidences, tables, strict=True):
            columns = [*FIGURES, *(f"{name}_error" for name in FIGURES)][: len(table)]
            frame = pd.DataFrame(table.T, pd.Index(names, name="name"), columns)
            frame.insert(0, "by", by)
            frame.insert(1, "confidence", confidence)
            frames.append(frame.sort_values("component_var", ascending=False, kind="stable"))
    return pd.concat(frames)


@dataclass(frozen=True)
class _Worst:
    """The worst of `seen` scenarios.

    `parts` is ``[part, scenario]`` for the largest losses. Each row of `without` holds, in no
    order, the largest losses without that part.
    """

    parts: FloatArray
    without: FloatArray
    seen: int

    @classmethod
    def of(cls, parts: FloatArray) -> Self:
        return cls(parts, parts.sum(axis=0) - parts, parts.shape[1])

    def merged(self, other: "_Worst | None", keep: int) -> "_Worst":
        both = [self] if other is None else [other, self]
        parts, without = np.hstack([w.parts for w in both]), np.hstack([w.without for w in both])
        if parts.shape[1] > keep:
            parts = parts[:, np.argpartition(parts.sum(axis=0), -keep)[-keep:]]
            without.partition(-keep, axis=1)
        return _Worst(parts, without[:, -keep:].copy(), sum(w.seen for w in both))

    def table(
        self, confidence: float, total: RiskFigures, reach: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return the `FIGURES` of each part, and its share of a change in the total."""
        losses = self.parts.sum(axis=0)
        order = np.argsort(losses, kind="stable")
        parts, losses = self.parts[:, order], losses[order]
        dropped = self.seen - len(losses)
        at, mass = tail.rank(self.seen, confidence) - dropped, tail.mass(self.seen, confidence)
        reach = min(reach, at, len(losses) - 1 - at)
        # Each column holds the weight of each scenario: in VaR, and in ES.
        weights = np.zeros((len(losses), 2))
        weights[at - reach : at + reach + 1, 0] = 1 / (2 * reach + 1)
        weights[at + 1 :, 1] = 1 / mass
        weights[at, 1] = 1 - weights[:, 1].sum()

        offsets = losses - losses.mean()
        if np.ptp(offsets) > 1e-9 * np.abs(parts).max():
            shares = (parts - parts[:, at, np.newaxis]) @ offsets / (offsets @ offsets)
        else:
            shares = np.full(len(parts), 1 / len(parts))
        own = losses @ weights
        components = parts @ weights + np.outer(shares, [total.var, total.es] - own)
        marginals = own - np.sort(self.without, axis=1) @ weights
        return np.hstack([components, marginals]).T, shares


def _tables(
    scenarios: ScenarioSet, by: str, parts: int, confidences: list[float], totals: list[RiskFigures]
) -> tuple[list[str], list[FloatArray]]:
    """Return the names of the parts, and for each confidence its figures and any errors."""
    count, batches = scenarios.size, _BATCHES if scenarios.simulated else 1
    reaches = [tail.reach(count, c) if scenarios.simulated else 0 for c in confidences]
    keep = min(count - tail.rank(count, min(confidences)) + max(*reaches, 2), count)
    resources.require_memory(
        64 * parts * keep, f"Attribution to {parts:,} parts", "group them, or raise the confidence"
    )
    pooled = batch = None
    by_batch: list[list[FloatArray]] = [[] for _ in confidences]
    for moves in scenarios.chunks(min(chunk_size(scenarios.valuation, parts), count // batches)):
        names, chunk = scenarios.valuation.split(scenarios.engine, moves, by)
        batch = _Worst.of(chunk).merged(batch, keep)
        if batch.seen == count // batches:
            for found, c, total, reach in zip(by_batch, confidences, totals, reaches, strict=True):
                found.append(batch.table(c, total, reach // batches)[0])
            pooled, batch = batch.merged(pooled, keep), None
    assert pooled is not None

    tables = []
    for found, c, total, reach in zip(by_batch, confidences, totals, reaches, strict=True):
        table, shares = pooled.table(c, total, reach)
        if batches > 1:
            errors = np.std(found, axis=0, ddof=1) / math.sqrt(batches)
            errors[:2] = np.hypot(errors[:2], np.outer([total.var_error, total.es_error], shares))
            table = np.vstack([table, errors])
        tables.append(table)
    return names, tables
