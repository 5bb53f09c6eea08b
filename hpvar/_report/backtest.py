"""The report of a backtest."""

from collections.abc import Sequence

from hpvar._base import drawing
from hpvar._base.formatting import money
from hpvar._report import page, summary
from hpvar._report.page import Inputs, Section
from hpvar._risk.backtest.result import BacktestResult

_MOST_LISTED = 100


def render(result: BacktestResult, inputs: Inputs) -> str:
    """Return the report as HTML."""
    figure = drawing.figure(4.0)
    result.plot(figure.subplots())
    svg = drawing.inline(figure, "backtest", "Losses against VaR, with exceptions marked")
    caption = "Each VaR was computed before its period began. Gains are negative."
    note = "A small p-value is evidence against the model."
    sections = [
        page.facts("Result", result._summary(), narrow=True),
        page.table("Tests", result._table(), note, narrow=True),
        *inputs.warned(),
        page.chart("Losses and VaR", svg, caption),
        *_exceptions(result),
        *inputs.described(summary.settings(result)),
    ]
    return page.render("Backtest", inputs.subtitle(result.details), sections)


def _exceptions(result: BacktestResult) -> Sequence[Section]:
    hits = result.table[result.table["exception"]]
    worst = hits.loc[(hits["loss"] - hits["var"]).nlargest(_MOST_LISTED).index].sort_index()
    columns = worst.index, worst["loss"], worst["var"], worst["zone"]
    rows = [
        [f"{date:%Y-%m-%d}", money(loss), money(var), zone]
        for date, loss, var, zone in zip(*columns, strict=True)
    ]
    note = "The traffic light is that of the 250 periods up to the date."
    if len(hits) > len(worst):
        note += f" These are the {len(worst)} that exceeded VaR by most."
    header = ["date", "loss", "VaR", "traffic light"]
    return [page.table("Exceptions", [header, *rows], note)] if rows else []
