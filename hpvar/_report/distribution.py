"""Charts of a sample of losses, with VaR and ES marked. Samples come sorted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import ArrayLike

from hpvar._base import drawing
from hpvar._base.drawing import Unit
from hpvar._base.formatting import percent
from hpvar._base.typing import FloatArray

_MOST_BINS = 121
_LEFT_OUT = 1e-4  # at each end, so that a few extreme losses do not squeeze the rest
_TAIL_POINTS = 400
_MOST_LABELS = 8
_ROW_HEIGHT = 0.2  # inches


class TailMarks(NamedTuple):
    """The figures to mark at one confidence."""

    confidence: float
    var: float
    es: float


def histogram(losses: FloatArray, levels: Sequence[TailMarks]) -> Markup:
    """Draw a histogram, above a row for each level that runs from its VaR to its ES."""
    confidence, var, es = np.array(levels).T
    skipped = int(_LEFT_OUT * len(losses))
    low, high = drawing.limits(losses[skipped], losses[-1 - skipped], *var, *es)
    unit = Unit.fitting(low, high)
    bins = min(_MOST_BINS, int(len(losses) ** 0.5) | 1)  # odd, so that a constant is mid-bin
    edges = np.linspace(low, high, bins + 1)
    shares = np.diff(np.searchsorted(losses, edges)) / len(losses)

    heights = (3.0, _ROW_HEIGHT * (len(levels) + 1))
    figure = drawing.figure(sum(heights) + 0.8)
    bars, ladder = figure.subplots(2, sharex=True, height_ratios=heights)
    drawing.style(bars, ylabel="Share of trials")
    bars.stairs(shares, edges / unit.size, fill=True, color=drawing.PALE_BLUE)
    bars.yaxis.set_major_formatter(FuncFormatter(_share))
    weight = 1.2 if len(levels) <= _MOST_LABELS else 0.4
    for at_var, at_es in zip(var / unit.size, es / unit.size, strict=True):
        bars.axvline(at_var, color=drawing.ORANGE, linewidth=weight)
        bars.axvline(at_es, color=drawing.RED, linewidth=weight, linestyle=(0, (4, 3)))

    drawing.style(ladder, xlabel=f"Loss{unit.suffix}")
    rows = np.arange(len(levels))
    _mark(ladder, var / unit.size, es / unit.size, rows)
    ladder.set_yticks(rows, [percent(level) for level in confidence])
    ladder.set(xlim=(low / unit.size, high / unit.size), ylim=(len(levels), -1))
    return drawing.inline(figure, "histogram", "Histogram of losses, with VaR and ES marked")


def tail(losses: FloatArray, levels: Sequence[TailMarks]) -> Markup:
    """Draw the probability of exceeding each loss, on a log scale."""
    confidence, var, es = np.array(levels).T
    beyond, size = 1 - confidence, len(losses)
    top = (1 + beyond.max()) / 2  # the largest probability shown
    counts = np.unique(np.geomspace(1, top * size, _TAIL_POINTS).astype(np.int64))
    curve = losses[size - counts]
    low, high = drawing.limits(curve[0], curve[-1], *var, *es)
    unit = Unit.fitting(low, high)

    figure = drawing.figure(3.8)
    axes = figure.subplots()
    axes.set_yscale("log")
    drawing.style(axes, f"Loss{unit.suffix}", "Probability of this loss or more")
    axes.plot(curve / unit.size, counts / size, color=drawing.BLUE, linewidth=1.6)
    _mark(axes, var / unit.size, es / unit.size, beyond)
    bottom = min(1 / size, beyond.min() / 2)
    axes.set(xlim=(low / unit.size, high / unit.size), ylim=(bottom, 2 * top))
    axes.yaxis.set_major_locator(LogLocator(numticks=20))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(_share))

    last, clearance = np.inf, (top / bottom) ** 0.05  # a twentieth of the axis
    for level, height in zip(levels, beyond, strict=True):
        if height * clearance < last:  # a label that would touch the one above is left out
            last = height
            axes.annotate(
                percent(level.confidence),
                (level.es / unit.size, height),
                xytext=(12, 0),
                textcoords="offset points",
                verticalalignment="center",
                color=drawing.INK,
                fontsize=drawing.FONT_SIZE,
            )
    return drawing.inline(figure, "tail", "Tail probability of losses, on a log scale")


def _mark(axes: Axes, var: FloatArray, es: FloatArray, heights: ArrayLike) -> None:
    axes.hlines(heights, var, es, color=drawing.INK, linewidth=0.8)
    axes.plot(var, heights, "o", color=drawing.ORANGE, markersize=6.5, label="VaR")
    axes.plot(es, heights, "D", color=drawing.RED, markersize=4.5, label="ES")
    drawing.legend(axes)


def _share(fraction: float, position: int | None) -> str:
    return f"{np.format_float_positional(100 * fraction, 6, fractional=False, trim='-')}%"
