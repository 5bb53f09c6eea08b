"""What early exercise adds to a put of strike 1, in a batch of scenarios.

Scenarios share solves where they can. Throughout, ``x`` is the logarithm of the spot, and ``times``
are the years to each date of exercise: none for an American.
"""

import math
from typing import Any

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.backends.batches import batches
from hpvar._finance.conventions import discount
from hpvar._kernels import early
from hpvar._pricing.pricers.early import solves
from hpvar._pricing.pricers.early.solves import SolverSettings
from hpvar._pricing.pricers.early.tables import LEAST_DEVIATION

_LEAST_EARNINGS = 1e-12  # on exercising early; with less, it is taken never to pay
_SMOOTH = 1e-3  # the least deviation of the log spot at expiry, for differences of the premium
_CURVE_FROM = 256  # spots; fewer are quicker to value one by one


def mirrored(sign: Any, vol: Any, rate: Any, dividend: Any, years: Any) -> FloatArray:
    """Return options as puts, along a last axis. A call (a `sign` of 1) swaps rate with dividend.

    It swaps spot with strike too: its x has the opposite sign, and its premium is over its spot.
    """
    earned, forgone = np.where(sign > 0, dividend, rate), np.where(sign > 0, rate, dividend)
    return np.stack(np.broadcast_arrays(vol, earned, forgone, years), axis=-1)


def premiums(
    settings: SolverSettings,
    times: FloatArray,
    puts: FloatArray,
    x: FloatArray,
    engine: Engine,
    *,
    is_call: bool = False,
) -> FloatArray:
    """Return the premium at each `x`. It may be given as zero where exercise is due at once.

    Parameters
    ----------
    settings : SolverSettings
    times : ndarray
    puts : ndarray, shape (scenarios or 1, 4)
        The volatility, rate, dividend yield and years left.
    x : ndarray, shape (scenarios,)
    engine : Engine
    is_call : bool
        Whether the puts mirror one call, so that their dividend yield is the rate that varies.
    """
    vol, rate, dividend, years = puts.T
    deviation = vol * np.sqrt(years)
    pays = np.maximum(rate, rate - dividend) * years > _LEAST_EARNINGS
    uncertain = pays & (deviation > LEAST_DEVIATION)
    if len(puts) == 1:
        if not pays[0]:
            return np.zeros(len(x))
        if uncertain[0] and len(x) >= _CURVE_FROM and np.ptp(x) < solves.WIDEST_RUN * deviation[0]:
            return solves.by_spot(settings, times, puts[0], x, engine)

    out, puts = np.zeros(len(x)), np.broadcast_to(puts, (len(x), 4))
    if (chosen := np.broadcast_to(pays & ~uncertain, len(x))).any():
        out[chosen] = _without_volatility(times, puts[chosen], x[chosen])
    if (chosen := np.broadcast_to(uncertain, len(x))).any():
        out[chosen] = solves.by_series(settings, times, puts[chosen], x[chosen], engine, is_call)
    if (chosen := uncertain & np.isnan(out)).any():
        out[chosen] = _by_runs(settings, times, puts[chosen], x[chosen], engine)
    return out


def derivatives(
    settings: SolverSettings, put: tuple[float, float, float, float], x: float
) -> tuple[float, float, float] | None:
    """Return an American's premium and its first two derivatives, or NaN if it is exercised.

    It is None if the path is as good as certain, so that the value may have kinks.
    """
    vol, rate, dividend, years = put
    if vol * math.sqrt(years) < _SMOOTH:
        return None
    if max(rate, rate - dividend) * years <= _LEAST_EARNINGS:
        return 0.0, 0.0, 0.0
    return early.derivatives(settings, *put, x)


def _by_runs(
    settings: SolverSettings, times: FloatArray, puts: FloatArray, x: FloatArray, engine: Engine
) -> FloatArray:
    """Sort the scenarios into runs that can share a solve, and share those among threads."""
    order = np.lexsort((x, *puts.T))
    puts, x, found = puts[order], x[order], np.empty(len(x))
    runs = _runs(puts, x)
    long = runs[:, 1] - runs[:, 0] >= _CURVE_FROM
    for start, stop in runs[long]:
        found[start:stop] = solves.by_spot(settings, times, puts[start], x[start:stop], engine)
    runs, count = runs[~long], engine.host_threads()
    for batch in batches(range(len(runs)), count, first=4 * count):
        part = runs[batch.start : batch.stop]
        early.premiums(settings, times, puts[part[:, 0]], part, x, found, min(count, len(part)))
    out = np.empty(len(x))
    out[order] = found
    return out


def _runs(puts: FloatArray, x: FloatArray) -> IntArray:
    """Return the start and stop of each run of sorted scenarios with one put and nearby spots."""
    band = np.round(x / (solves.WIDEST_RUN * puts[:, 0] * np.sqrt(puts[:, 3])))
    changes = (puts[1:] != puts[:-1]).any(axis=1) | (band[1:] != band[:-1])
    edges = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(x)]], dtype=np.int64)
    return np.column_stack([edges[:-1], edges[1:]])


def _without_volatility(times: FloatArray, puts: FloatArray, x: FloatArray) -> FloatArray:
    """Choose the best time to exercise along the forward."""
    _, rate, dividend, years = puts.T

    def worth(time: FloatArray | float) -> FloatArray:
        payoff = -np.expm1(np.minimum(x + (rate - dividend) * time, 0.0))
        return np.asarray(discount(rate, time) * payoff)

    with np.errstate(all="ignore"):
        # Interest and dividends balance at this time. It is NaN if they never do.
        balance = (np.log(rate / dividend) - x) / (rate - dividend)
        best = european = worth(years)
        for time in times if len(times) else [np.clip(np.nan_to_num(balance), 0.0, years)]:
            best = np.maximum(best, worth(time))
        return best - european
