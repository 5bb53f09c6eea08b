"""The report of adjustments for default and funding."""

import numpy as np
from matplotlib.axes import Axes

from hpvar._base.formatting import percent
from hpvar._report import drawing, page, summary
from hpvar._report.drawing import Unit
from hpvar._report.page import Inputs
from hpvar._xva.result import XVAResult


def draw(result: XVAResult, axes: Axes) -> None:
    """Draw each profile from today, in a band of two errors. What we owe is below the axis."""
    table, years = result.exposure, np.append(0, result.exposure.index)
    unit = Unit.fitting(table["ene"].max(), table[["epe", "pfe"]].to_numpy().max())
    drawing.style(axes, "Years", f"Exposure{unit.suffix}")
    lines = {
        "pfe": (f"Potential future exposure, {percent(result.confidence)}", 1, drawing.RED),
        "epe": ("Expected positive", 1, drawing.BLUE),
        "ene": ("Expected negative", -1, drawing.ORANGE),
    }
    for name, (label, side, colour) in lines.items():
        line = side * np.append(max(side * result.value, 0), table[name]) / unit.size
        band = 2 * np.append(0, table[f"{name}_error"]) / unit.size
        axes.fill_between(years, line - band, line + band, color=colour, alpha=0.2, linewidth=0)
        axes.plot(years, line, ".-", color=colour, linewidth=1.3, label=label)
    drawing.legend(axes)


def render(result: XVAResult, inputs: Inputs) -> str:
    """Return the report as HTML."""
    figure = drawing.figure(3.8)
    draw(result, figure.subplots())
    svg = drawing.inline(figure, "exposure", "Exposure through time")
    caption = "Amounts are not discounted. The bands are two standard errors wide each way."
    sections = [
        page.table(
            "Adjustments", result._table(), "TVA = CVA − DVA + FVA. It comes off the book's value."
        ),
        *inputs.warned(),
        page.chart("Exposure", svg, caption),
        page.table(
            "Exposure by date", result._profile(), "Each includes the cash due on its date."
        ),
        *inputs.described(summary.of_xva(result)),
    ]
    return page.render("Credit and funding adjustments", inputs.subtitle(result.details), sections)
