"""Made-up sensitivities of any size, and the way to real data."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray


class Sensitivities(NamedTuple):
    """The arguments of a `DeltaGamma`."""

    delta: FloatArray
    gamma: FloatArray
    covariance: FloatArray


def dense_delta_gamma(factors: int) -> Sensitivities:
    """Return a full-rank covariance and a dense gamma of both signs.

    Twenty common drivers explain about half of each variance. Delta and gamma contribute to the
    variance of the loss in similar measure, so neither can be neglected.
    """
    rng = np.random.default_rng(factors)
    loadings = rng.standard_normal((factors, 20)) * 0.02 / np.sqrt(20)
    covariance = loadings @ loadings.T
    covariance[np.diag_indices(factors)] += rng.uniform(0.01, 0.03, factors) ** 2
    gamma = np.empty((factors, factors))
    for row in range(factors):  # row by row, so that no third matrix adds to the peak memory
        gamma[row, row:] = gamma[row:, row] = (
            rng.standard_normal(factors - row) * 3e4 / factors**0.5
        )
    return Sensitivities(rng.standard_normal(factors) * 1e3, gamma, covariance)


def data_file(name: str) -> Path | None:
    """Return the path of third-party data, if ``HPVAR_TEST_DATA`` names their folder."""
    folder = os.environ.get("HPVAR_TEST_DATA")
    return Path(folder, name) if folder else None
