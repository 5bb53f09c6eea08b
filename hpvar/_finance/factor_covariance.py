"""A covariance that a few common factors explain, but for a specific variance of each entry."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import resources
from hpvar._base.arrays import Labelled, Labels, entry, require_finite
from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.covariance import repaired, symmetrised


@public
class FactorCovariance:
    """``loadings @ factor_covariance @ loadings.T + diag(specific)``, never multiplied out.

    Parameters
    ----------
    loadings : array_like or DataFrame, shape (n, k)
        A row for each risk factor, and a column for each common factor.
    specific : float, array_like, Series or mapping
        The variance that each risk factor shares with no other.
    factor_covariance : array_like or DataFrame, shape (k, k), optional
        That of the common factors. By default they are independent, with variances of 1.

    Examples
    --------
    >>> covariance = hv.FactorCovariance([[0.2], [0.1]], specific=[0.01, 0.03])
    >>> covariance.toarray().round(2).tolist()
    [[0.05, 0.02], [0.02, 0.04]]
    >>> round(hv.var(hv.DeltaGamma([100, -50], None, covariance), method="exact").var, 2)
    46.53
    """

    def __init__(
        self,
        loadings: ArrayLike,
        specific: ArrayLike | Mapping[Any, float] = 0.0,
        factor_covariance: ArrayLike | None = None,
    ) -> None:
        given, own = Labelled.of("loadings", loadings), Labelled.of("specific", specific)
        if given.values.ndim != 2 or not given.values.size:
            raise InputError(
                f"loadings has shape {given.values.shape}: give a row for each risk factor, and a "
                "column for each common factor."
            )
        (n, k), (rows, columns) = given.values.shape, given.axes or (None, None)
        self._labels = rows or (own.axes[0] if own.axes else None)
        common = require_finite("loadings", np.array(given.values, np.float64, order="C"), None)
        if factor_covariance is not None:
            common = common @ _root(
                Labelled.of("factor_covariance", factor_covariance).aligned(columns, k, 2), columns
            )
        if own.values.ndim == 0:
            own = Labelled("specific", np.full(n, own.values), None)
        self._common, self._specific = common, own.aligned(self._labels, n, 1)
        if len(self._specific) != n or self._specific.min() < 0:
            place = entry("specific", [self._specific.argmin()], self._labels)
            fault = (
                f"{place} is {self._specific.min():g}"
                if len(self._specific) == n
                else "specific has another length"
            )
            raise InputError(f"{fault}: give a variance of zero or more for each row of loadings.")

    @classmethod
    def _of(cls, common: FloatArray, specific: FloatArray, labels: Labels | None = None) -> Self:
        """Wrap arrays that are known to be sound."""
        made = cls.__new__(cls)
        made._common, made._specific, made._labels = common, specific, labels
        return made

    @property
    def factors(self) -> tuple[Hashable, ...] | None:
        """The labels of the risk factors, if the inputs had any."""
        return self._labels

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix that it stands for."""
        return len(self._common), len(self._common)

    def diagonal(self) -> FloatArray:
        """Return the variances."""
        return self._variances.copy()

    def toarray(self) -> FloatArray:
        """Return the whole matrix."""
        n = len(self._common)
        resources.require_memory(
            8 * n * n, f"A dense covariance of {n:,} factors", "keep it as it is"
        )
        matrix = self._common @ self._common.T
        matrix[np.diag_indices(n)] = self._variances
        return np.asarray(matrix)

    def __matmul__(self, other: ArrayLike) -> FloatArray:
        vector = np.asarray(other)
        return np.asarray(self._common @ (self._common.T @ vector) + (self._specific * vector.T).T)

    def __repr__(self) -> str:
        return "<FactorCovariance: {:,} risk factors on {:,} common ones>".format(
            *self._common.shape
        )

    @cached_property
    def _variances(self) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", self._common, self._common) + self._specific)

    def _take(self, rows: Sequence[int] | IntArray) -> Self:
        """Return the covariance of some of the risk factors."""
        labels = self._labels and tuple(self._labels[row] for row in rows)
        return self._of(self._common[rows], self._specific[rows], labels)

    def _scaled(self, sizes: FloatArray) -> Self:
        """Return the covariance of each risk factor times its size."""
        return self._of(self._common * sizes[:, np.newaxis], self._specific * sizes**2)


Covariance: TypeAlias = FloatArray | FactorCovariance


def dense(covariance: Covariance) -> FloatArray:
    """Return a covariance as a matrix."""
    return covariance.toarray() if isinstance(covariance, FactorCovariance) else covariance


def rows_of(covariance: Covariance, rows: IntArray) -> FloatArray:
    """Return some rows of a covariance."""
    if not isinstance(covariance, FactorCovariance):
        return covariance[rows]
    part = covariance._common[rows] @ covariance._common.T
    part[range(len(rows)), rows] = covariance._variances[rows]
    return np.asarray(part)


def _root(covariance: FloatArray, labels: Labels | None) -> FloatArray:
    """Return a square root of the covariance of the common factors."""
    if (variances := covariance.diagonal()).min() < 0:
        place = entry("factor_covariance", [variances.argmin()] * 2, labels)
        raise InputError(f"{place} is {variances.min():g}: give a variance of zero or more.")
    for i in np.flatnonzero((variances == 0) & covariance.any(axis=1))[:1]:
        place = entry("factor_covariance", [i, i], labels)
        raise InputError(f"{place} is 0, yet its factor has covariances: correct one of them.")
    deviations = np.sqrt(variances)
    inverse = 1 / np.where(deviations > 0, deviations, 1.0)
    matrix, _ = symmetrised("factor_covariance", covariance, inverse, labels)
    values, vectors = np.linalg.eigh(repaired(matrix * np.outer(inverse, inverse)))
    return np.asarray(deviations[:, np.newaxis] * vectors * np.sqrt(values.clip(0)))
