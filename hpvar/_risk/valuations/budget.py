"""How work is shared between outer scenarios and inner paths. It is counted in normals drawn."""

import math

WORK = 2**35  # some seconds on two cores
LEAST_INNER, _MOST_INNER = 256, 2**16
MOST_OUTER, _LEAST_OUTER = 2**20, 2**13


def power_of_two(value: float, low: int, high: int) -> int:
    """Round down to a power of two, within bounds."""
    return min(max(1 << max(int(value).bit_length() - 1, 0), low), high)


def balanced_inner(outer: int) -> int:
    """Return about 2√outer.

    The bias of inner noise falls as 1/inner and the sampling error as 1/√outer, so this keeps the
    two in step. See Gordy and Juneja, "Nested Simulation in Portfolio Risk Measurement".
    """
    return power_of_two(2 * math.sqrt(outer), LEAST_INNER, _MOST_INNER)


def affordable_inner(outer: int, path_cost: int) -> int:
    """Return the inner paths that use up the work, when the scenarios are given."""
    return power_of_two(WORK / (outer * path_cost), LEAST_INNER, _MOST_INNER)


def affordable_outer(fixed_cost: int, path_cost: int, inner: int | None) -> int:
    """Return the most scenarios that the work pays for, with `inner` paths or balanced ones."""
    outer = MOST_OUTER
    while outer > _LEAST_OUTER:
        if outer * (fixed_cost + path_cost * (inner or balanced_inner(outer))) <= WORK:
            break
        outer //= 2
    return outer
