"""The zero rates that par yields imply."""

import math

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import NOW, discount

_COUPONS = 2  # in a year
_NEWTON_STEPS = 20
_PRECISION = 1e-12  # of a price of 1


def bootstrap(tenors: FloatArray, yields: FloatArray) -> FloatArray:
    """Return the continuous zero rates, as ``[date, tenor]``, that price each par bond at 1.

    The `tenors` ascend. Zero rates are linear between those that a date quotes, as in a market, and
    gaps beyond its first and last. Where no rate gives par, the rate is infinite.
    """
    quoted, zeros = ~np.isnan(yields), np.zeros(yields.shape)
    latest = np.full(len(yields), -1)  # the last tenor that was solved for on each date
    for place, tenor in enumerate(tenors):
        rows, nodes = np.flatnonzero(quoted[:, place]), tenors[: place + 1]
        before = latest[rows, np.newaxis]
        # The zero rate at each node is `known` plus `share` times the one that is sought.
        start = np.where(before < 0, -1.0, tenors[before])
        share = np.where(before < 0, 1.0, np.maximum((nodes - start) / (tenor - start), 0.0))
        last = np.take_along_axis(zeros[rows], before, axis=1)
        with np.errstate(all="ignore"):
            known = np.where(share > 0, (1 - share) * last, zeros[rows, : place + 1])
            sought = _solve(nodes, known, share, yields[rows, place])
            zeros[rows, : place + 1] = known + share * sought[:, np.newaxis]
        latest[rows] = place
    within = (quoted.cumsum(axis=1) > 0) & (np.arange(len(tenors)) <= latest[:, np.newaxis])
    return np.where(within, np.where(np.isnan(zeros), np.inf, zeros), np.nan)


def _solve(nodes: FloatArray, known: FloatArray, share: FloatArray, par: FloatArray) -> FloatArray:
    """Find the zero rate at the last node, or NaN. A short first period earns simple interest."""
    if (tenor := nodes[-1]) <= NOW:
        return par
    times = tenor - np.arange(math.ceil((tenor - NOW) * _COUPONS))[::-1] / _COUPONS
    amounts = np.outer(par, np.diff(times, prepend=0.0)) + (times == tenor)
    weights = np.array([np.interp(times, nodes, unit) for unit in np.eye(len(nodes))])
    known, share, rate = known @ weights, share @ weights, par
    for _ in range(_NEWTON_STEPS):
        values = amounts * discount(known + share * rate[:, np.newaxis], times)
        excess = values.sum(axis=1) - 1
        rate = rate + excess / ((values * share) @ times)
        if (solved := np.abs(excess) < _PRECISION).all():
            break
    return np.where(solved, rate, np.nan)
