"""The report of a VaR result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpvar._report import distribution, page, summary
from hpvar._report.page import Section
from hpvar._results import VaRResult
from hpvar._timings import PLACES, Timings
from hpvar._typing import FloatArray


def render(
    result: VaRResult[Any],
    losses: FloatArray,
    *,
    files: Sequence[tuple[str, Path]],
    settings: Sequence[tuple[str, str]],
    timings: Timings,
    warnings: Sequence[str],
) -> str:
    """Return the report as HTML.

    Parameters
    ----------
    result : VaRResult
    losses : ndarray
        The sample behind the result, or any sample of the loss if the result had none.
        It is sorted in place, since it may fill most of the memory.
    files : sequence of (str, Path)
        The role and path of each input. Reports get passed on, so folders are left out.
    settings : sequence of (str, str)
        Those that the result does not record.
    timings : Timings
    warnings : sequence of str
    """
    losses.sort()
    paths = [path for _, path in files]
    inputs = [(role, path.name) for role, path in files]
    spent = [(name, summary.duration(seconds)) for name, seconds in timings.items() if seconds]
    times = [pair for pair in spent if pair[0] not in PLACES]
    times.append(("total", summary.duration(timings.total)))
    times += [(f"of which {name}", time) for name, time in spent if name in PLACES]

    sections = [_figures(result)]
    if warnings:
        messages = [_without_folders(message, paths) for message in warnings]
        sections.append(Section("Warnings", "warnings", {"messages": messages}))
    sections += [
        *_charts(result, losses),
        Section("Inputs", "facts", {"pairs": [*inputs, *settings]}, narrow=True),
        Section("Settings", "facts", {"pairs": summary.facts(result)}, narrow=True),
        Section("Timings", "facts", {"pairs": times}, narrow=True),
    ]
    facts = dict(summary.facts(result))
    subtitle = [paths[0].name, *(facts[key] for key in ("date", "horizon") if key in facts)]
    return page.render("Value at Risk", " · ".join(subtitle), sections)


def _figures(result: VaRResult[Any]) -> Section:
    header, *rows = result._table()
    note = "VaR and expected shortfall (ES) are losses: positive is bad. "
    if result.trials:
        note += "Each error is one standard error of sampling."
    else:
        note += f"The method, {result.method}, does not simulate and has no sampling error."
    return Section("Figures", "table", {"header": header, "rows": rows, "note": note})


def _charts(result: VaRResult[Any], losses: FloatArray) -> list[Section]:
    levels = sorted(
        {
            distribution.Level(level["confidence"], level["var"], level["es"])
            for level in result.to_dict()["levels"]
        }
    )
    if result.trials:
        source = f"The {len(losses):,} simulated losses that the figures come from."
    else:
        source = (
            f"Illustration only: {len(losses):,} simulated losses. The marked figures come from "
            f"the method {result.method}, not from this sample."
        )
    histogram = {
        "svg": distribution.histogram(losses, levels),
        "caption": f"{source} The most extreme ones may lie beyond the axis.",
    }
    tail = {
        "svg": distribution.tail(losses, levels),
        "caption": f"{source} Each VaR and ES is marked at the height 1 − confidence.",
    }
    return [Section("Loss distribution", "chart", histogram), Section("Tail", "chart", tail)]


def _without_folders(message: str, paths: Sequence[Path]) -> str:
    for path in paths:
        message = message.replace(repr(str(path)), repr(path.name))
    return message
