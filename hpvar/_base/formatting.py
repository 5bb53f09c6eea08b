"""Numbers and tables as text."""

import math
from collections.abc import Sequence

MISSING = r"|\.|-+|[–—]|#?n/?a|n\.a\.|#n/a n/a|<na>|[+-]?nan|nat|null|none"
"""The ways in which tables write a gap, in any letter case."""


def decimals(value: float, digits: int = 4) -> int:
    """Return the decimal places that show an amount to the cent, and to `digits` digits."""
    return max(2, digits - 1 - math.floor(math.log10(abs(value)))) if value else 2


def money(value: float, places: int | None = None) -> str:
    """Format an amount, by default to the cent or to four digits, whichever shows more."""
    places = decimals(value) if places is None else places
    return f"{value:z,.{places}f}" if places < 10 and abs(value) < 1e15 else f"{value:.3e}"


def percent(fraction: float) -> str:
    """Format a confidence, as in ``99.9%``."""
    return f"{100 * fraction:.14g}%"


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> str:
    """Lay out rows of text in columns, which are right-aligned after the first `left`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layouts = [f"{'<' if place < left else '>'}{width}" for place, width in enumerate(widths)]
    return "\n".join("   ".join(map(format, row, layouts)).rstrip() for row in rows)
