"""Makes a few solves serve many scenarios. The arguments are those of `premium.premiums`."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._kernels import early
from hpvar._pricing.pricers.early import tables

WIDEST_RUN = 128  # deviations; this bounds the grid of one solve
_SERIES_FROM = 128  # volatilities in a band; fewer are quicker to solve one by one
_CHUNK = 2**14  # scenarios
_NODES = chebyshev.chebpts2(12)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TOLERANCE = 2e-8  # of the strike
_SPOTS = 32  # nodes of an American's table


class Solver(IntEnum):
    """The solvers, as in ``cpu/early.h``."""

    QUADRATURE = 0
    FINITE_DIFFERENCE = 1
    BINOMIAL = 2


class SolverSettings(NamedTuple):
    """A solver, and the size of its lattice."""

    method: Solver
    steps: int
    points: int = 0


def by_spot(
    settings: SolverSettings, times: FloatArray, put: FloatArray, x: FloatArray, engine: Engine
) -> FloatArray:
    """Solve once, and look every spot up."""
    return engine.interpolate(*_curve(settings, times, put, x.min(), x.max()), x)


def _curve(
    settings: SolverSettings, times: FloatArray, put: FloatArray, low: float, high: float
) -> tuple[FloatArray, FloatArray]:
    """Return the knots and the coefficients of the premium, as a piecewise cubic."""
    margin = 1e-3 * put[0] * np.sqrt(put[3])  # so that equal spots still span an interval
    pieces = np.reshape(early.curve(settings, times, put, low - margin, high + margin), (-1, 5)).T
    return np.append(pieces[0], high + margin), pieces[1:]


def by_series(
    settings: SolverSettings,
    times: FloatArray,
    puts: FloatArray,
    x: FloatArray,
    engine: Engine,
    is_call: bool,
) -> FloatArray:
    """Interpolate between a few volatilities, and for an American a few rates.

    It gives NaN wherever that is slow or inexact.
    """
    out, varies = np.full(len(x), np.nan), np.ptp(puts[:, 1:], axis=0) > 0
    # The error of a lattice is too uneven to interpolate, as is a Bermudan's with two boundaries.
    uneven = settings.method != Solver.QUADRATURE or (len(times) and puts[0, 1] < 0)
    if (
        uneven
        or len(x) < _SERIES_FROM
        or varies[2]
        or varies[1 - is_call]
        or (len(times) and varies.any())
    ):
        return out
    octaves = np.log2(puts[:, 0] / puts[:, 0].min())
    span = octaves.max() + 1e-9
    bands = (octaves * (math.ceil(span) / span)).astype(np.int64)
    for band in np.flatnonzero(np.bincount(bands) >= _SERIES_FROM):
        own = puts[chosen := bands == band]
        distinct = max(len(np.unique(column)) for column in own[: 2**12, :3].T)
        if distinct >= _SERIES_FROM and (varies.any() or np.ptp(own[:, 0]) > 1e-9 * own[0, 0]):
            out[chosen] = (
                _of_bermudan(settings, times, own, x[chosen], engine)
                if len(times)
                else _of_american(own, x[chosen], is_call, engine.host_threads())
            )
    return out


def _of_american(puts: FloatArray, x: FloatArray, is_call: bool, threads: int) -> FloatArray:
    """Look each scenario up in one table, or if none fits in one for each half of the rates."""
    first = puts[:1]
    vol, rate = puts[:, 0] / first[0, 0], (puts - first)[:, 1 + is_call]
    vols, rates = (np.array([[each.min(), each.max()]]) for each in (vol, rate))
    accuracy = tables.TableAccuracy(_TOLERANCE / 2, _SPOTS, most_solves=len(x) // 2)
    table, (number,), (floor,) = tables.fit(
        first, np.array([is_call]), vols, rates, accuracy, threads
    )
    if table is None or number < 0:
        out, is_low = np.full(len(x), np.nan), rate <= np.median(rate)
        for half in (is_low, ~is_low):
            if _SERIES_FROM <= half.sum() < len(x):
                out[half] = _of_american(puts[half], x[half], is_call, threads)
        return out
    chunks = (slice(start, start + _CHUNK) for start in range(0, len(x), _CHUNK))
    found = np.concatenate([table.at(number, x[some], vol[some], rate[some]) for some in chunks])
    return np.where(x > floor, found * np.exp(np.minimum(x, 700) * is_call), np.nan)


def _of_bermudan(
    settings: SolverSettings, times: FloatArray, puts: FloatArray, x: FloatArray, engine: Engine
) -> FloatArray:
    """Sum a Chebyshev series in the logarithm of the volatility, with the spot in deviations."""
    logs, root_years = np.log(puts[:, 0]), math.sqrt(puts[0, 3])
    middle, radius = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
    place, out = (logs - middle) / radius, np.full(len(x), np.nan)
    above = x / (puts[:, 0] * root_years)
    if not len(near := np.flatnonzero(np.abs(above) < WIDEST_RUN / 2)):
        return out
    ends, vols = np.array([above[near].min(), above[near].max()]), np.exp(middle + radius * _NODES)
    nodes = [
        (_curve(settings, times, np.append(vol, puts[0, 1:]), *(ends * s)), s)
        for vol, s in zip(vols, vols * root_years, strict=True)
    ]
    for some in np.split(near, range(_CHUNK, len(near), _CHUNK)):
        values = [engine.interpolate(*curve, above[some] * s) for curve, s in nodes]
        series = np.einsum("kn,ns->ks", _TO_SERIES, values)
        allowed = _TOLERANCE * np.exp(np.clip(x[some], -5, 0))  # a call divides it by exp(x)
        converged = np.abs(series[-2:]).sum(axis=0) <= allowed
        out[some[converged]] = chebyshev.chebval(place[some], series, tensor=False)[converged]
    return out
