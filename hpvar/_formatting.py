"""Numbers and tables as text."""

import math
from collections.abc import Sequence


def money(value: float) -> str:
    """Format an amount to the cent, or to four significant digits if that shows more."""
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.3e}"
    decimals = max(2, 3 - math.floor(math.log10(abs(value)))) if value else 2
    return f"{value:z,.{decimals}f}"


def percent(fraction: float) -> str:
    """Format a confidence, as in ``99.9%``."""
    return f"{100 * fraction:.14g}%"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows of text in right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.rjust, row, widths)) for row in rows)
