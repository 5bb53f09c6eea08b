"""What a result measured and how, in the words that the terminal and the report share."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hpvar._base.formatting import decimals, money

if TYPE_CHECKING:
    import pandas as pd

    from hpvar._risk.backtest.result import BacktestResult
    from hpvar._risk.results import IncrementalResult, VaRResult
    from hpvar._xva.result import XVAResult

AnyResult: TypeAlias = "VaRResult[Any] | IncrementalResult[Any] | BacktestResult | XVAResult"
SAMPLING = ("sobol", "random", "historical")
"""The methods whose figures come from equally likely losses, which a report can show."""

_MOST_CONTRIBUTORS = 12
_ADDITIVE = ("component_var", "component_es")
_COLUMNS = {
    "component_var": "component VaR",
    "component_var_error": "± error",
    "component_es": "component ES",
    "marginal_var": "marginal VaR",
}


def printable(text: str) -> str:
    """Spell out control characters, and others that do not show, as Python escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def text(value: object) -> str:
    """Format a plain value."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(text, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def counted(count: float, noun: str) -> str:
    """Format a count with its noun, as in ``2,515 positions``."""
    return f"{count:,.15g} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Format a time."""
    return f"{1000 * seconds:.1f} ms" if seconds < 0.1 else f"{seconds:,.2f} s"


def of_loss(details: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return labelled lines on the loss and its scenarios."""
    lines = []
    if "value" in details:
        positions = counted(details["positions"], "position")
        value = f"{money(details['value'])} {details.get('currency') or ''}".strip()
        lines.append(("book value", f"{value} ({positions})"))
    elif details.get("currency"):
        lines.append(("currency", details["currency"]))
    if "date" in details:
        lines.append(("date", details["date"]))
    historical = "overlap" in details
    if "horizon_days" in details:
        lines.append(("horizon", counted(details["horizon_days"], "trading day")))
        valuation = [details["valuation"], *([] if historical else [f"{details['drift']} drift"])]
        if "inner_paths" in details:
            valuation.append(counted(details["inner_paths"], "inner path"))
        if interpolated := details.get("deals"):
            calls = counted(sum(each["calls"] for each in interpolated), "pricer call")
            valuation.append(f"{calls} for {counted(len(interpolated), 'position')}")
        lines.append(("valuation", ", ".join(valuation)))
    if "strikes" in details:
        lines.append(("strikes", details["strikes"]))
    if "factors" in details:
        rank = f" (rank {details['rank']:,})" if "rank" in details else ""
        lines.append(("factors", f"{details['factors']:,}{rank}"))
    if details.get("reduction") == "krylov":
        lines.append(("reduction", f"Krylov, {counted(details['directions'], 'direction')}"))
    for kinds in (key for key in ("moved", "held_still") if key in details):
        lines.append((kinds.replace("_", " "), text(details[kinds]) or "nothing"))
    if details.get("estimator", "sample") != "sample":
        lines.append(("estimator", details["estimator"]))
    if "dof" in details:
        lines.append(("distribution", f"Student t, {details['dof']:g} degrees of freedom"))
    history = [f"{details['from']} to {details['to']}"] if "from" in details else []
    if historical and details["overlap"] > 1:
        history.append("overlapping")
    if "quantile" in details:
        history.append(f"quantile {details['quantile']}")
    if "rescale" in details:
        history.append(f"rescaled by EWMA({details['rescale']:g})")
    return lines + [("history", ", ".join(history))] * bool(history)


def settings(result: AnyResult, trials: int | None = None) -> list[tuple[str, str]]:
    """Return labelled lines on the loss, the method and the backend of any result."""
    details: Mapping[str, Any] = result.details
    method = [result.method]
    if trials is not None:
        method.append(counted(trials, "scenario" if result.method == "historical" else "trial"))
    if result.seed is not None:
        method.append(f"seed {result.seed}")
    if (size := getattr(result, "effective_sample_size", None)) is not None:
        method.append(f"effective sample size {size:,.0f}")
    backend = [result.backend, result.precision]
    if "isa" in details:
        backend += [details["isa"], counted(details["threads"], "thread")]
    if "device" in details:
        backend += [details["device"], "prepared on the host"]
    if "workers" in details:
        backend += [counted(details["workers"], "worker"), *details["worker_backends"]]
    return [*of_loss(details), ("method", ", ".join(method)), ("backend", ", ".join(backend))]


def of_xva(result: "XVAResult") -> list[tuple[str, str]]:
    """Return the `settings` of a result of `hpvar.xva`."""
    paths = f"{result.trials:,} outer"
    if isinstance(inner := result.details.get("inner_paths"), list) and inner:
        paths += f", {inner[0]:,} inner on the first date"
    return [*settings(result), ("paths", paths)]


def contributors(attribution: "pd.DataFrame") -> Iterator[tuple[str, float, list[list[str]]]]:
    """Yield each grouping and confidence, with a table of the parts that matter most."""
    for _, parts in attribution.groupby(["by", "confidence"], sort=False):
        shown = [name for name in _COLUMNS if name in parts]
        figures, names = parts[shown].to_numpy(), parts.index.tolist()
        # The largest components of VaR, hedges too, in the order that they came.
        kept = np.sort(np.argsort(-np.abs(figures[:, 0]), kind="stable")[:_MOST_CONTRIBUTORS])
        places = decimals(np.abs(figures).max())
        rows = [[names[i], *(money(value, places) for value in figures[i])] for i in kept]
        sums = [("total", figures)]
        if len(rest := np.delete(figures, kept, axis=0)):
            sums.insert(0, (f"{len(rest):,} more", rest))
        for label, block in sums:
            added = zip(shown, block.sum(axis=0), strict=True)
            rows.append([label, *(money(v, places) if n in _ADDITIVE else "" for n, v in added)])
        by, confidence = parts.iloc[0][["by", "confidence"]]
        yield by, confidence, [[by, *(_COLUMNS[name] for name in shown)], *rows]
