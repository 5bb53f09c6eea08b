"""An autocallable like that of Dash and Zhang, by quadrature from each quarter to the one before.

Unlike a simulation it is smooth, so full revaluation on it is a true reference. The daily knock-in
is watched continuously, at a barrier that is moved out as Broadie, Glasserman and Kou showed.
"""

import math
from itertools import pairwise

import numpy as np

import hpvar as hv

QUARTERS, QUARTER = 6, 0.25
COUPON, LOW_COUPON, BARRIER, CALL_BARRIER = 0.03 / 4, 0.005 / 4, 0.8, 1.2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def instrument(name: str, initial: float) -> hv.Autocallable:
    """Return the same note, for hpvar's own Monte Carlo pricer."""
    return hv.Autocallable(
        [name],
        [initial],
        QUARTERS * QUARTER,
        dates=QUARTERS,
        coupon=COUPON,
        low_coupon=LOW_COUPON,
        coupon_barrier=BARRIER,
        call_barrier=CALL_BARRIER,
        knock_in=BARRIER,
        knock_in_dates=378,
        notional=1.0,
    )


def value(performance: float, vol: float, rate: float) -> float:
    """Value a note of notional 1, given the price over the initial one."""
    s, low, top = vol * math.sqrt(QUARTER), math.log(BARRIER), math.log(CALL_BARRIER)
    drift, watched = (rate - vol * vol / 2) * QUARTER, low - 0.5826 * vol / math.sqrt(252)
    edges = list(pairwise([low - 15 * s, low - 5 * s, watched, low, 0.0, top, top + 7 * s]))
    x = np.concatenate([a + (b - a) * (_NODES + 1) / 2 for a, b in edges])
    weights = np.concatenate([(b - a) * _WEIGHTS / 2 for a, b in edges])

    starts = np.append(x, math.log(performance))[:, np.newaxis]
    anyhow = (
        weights
        * np.exp(-(((x - starts - drift) / s) ** 2) / 2 - rate * QUARTER)
        / (s * math.sqrt(math.tau))
    )
    clear = np.maximum(starts - watched, 0) * np.maximum(x - watched, 0)
    untouched = anyhow * -np.expm1(-2 * clear / s**2)
    coupon, called = np.where(x >= low, COUPON, LOW_COUPON), x >= top
    knocked, safe = np.minimum(np.exp(x), 1.0), np.ones(len(x))
    for _ in range(QUARTERS):
        knocked, safe = (coupon + np.where(called, 1.0, v[: len(x)]) for v in (knocked, safe))
        knocked, safe = anyhow @ knocked, anyhow @ knocked + untouched @ (safe - knocked)
    return float(safe[-1])
