"""Made-up sensitivities of any size, and the way to real data."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hpvar._base.typing import FloatArray


class Sensitivities(NamedTuple):
    """The arguments of a `DeltaGamma`."""

    delta: FloatArray
    gamma: FloatArray
    covariance: FloatArray


class FactorModel(NamedTuple):
    """Sensitivities whose covariance is ``loadings @ loadings.T + diag(specific)``."""

    delta: FloatArray
    gamma: Any  # an array, or a sparse matrix
    loadings: FloatArray
    specific: FloatArray

    def multiplied_out(self) -> Sensitivities:
        """Return the same with a dense covariance."""
        covariance = self.loadings @ self.loadings.T
        covariance[np.diag_indices(len(covariance))] += self.specific
        return Sensitivities(self.delta, self.gamma, covariance)


def _risks(rng: np.random.Generator, factors: int, drivers: int) -> tuple[FloatArray, FloatArray]:
    """Return loadings, and specific variances that are about as large as what they explain."""
    loadings = rng.standard_normal((factors, drivers)) * 0.02 / np.sqrt(drivers)
    return loadings, rng.uniform(0.01, 0.03, factors) ** 2


def dense_model(factors: int) -> FactorModel:
    """Return a full-rank covariance and a dense gamma of both signs.

    Twenty common drivers explain about half of each variance. Delta and gamma contribute to the
    variance of the loss in similar measure, so neither can be neglected.
    """
    rng = np.random.default_rng(factors)
    risks = _risks(rng, factors, 20)
    gamma = np.empty((factors, factors))
    for row in range(factors):  # row by row, so that no third matrix adds to the peak memory
        gamma[row, row:] = gamma[row:, row] = (
            rng.standard_normal(factors - row) * 3e4 / factors**0.5
        )
    return FactorModel(rng.standard_normal(factors) * 1e3, gamma, *risks)


def dense_delta_gamma(factors: int) -> Sensitivities:
    """Return `dense_model` as three arrays."""
    return dense_model(factors).multiplied_out()


def sparse_model(factors: int, drivers: int) -> FactorModel:
    """Return a model like `dense_model`, with ten gammas a factor: its own, and nine at random."""
    rng = np.random.default_rng(factors)
    risks, pairs = _risks(rng, factors, drivers), 9 * factors // 2
    places = tuple(rng.integers(factors, size=(2, pairs)))
    half = sparse.coo_array((rng.standard_normal(pairs), places), (factors, factors))
    gamma = 1e4 * (half + half.T + sparse.diags(rng.standard_normal(factors)))
    return FactorModel(rng.standard_normal(factors) * 1e3, gamma.tocsr(), *risks)


def data_file(name: str) -> Path | None:
    """Return the path of third-party data, if ``HPVAR_TEST_DATA`` names their folder."""
    folder = os.environ.get("HPVAR_TEST_DATA")
    return Path(folder, name) if folder else None
