"""The report of risk implied by option prices."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from hpvar._base import drawing
from hpvar._base.formatting import percent
from hpvar._implied.fit import Fit
from hpvar._implied.loss import SIDES
from hpvar._implied.smile import Smile
from hpvar._report import page
from hpvar._report.implied_tables import MEANING, FitRisk, side_by_side
from hpvar._report.page import Inputs, Section

_MOST_SMILES = 6
_COLOURS = drawing.BLUE, drawing.ORANGE, drawing.RED, drawing.INK


def _draw_smile(fit: Fit, smile: Smile, axes: Axes) -> None:
    """Draw the quotes and the model's smile, a little beyond the strikes that were fitted."""
    low, high = fit.moneyness
    shown = smile.within(max(low - (high - low) / 4, 0), high + (high - low) / 4)
    x = 100 * shown.strike / smile.forward
    drawing.style(axes, f"Strike, in % of the forward for {smile.expiry}", "Volatility, %")
    for end in (100 * low, 100 * high):
        if x[0] < end < x[-1]:
            axes.axvline(end, color=drawing.INK, linewidth=0.6, linestyle=":")
    sides = {"Bid": (shown.bid_vol, drawing.ORANGE), "Ask": (shown.ask_vol, drawing.RED)}
    for label, (vol, colour) in sides.items():
        if vol is not None:
            axes.plot(x, 100 * vol, ".", color=colour, markersize=3.5, label=label)
    if shown.bid_vol is None:
        axes.plot(x, 100 * shown.vol, ".", color=drawing.ORANGE, markersize=4, label="Quote")
    strikes = np.linspace(shown.strike[0], shown.strike[-1], 120)
    vols = fit.model.implied_volatility(strikes, smile.years, smile.forward)
    axes.plot(100 * strikes / smile.forward, 100 * vols, color=drawing.BLUE, lw=1.1, label="Model")


def _draw_density(measured: FitRisk, axes: Axes, *, logarithmic: bool) -> None:
    """Draw the density of the log return, and the normal with its mean and deviation."""
    mean, std, _, _ = measured.moments
    z = np.linspace(-1, 1, 401) * (7 if logarithmic else 4)  # in standard deviations
    density = measured.fit.model.density(mean + std * z, measured.years)
    normal = np.exp(-z * z / 2) / (std * np.sqrt(2 * np.pi))
    drawing.style(axes, "Log return", "Density, on a log scale" if logarithmic else "Density")
    axes.plot(mean + std * z, density, color=drawing.BLUE, linewidth=1.3, label="Model")
    axes.plot(mean + std * z, normal, "--", color=drawing.ORANGE, linewidth=1.1, label="Normal")
    if logarithmic:
        axes.set(yscale="log", ylim=(1e-6 * density.max(), 2 * density.max()))


def _draw_history(days: Sequence[FitRisk], side: str, axes: Axes) -> None:
    """Draw one side's VaR by date."""
    drawing.style(axes, ylabel=f"VaR of the {side} side")
    dates = date2num([day.fit.date for day in days])  # type: ignore[no-untyped-call]
    for level, colour in zip(days[0].confidences, cycle(_COLOURS), strict=False):
        var = [day.risk["var"][side, level] for day in days]
        axes.plot(dates, var, ".-", color=colour, linewidth=1.2, label=percent(level))
    drawing.date_axis(axes, minticks=2, maxticks=6)


def render(measured: Sequence[FitRisk], inputs: Inputs) -> str:
    """Return the report as HTML. Each underlying and model is shown in full for its last date."""
    series = defaultdict(list)
    for each in sorted(measured, key=lambda each: each.fit.date):
        series[each.title].append(each)
    sections: list[Section] = []
    for number, days in enumerate(series.values()):
        sections += _sections(days, f"fit{number}")
    if len(measured) > 1:
        sections += [page.table(*titled, MEANING) for titled in side_by_side(measured).items()]
    sections += [*inputs.warned(), *inputs.described([("measure", "risk-neutral")])]
    dates = sorted({str(each.fit.date) for each in measured})
    subtitle = (
        inputs.subtitle({"date": dates[0]}) if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"
    )
    return page.render("Implied risk", subtitle, sections)


def _chart(title: str, figure: Figure, name: str, caption: str) -> Section:
    drawing.legend(figure.axes[0])
    return page.chart(title, drawing.inline(figure, name, title), caption)


def _sections(days: Sequence[FitRisk], name: str) -> Iterator[Section]:
    last, title = days[-1], days[-1].title
    if days[0].fit.date < last.fit.date:
        figure = drawing.figure(3.2)
        for side, axes in zip(SIDES, figure.subplots(1, 2, sharey=True), strict=True):
            _draw_history(days, side, axes)
        caption = "The horizon is the same on each date."
        if last.horizon_days is None:
            caption = "Each VaR runs to its fit's expiry, so it falls as that nears."
        yield _chart(f"{title}: risk through time", figure, f"{name}-time", caption)

    yield page.table(f"{title}: risk on {last.fit.date}", last.table(), MEANING)
    yield page.facts(f"{title}: the fit", last.facts())

    smiles = last.fit.smiles
    shown = smiles[:: math.ceil(len(smiles) / _MOST_SMILES)]
    figure, panels = drawing.panels(len(shown))
    for smile, axes in zip(shown, panels, strict=True):
        _draw_smile(last.fit, smile, axes)
    caption = "Quotes out of the money. Any beyond the dotted lines were not fitted."
    caption += f" These are {len(shown)} of the {len(smiles)} expiries." * (shown != smiles)
    yield _chart(f"{title}: the smile", figure, f"{name}-smile", caption)

    figure = drawing.figure(3.2)
    for logarithmic, axes in zip((False, True), figure.subplots(1, 2), strict=True):
        _draw_density(last, axes, logarithmic=logarithmic)
    caption = "The normal has the same mean and deviation. The log scale shows the tails."
    yield _chart(f"{title}: the density", figure, f"{name}-density", caption)
