"""The look that charts share, and their conversion to inline SVG.

No report uses pyplot or changes matplotlib's settings. No user's text goes into a chart, where
matplotlib could read it as mathematics.
"""

import io
import math
import re
from collections.abc import Sequence
from typing import NamedTuple, Self

from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text

INK = "#3d4757"
RULE = "#dde2e9"
BLUE = "#2f5f98"
PALE_BLUE = "#a9c1de"
ORANGE = "#c9700f"
RED = "#a82a3a"
FONT_SIZE = 9

_WIDTH = 9.0  # inches
_UNIT_NAMES = {0: "", 3: ", in thousands", 6: ", in millions", 9: ", in billions"}


class Unit(NamedTuple):
    """A power of a thousand that keeps the numbers on an axis short."""

    size: float
    suffix: str

    @classmethod
    def fitting(cls, low: float, high: float) -> Self:
        """Return the unit for an axis from `low` to `high`."""
        largest = max(abs(low), abs(high), 1e-300)
        power = 0 if 0.01 <= largest < 1e4 else 3 * math.floor(math.log10(largest) / 3)
        return cls(10.0**power, _UNIT_NAMES.get(power, f", in units of 1e{power}"))


def figure(height: float) -> Figure:
    """Return an empty figure as wide as the page. `height` is in inches."""
    return Figure(figsize=(_WIDTH, height), layout="constrained")


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with so many charts, two to a row."""
    rows, columns = math.ceil(count / 2), min(count, 2)
    whole = figure(3.2 * rows)
    return whole, [whole.add_subplot(rows, columns, place + 1) for place in range(count)]


def given_or_new(axes: Axes | None) -> Axes:
    """Return a user's axes, or else those of a new pyplot figure."""
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(figsize=(_WIDTH, 4), layout="constrained")
    return axes


def style(axes: Axes, xlabel: str = "", ylabel: str = "") -> None:
    """Give axes the report's look."""
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(INK)
    axes.tick_params(which="both", length=0, pad=5, labelsize=FONT_SIZE, labelcolor=INK)
    axes.grid(visible=True, axis="y", color=RULE, linewidth=0.7)
    axes.set_axisbelow(True)
    axes.set_xlabel(xlabel, color=INK, fontsize=FONT_SIZE)
    axes.set_ylabel(ylabel, color=INK, fontsize=FONT_SIZE)


def date_axis(axes: Axes, **ticks: int) -> None:
    """Label the horizontal axis with dates. `ticks` are the limits of an `AutoDateLocator`."""
    locator = AutoDateLocator(**ticks)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def limits(*values: float) -> tuple[float, float]:
    """Return the ends of an axis that holds the values, even if they are all the same."""
    low, high = min(values), max(values)
    size = max(abs(low), abs(high))
    distinct = high - low > 1e-11 * size  # by more than rounding
    margin = 0.03 * (high - low) if distinct else size / 2 or 1.0
    return low - margin, high + margin


def legend(axes: Axes, handles: Sequence[Artist] = (), labels: Sequence[str] = ()) -> None:
    """Name some lines, by default the labelled ones, above the top right corner of their figure."""
    if not handles:
        handles, labels = axes.get_legend_handles_labels()
    outside = axes.figure.get_constrained_layout()
    (axes.figure.figure if outside else axes).legend(
        handles,
        labels,
        loc="outside upper right" if outside else "best",
        ncols=len(labels),
        frameon=False,
        fontsize=FONT_SIZE,
        labelcolor=INK,
    )


def inline(drawing: Figure, name: str, description: str) -> Markup:
    """Return an ``<svg>`` element. Its ids start with `name`, since a page's must all differ."""
    for text in drawing.findobj(Text):
        text.set_usetex(False)  # whatever the user's matplotlibrc says
    buffer = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    drawing.savefig(buffer, format="svg", transparent=True, metadata=metadata)
    body = buffer.getvalue().partition("<svg")[2]
    body = re.sub(r' xmlns(:\w+)?="[^"]*"', "", body)
    body = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", body)
    return Markup('<svg role="img" aria-label="{}"').format(description) + Markup(body)
