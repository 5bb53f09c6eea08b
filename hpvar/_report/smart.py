"""The points that Smart Monte Carlo priced (its scouts), and its interpolants, for a report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from hpvar._base import drawing
from hpvar._base.drawing import Unit
from hpvar._report import page
from hpvar._report.page import Section
from hpvar._risk.valuations.smart.position import InterpolatedPosition

_MOST_PLOTS = 6
_POINTS = 400  # on each line


def sections(positions: Sequence[InterpolatedPosition]) -> list[Section]:
    """Return a table of the positions, and plots of those whose value varies most."""
    ranked = sorted(positions, key=lambda each: -abs(each.quantity) * np.ptp(each.values))
    header = ["plot", "position", "pricer calls", "interpolated in", "by", "found"]
    rows = []
    for number, position in enumerate(ranked, start=1):
        facts = position.describe()
        found = ", ".join([*facts["breaks"], *["noise"] * position.noisy])
        fits = ", ".join(facts["factors"]), ", ".join(dict.fromkeys(facts["fits"]))
        plot = str(number) if number <= _MOST_PLOTS else ""
        rows.append([plot, position.name, str(position.calls), *fits, found])

    figure, panels = drawing.panels(min(len(ranked), _MOST_PLOTS))
    for number, (position, axes) in enumerate(zip(ranked, panels, strict=False), start=1):
        _draw(position, axes)
        axes.set_title(str(number), loc="left", color=drawing.INK, fontsize=drawing.FONT_SIZE + 2)
    drawing.legend(figure.axes[0])
    svg = drawing.inline(figure, "scouts", "Scouts and interpolants")
    caption = (
        "The value of one unit along the first factor of each position. Where others are "
        "interpolated too, the line holds them still, and each scout is moved onto that line's "
        "plane by the fit. For a position with a model, it is a ratio to the model's value."
    )
    note = "Today's value is among the calls."
    return [
        page.table("Smart Monte Carlo", [header, *rows], note),
        page.chart("Scouts", svg, caption),
    ]


def _draw(position: InterpolatedPosition, axes: Axes) -> None:
    surface = position.surface
    points, values, _ = map(np.concatenate, zip(*(p.scouts for p in surface.phases), strict=True))
    along = np.eye(points.shape[1])[0]
    # Move each scout onto the first axis, keeping its distance from the fit.
    values = values + surface.values(points * along) - surface.values(points)
    x = np.linspace(points[:, 0].min(), points[:, 0].max(), _POINTS)
    line = surface.values(np.outer(x, along))
    for jump in (b for b in surface.breaks if b.axis == 0):
        axes.axvline(jump.place, color=drawing.RULE, linewidth=1.2)
        if jump.kind == "jump":
            line[np.abs(x - jump.place).argmin()] = np.nan
    unit = Unit.fitting(values.min(), values.max())
    drawing.style(axes, "Move of the first factor, in standard deviations", f"Value{unit.suffix}")
    axes.plot(x, line / unit.size, color=drawing.BLUE, linewidth=1.4, label="Interpolant")
    axes.plot(
        points[:, 0], values / unit.size, "o", color=drawing.ORANGE, markersize=4, label="Scouts"
    )
    axes.ticklabel_format(axis="y", useOffset=False)
