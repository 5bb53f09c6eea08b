"""Checks on what a market is given for its assets."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.arrays import Labelled, entry
from hpvar._base.errors import InputError, listing
from hpvar._base.typing import FloatArray
from hpvar._finance.covariance import symmetrised


def by_asset(
    name: str,
    given: Any,
    names: tuple[str, ...],
    check: checks.Check,
    default: float | None = None,
) -> dict[str, float]:
    """Check one number for all the assets, or one for each by name."""
    if not hasattr(given, "items"):
        return dict.fromkeys(names, check(name, given))
    values = dict(given.items())
    if unknown := values.keys() - set(names) if default is not None else ():
        raise InputError(f"{name} names {listing(sorted(map(str, unknown)))}, which has no price.")
    if missing := [asset for asset in names if asset not in values and default is None]:
        raise InputError(f"{name} has no entry for {listing(missing)}: give one for each asset.")
    return {asset: check(f"{name}[{asset!r}]", values.get(asset, default)) for asset in names}


def checked_correlation(given: ArrayLike | None, names: tuple[str, ...]) -> float | FloatArray:
    """Check a correlation. One number for every pair stays one number."""
    if given is None:
        return 0.0
    labelled, n = Labelled.of("correlation", given), len(names)
    if labelled.values.ndim == 0:
        value, least = checks.number("correlation", labelled.values), -1 / max(n - 1, 1)
        if not least <= value <= 1:
            raise InputError(
                f"correlation is {value:g}: for {n:,} assets give a number from {least:.4g} to 1."
            )
        return value
    matrix = labelled.aligned(names, n, 2)
    excess = np.abs(matrix) - 1
    np.fill_diagonal(excess, np.abs(np.diagonal(matrix) - 1))
    if excess.max() > 1e-6:
        index = np.unravel_index(excess.argmax(), excess.shape)
        raise InputError(
            f"{entry('correlation', index, names)} is {matrix[index]:g}: a correlation matrix has "
            "ones on its diagonal, and entries from -1 to 1. Is this a covariance?"
        )
    return symmetrised("correlation", matrix, np.ones(n), names)[0]
