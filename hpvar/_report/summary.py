"""What a result measured and how, in the words that the terminal and the report share."""

from typing import Any

from hpvar._formatting import money
from hpvar._results import VaRResult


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


def facts(result: VaRResult[Any]) -> list[tuple[str, str]]:
    """Return labelled lines on the loss, the method and the backend."""
    details: dict[str, Any] = dict(result.details)
    lines = []
    if "value" in details:
        positions = counted(details["positions"], "position")
        lines.append(("book value", f"{money(details['value'])} ({positions})"))
    if "date" in details:
        lines.append(("date", details["date"]))
    if "horizon_days" in details:
        lines.append(("horizon", counted(details["horizon_days"], "trading day")))
        lines.append(("valuation", f"{details['valuation']}, {details['drift']} drift"))
    if "factors" in details:
        lines.append(("factors", f"{details['factors']:,} (rank {details['rank']:,})"))
    method = [result.method]
    if result.trials is not None:
        method += [counted(result.trials, "trial"), f"seed {result.seed}"]
    backend = [result.backend, result.precision]
    if "isa" in details:
        backend += [details["isa"], counted(details["threads"], "thread")]
    if "device" in details:
        backend += [details["device"], "prepared on the host"]
    return [*lines, ("method", ", ".join(method)), ("backend", ", ".join(backend))]
