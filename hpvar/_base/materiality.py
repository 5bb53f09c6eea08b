"""How far off a figure must be to deserve a warning."""

import math

MATERIAL = 0.1


def miss(figure: float, reference: float, floor: float = 0.0) -> float:
    """Return how far a figure is off, as a share of its reference or, if more, of `floor`."""
    gap, size = abs(figure - reference), max(abs(reference), floor)
    return gap / size if size else math.inf if gap else 0.0
