"""The report of adjustments for default and funding."""

from hpvar._base import drawing
from hpvar._report import page, summary
from hpvar._report.page import Inputs
from hpvar._xva.result import XVAResult


def render(result: XVAResult, inputs: Inputs) -> str:
    """Return the report as HTML."""
    figure = drawing.figure(3.8)
    result.plot(figure.subplots())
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
