"""The report of a VaR result."""

from collections.abc import Sequence

from hpvar._base.typing import FloatArray
from hpvar._report import book, distribution, page, summary
from hpvar._report.page import Inputs, Section
from hpvar._risk.results import VaRResult


def render(
    result: VaRResult[FloatArray],
    losses: FloatArray,
    valuation: Sequence[Section],
    inputs: Inputs,
) -> str:
    """Return the report as HTML.

    Parameters
    ----------
    result : VaRResult
    losses : ndarray
        The sample behind the result, or any sample of the loss if the result had none.
        It is sorted in place, since it may fill most of the memory.
    valuation : sequence of Section
        On how a book was valued.
    inputs : Inputs
    """
    losses.sort()
    sections = [
        _figures(result),
        *inputs.warned(),
        *_charts(result, losses),
        *([] if result.attribution is None else book.contributors(result.attribution)),
        *valuation,
        *inputs.described(summary.settings(result, result.trials)),
    ]
    return page.render("Value at Risk", inputs.subtitle(result.details), sections)


def _figures(result: VaRResult[FloatArray]) -> Section:
    note = "VaR and expected shortfall (ES) are losses: positive is bad. "
    if result.trials:
        note += "Each error is one standard error of sampling."
        if "inner_paths" in result.details:
            note += " The bias came from the noise of inner paths, and has been taken off."
    else:
        note += f"The method, {result.method}, does not simulate and has no sampling error."
    if result.details.get("reduction") == "krylov":
        note += " The errors include that of the Krylov reduction."
    return page.table("Figures", result._table(), note)


def _charts(result: VaRResult[FloatArray], losses: FloatArray) -> list[Section]:
    marks = map(distribution.TailMarks, result.confidence, result.var, result.es)
    levels = sorted(set(marks))
    if result.method in summary.SAMPLING:
        kind = "historical" if result.method == "historical" else "simulated"
        source = f"The {len(losses):,} {kind} losses that the figures come from."
    else:
        source = (
            f"Illustration only: {len(losses):,} simulated losses. The marked figures come from "
            f"the method {result.method}, not from this sample."
        )
    extremes = f"{source} The most extreme ones may lie beyond the axis."
    heights = f"{source} Each VaR and ES is marked at the height 1 − confidence."
    return [
        page.chart("Loss distribution", distribution.histogram(losses, levels), extremes),
        page.chart("Tail", distribution.tail(losses, levels), heights),
    ]
