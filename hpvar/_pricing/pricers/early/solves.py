"""Makes a few solves serve many scenarios. The arguments are those of `premium.premiums`."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._kernels import early

WIDEST_RUN = 128  # deviations; this bounds the grid of one solve
_SERIES_FROM = 128  # volatilities in a band; fewer are quicker to solve one by one
_CHUNK = 2**14  # scenarios
_NODES = chebyshev.chebpts2(12)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TOLERANCE = 2e-8  # of the strike
_BOUNDARY_TOLERANCE = 1e-5  # deviations; a value errs by its square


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


def by_volatility(
    settings: SolverSettings, times: FloatArray, puts: FloatArray, x: FloatArray, engine: Engine
) -> FloatArray:
    """Interpolate between a few volatilities. It gives NaN wherever that is slow or inexact."""
    out = np.full(len(x), np.nan)
    # The error of a lattice is too uneven to interpolate, as is a Bermudan's with two boundaries.
    uneven = settings.method != Solver.QUADRATURE or (len(times) and puts[0, 1] < 0)
    if uneven or len(x) < _SERIES_FROM or np.ptp(puts[:, 1:], axis=0).any():
        return out
    octaves = np.log2(puts[:, 0] / puts[:, 0].min())
    span = octaves.max() + 1e-9
    bands = (octaves * (math.ceil(span) / span)).astype(np.int64)
    for band in np.flatnonzero(np.bincount(bands) >= _SERIES_FROM):
        vol = puts[chosen := bands == band, 0]
        if len(np.unique(vol)) >= _SERIES_FROM and np.ptp(vol) > 1e-9 * vol[0]:
            out[chosen] = _from_series(settings, times, puts[0, 1:], vol, x[chosen], engine)
    return out


def _from_series(
    settings: SolverSettings,
    times: FloatArray,
    terms: FloatArray,
    vol: FloatArray,
    x: FloatArray,
    engine: Engine,
) -> FloatArray:
    """Sum a Chebyshev series in the logarithm of the volatility, for each scenario.

    An American's premium is not smooth where the boundary of exercise crosses the spot. So the
    spot moves with the volatility, and stays the same number of deviations above the boundary.
    """
    logs, root_years = np.log(vol), math.sqrt(terms[-1])
    middle, radius = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
    place, out = (logs - middle) / radius, np.full(len(x), np.nan)
    puts = np.array([[math.exp(middle + radius * node), *terms] for node in _NODES])
    edges = np.array([0.0 if len(times) else early.boundary(put) for put in puts])
    if not np.isfinite(edges).all():
        return out
    edge = _TO_SERIES @ edges
    if np.abs(edge[-2:]).sum() > _BOUNDARY_TOLERANCE * vol.min() * root_years:
        return out

    above = (x - chebyshev.chebval(place, edge)) / (vol * root_years)
    if not len(near := np.flatnonzero(np.abs(above) < WIDEST_RUN / 2)):
        return out
    ends, deviations = np.array([above[near].min(), above[near].max()]), puts[:, 0] * root_years
    nodes = [
        (_curve(settings, times, put, *(start + ends * deviation)), start, deviation)
        for put, start, deviation in zip(puts, edges, deviations, strict=True)
    ]
    for some in np.split(near, range(_CHUNK, len(near), _CHUNK)):
        values = [engine.interpolate(*curve, start + above[some] * s) for curve, start, s in nodes]
        series = np.einsum("kn,ns->ks", _TO_SERIES, values)
        allowed = _TOLERANCE * np.exp(np.clip(x[some], -5, 0))  # a call divides it by exp(x)
        converged = np.abs(series[-2:]).sum(axis=0) <= allowed
        out[some[converged]] = chebyshev.chebval(place[some], series, tensor=False)[converged]
    return out
