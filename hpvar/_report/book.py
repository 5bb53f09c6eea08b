"""The parts of a report that take a loss apart."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hpvar._base import drawing
from hpvar._base.drawing import Unit
from hpvar._base.formatting import percent
from hpvar._base.typing import FloatArray
from hpvar._report import page, summary
from hpvar._report.page import Section
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.losses.revaluation import chunk_size
from hpvar._risk.methods.base import Job, Method
from hpvar._risk.valuations import budget
from hpvar._risk.valuations.settings import DeltaGammaValuation, Full

_TAIL_SHARE = 0.05
_SCENARIOS_TO_COMPARE = 2**11


def contributors(attribution: pd.DataFrame) -> list[Section]:
    """Return a table for each grouping and confidence."""
    note = (
        "Components add up to the total, and a negative one is a hedge. Marginal VaR is the fall "
        "in VaR without that row."
    )
    return [
        page.table(f"Largest contributors by {by}, at {percent(confidence)}", cells, note)
        for by, confidence, cells in summary.contributors(attribution)
    ]


def _full_and_quadratic(job: Job, method: Method) -> tuple[FloatArray, FloatArray]:
    """Return a book's losses by full revaluation and by delta-gamma, in the same few scenarios."""
    assert isinstance(job.loss, BookLoss)
    both = [
        job.loss._valued_by(way).sized(budget.MOST_OUTER) for way in (Full(), DeltaGammaValuation())
    ]
    with_paths = (
        replace(job, loss=job.loss._with_valuation(both[0])) if both[0].path_points else job
    )
    with method._scenarios(with_paths, _SCENARIOS_TO_COMPARE) as scenarios:
        found = [
            [valuation.losses(scenarios.engine, moves).total for valuation in both]
            for moves in scenarios.chunks(chunk_size(both[0]))
        ]
    full, quadratic = np.hstack(found)
    return full, quadratic


def approximation(job: Job, method: Method) -> Section:
    """Plot delta-gamma against full revaluation, as in Tan's figure 3.2."""
    full, quadratic = _full_and_quadratic(job, method)
    low, high = drawing.limits(full.min(), full.max(), quadratic.min(), quadratic.max())
    unit = Unit.fitting(low, high)
    tail = np.argsort(full)[-max(round(_TAIL_SHARE * len(full)), 1) :]
    figure = drawing.figure(4.2)
    against, errors = figure.subplots(1, 2, sharex=True)
    label = f"Loss by full revaluation{unit.suffix}"
    drawing.style(against, label, f"Loss by delta-gamma{unit.suffix}")
    drawing.style(errors, label, f"Delta-gamma less full{unit.suffix}")
    ends = np.array([low, high]) / unit.size
    for axes, values, line in ((against, quadratic, ends), (errors, quadratic - full, 0 * ends)):
        x, y = full / unit.size, values / unit.size
        axes.plot(ends, line, color=drawing.INK, linewidth=0.8, label="Agreement")
        axes.plot(np.delete(x, tail), np.delete(y, tail), ".", color=drawing.BLUE, markersize=2.5)
        worst = f"Worst {percent(_TAIL_SHARE)}"
        axes.plot(x[tail], y[tail], ".", color=drawing.ORANGE, markersize=3.5, label=worst)
        axes.set_xlim(*ends)
    drawing.legend(errors)

    miss, size = np.abs(quadratic - full)[tail].mean(), np.abs(full[tail]).mean()
    caption = f"{len(full):,} scenarios. Where points leave the line, the approximation fails."
    if size:
        caption += (
            f" In the worst {percent(_TAIL_SHARE)} it misses by {miss / size:.1%} on average."
        )
    svg = drawing.inline(figure, "approximation", "Delta-gamma against full revaluation")
    return page.chart("Delta-gamma against full revaluation", svg, caption)
