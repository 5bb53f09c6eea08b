"""The plots of a benchmark's studies."""

from collections.abc import Callable
from itertools import cycle
from typing import Any, NamedTuple

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hpvar._base import drawing
from hpvar._bench.record import Measurement, WorkloadRecord
from hpvar._bench.tables import prefixed
from hpvar._report.summary import printable

_COLOURS = (drawing.BLUE, drawing.ORANGE, drawing.RED, "#3b8563", "#7a5aa6", drawing.INK)


class Axis(NamedTuple):
    """A label, and how to read a measurement's place."""

    label: str
    read: Callable[[Measurement], float]


def _size(label: str) -> Axis:
    return Axis(label, lambda m: m.axis_value or 1)


_SECONDS = Axis("Seconds", lambda m: m.median)
_ERROR = Axis("Error of VaR, %", lambda m: 100 * (m.error or 0) / abs(m.expected or 1))

# Each study has a panel for every stage and pair of axes. A stage with none has bars.
_AXES: dict[str, list[tuple[Axis, Axis]]] = {
    "cpu-gpu": [(_size("Factors"), _SECONDS)],
    "threads": [(_size("Threads"), _SECONDS)],
    "libraries": [(_size("Factors"), _SECONDS)],
    "generators": [(_size("Trials"), _ERROR), (_SECONDS, _ERROR)],
}


def chart(study: WorkloadRecord) -> Markup | None:
    """Return the plot of a study, if it has anything to show."""
    if not (study.study and any(m.warm_seconds for m in study.measurements)):
        return None
    name = "".join(filter(str.isalnum, study.name))
    return drawing.inline(figure(study), f"study-{name}", study.description)


def figure(study: WorkloadRecord) -> Figure:
    """Draw a study."""
    stages: dict[str, list[Measurement]] = {}
    for m in study.measurements:
        stages.setdefault(m.stage, []).append(m)
    colours = dict(zip({m.runner: None for m in study.measurements}, cycle(_COLOURS), strict=False))
    curves = {s: own for s, own in stages.items() if study.name in _AXES and own[0].axis_value}
    bars = {stage: own for stage, own in stages.items() if stage not in curves}
    heights = [3.2 * bool(curves), sum(0.3 * len(own) + 0.75 for own in bars.values())]
    parts: list[Any] = [drawn := drawing.figure(sum(heights))] * 2
    if curves and bars:
        parts = list(drawn.subfigures(2, 1, height_ratios=heights, squeeze=False)[:, 0])
    if curves:
        _curves(parts[0], study, curves, colours)
    if bars:
        ratios = [len(each) for each in bars.values()]
        panels = parts[1].subplots(len(bars), 1, squeeze=False, height_ratios=ratios)[:, 0]
        for axes, (stage, measurements) in zip(panels, bars.items(), strict=True):
            _bars(axes, stage, measurements, colours)
    return drawn


def _curves(
    drawn: Figure,
    study: WorkloadRecord,
    stages: dict[str, list[Measurement]],
    colours: dict[str, str],
) -> None:
    plots = [(stage, *pair) for stage in stages for pair in _AXES[study.name]]
    for axes, (stage, x, y) in zip(
        drawn.subplots(1, len(plots), squeeze=False)[0], plots, strict=True
    ):
        _lines(axes, stages[stage], x, y, colours)
        _title(axes, stage)
    absent = {m.runner: f": {m.status}" for m in study.measurements}
    absent |= {m.runner: "" for m in study.measurements if m.warm_seconds}
    handles = [
        Line2D([], [], color=c, marker="o", alpha=0.3 if absent[r] else 1)
        for r, c in colours.items()
    ]
    drawing.legend(drawn.axes[0], handles, [_plain(runner + absent[runner]) for runner in colours])


def _plain(text: str) -> str:
    """Keep matplotlib from reading a file's text as mathematics, or lacking a glyph for it."""
    return printable(text).replace("$", r"\$").encode("cp1252", "replace").decode("cp1252")


def _title(axes: Axes, stage: str) -> None:
    axes.set_title(
        _plain(stage), loc="left", fontsize=drawing.FONT_SIZE, color=drawing.INK, weight="bold"
    )


def _lines(axes: Axes, found: list[Measurement], x: Axis, y: Axis, colours: dict[str, str]) -> None:
    drawing.style(axes, x.label, y.label)
    shown = [m for m in found if m.warm_seconds and y.read(m) > 0]
    if not shown:
        return
    for runner, colour in colours.items():
        own = [m for m in shown if m.runner == runner]
        axes.loglog([*map(x.read, own)], [*map(y.read, own)], "o-", color=colour, markersize=4)
        if y is _SECONDS:
            lows, highs = ([end(m.warm_seconds) for m in own] for end in (min, max))
            axes.vlines([*map(x.read, own)], lows, highs, color=colour, linewidth=1)
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        steps = (1,) if high > 200 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
        axis.set_major_locator(LogLocator(subs=tuple(steps)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: prefixed(value)))
        axis.set_minor_formatter(NullFormatter())
    if x is not _SECONDS:
        sizes = sorted(set(map(x.read, shown)))
        axes.set_xlim(sizes[0] / 1.15, sizes[-1] * 1.15)
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])


def _bars(axes: Axes, stage: str, found: list[Measurement], colours: dict[str, str]) -> None:
    drawing.style(axes)
    axes.grid(visible=False, axis="y")
    axes.spines["bottom"].set_visible(False)
    _title(axes, stage)
    lengths = [m.throughput if m.warm_seconds else 0.0 for m in found]
    axes.barh(range(len(found)), lengths, 0.65, color=[colours[m.runner] for m in found])
    rates = [sorted(m.items / time for time in m.warm_seconds) or [0.0] for m in found]
    for row, (m, own) in enumerate(zip(found, rates, strict=True)):
        label = f"{prefixed(m.throughput)} {m.unit}/s" if m.warm_seconds else m.status
        label += "" if m.host_share is None else f", {m.host_share:.0%} on the host"
        axes.hlines(row, own[0], own[-1], drawing.INK, linewidth=1)
        look: Any = {"fontsize": drawing.FONT_SIZE, "color": drawing.INK, "va": "center"}
        axes.annotate(_plain(label), (own[-1], row), (5, 0), textcoords="offset points", **look)
    axes.set_yticks(range(len(found)), [_plain(m.runner) for m in found])
    room = 1.25 if all(m.host_share is None for m in found) else 1.55  # for the labels
    axes.set(
        xticks=[],
        xlim=(0, room * max(own[-1] for own in rates) or 1),
        ylim=(len(found) - 0.5, -0.5),
    )
