"""VaR and ES of a loss that is monotone in one normal factor, by Tan's inverse-function method.

The quantile of the loss is then the loss at the quantile of the factor, and ES is its integral from
there.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, special

from hpvar._backends.base import Engine
from hpvar._errors import InputError
from hpvar._losses.revaluation import Revaluation
from hpvar._methods.base import Level
from hpvar._typing import FloatArray
from hpvar._valuations.moves import Moves

_REACH = 8.5  # deviations, beyond which no confidence that a float can hold lies
_GRID = np.linspace(-_REACH, _REACH, 2049)
_REMEDY = "use the method 'sobol', or valuation='delta-gamma' for the exact figure of that form"


def levels(prepared: Revaluation, engine: Engine, confidences: list[float]) -> list[Level]:
    """Return the figures at each confidence."""
    direction = _direction(prepared)

    def loss(z: FloatArray) -> FloatArray:
        moves = prepared.model.mean[:, np.newaxis] + np.outer(direction, z)
        return prepared.valuation.losses(engine, Moves.of(moves)).total

    profile = loss(_GRID)
    side = 1.0 if profile[-1] >= profile[0] else -1.0
    return [_level(lambda z: loss(side * z), profile[:: int(side)], c) for c in confidences]


def _direction(prepared: Revaluation) -> FloatArray:
    """Return the moves for one deviation of the only factor that the loss depends on."""
    exposures = prepared.valuation.exposures()
    if exposures is None:
        raise InputError(f"The method 'exact' cannot value positions on inner paths: {_REMEDY}.")
    loadings = prepared.model.loadings
    _, sizes, axes = np.linalg.svd(exposures @ loadings, full_matrices=False)
    if (count := np.count_nonzero(sizes > 1e-7 * sizes[0])) > 1:
        raise InputError(
            "The method 'exact' can revalue a book in full only if it depends on one factor, "
            f"and this one has {count:,}: {_REMEDY}."
        )
    return np.asarray(loadings @ axes[0])


def _level(
    loss: Callable[[FloatArray], FloatArray], profile: FloatArray, confidence: float
) -> Level:
    """`profile` is the loss on the grid, turned so that its higher end comes last."""
    z = float(special.ndtri(confidence))
    var = loss(np.array([z])).item()
    # What matters is that the loss crosses its quantile only once.
    slack = 1e-9 * np.abs(profile).max()
    wrong = np.where(z < _GRID, profile < var - slack, profile > var + slack)
    if special.ndtr(-np.abs(_GRID[wrong])).max(initial=0.0) > 1e-7 * (1 - confidence):
        raise InputError(
            f"The method 'exact' needs a loss that is monotone in its factor, and this one turns "
            f"back: {_REMEDY}."
        )

    def excess(u: float) -> float:
        return float(loss(np.array([u]))[0] - var) * math.exp(-u * u / 2) / math.sqrt(math.tau)

    tolerances = {"epsabs": 1e-3 * slack * (1 - confidence), "epsrel": 1e-9}
    area = integrate.quad(excess, z, z + 2 * _REACH, limit=60, full_output=1, **tolerances)[0]
    return Level(var, var + max(area, 0.0) / (1 - confidence))
