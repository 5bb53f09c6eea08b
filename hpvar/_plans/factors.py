"""Correlated moves as the kernels draw them. ``include/hpvar/book.h`` reads the same layouts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpvar._sampling import student
from hpvar._typing import FloatArray, IntArray

_PANEL = 8
_WORK_ROWS = 5


@dataclass(frozen=True, eq=False)
class FactorModel:
    """``moves = mean + s · loadings · (z − 2 v (v·z))``, for independent standard normals z.

    Attributes
    ----------
    mean : ndarray, shape (assets,)
    loadings : ndarray, shape (assets, rank)
    dof : float or None
        For Student t moves. A further, last normal then gives s, which is otherwise 1.
    reflector : ndarray, shape (rank,), or None
        The unit vector v. The reflection leaves the distribution as it is, and the zeros of the
        loadings too, but chooses the direction that the first normal drives.
    """

    mean: FloatArray
    loadings: FloatArray
    dof: float | None = None
    reflector: FloatArray | None = None

    @property
    def rank(self) -> int:
        """The number of normals that the loadings take."""
        return int(self.loadings.shape[1])

    @property
    def dimension(self) -> int:
        """The number of normals in a trial."""
        return self.rank + (self.dof is not None)

    @property
    def deviations(self) -> FloatArray:
        """The standard deviation of each move."""
        return np.asarray(np.linalg.norm(self.loadings, axis=1))

    @cached_property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return self.dimension + len(self.mean) + self.panels.size // 16

    def leading_with(self, slopes: FloatArray) -> Self:
        """Give the first normal all of ``slopes·moves``, since Sobol points are best there."""
        direction = np.einsum("i,ij->j", slopes, self.loadings)
        if not (largest := np.abs(direction).max()):
            return self
        direction /= largest
        direction[0] += np.copysign(np.linalg.norm(direction), direction[0])
        return replace(self, reflector=direction / np.linalg.norm(direction))

    def moves(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into moves as ``[asset, trial]``."""
        z = normals[:, : self.rank].T
        if self.reflector is not None:
            z = z - 2 * np.outer(self.reflector, self.reflector @ z)
        if self.dof is not None:
            z = z * student.scale(self.dof, normals[:, -1])
        return np.asarray(self.mean[:, np.newaxis] + self.loadings @ z)

    @cached_property
    def _order(self) -> IntArray:
        """The assets by the last normal that they depend on, which brings zeros together."""
        return np.argsort(-(self.loadings[:, ::-1] != 0).argmax(axis=1), kind="stable")

    @cached_property
    def _ranges(self) -> list[tuple[int, int]]:
        """For each panel of assets, the first normal that it depends on, and how many."""
        panels = (self._order[i : i + _PANEL] for i in range(0, len(self.mean), _PANEL))
        used = (np.flatnonzero(self.loadings[assets].any(axis=0)) for assets in panels)
        return [(k[0], k[-1] + 1 - k[0]) if len(k) else (0, 1) for k in used]

    @cached_property
    def panels(self) -> FloatArray:
        """The loadings within `_ranges`, as ``[panel][normal][asset in the panel]``."""
        padded = np.pad(self.loadings[self._order], [(0, -len(self.mean) % _PANEL), (0, 0)])
        padded[np.abs(padded) < 1e-20] = 0.0  # subnormal products would slow the kernels
        blocks = zip(padded.reshape(-1, _PANEL, self.rank), self._ranges, strict=True)
        return np.concatenate([b[:, first : first + n].T.ravel() for b, (first, n) in blocks])

    @cached_property
    def packed(self) -> FloatArray:
        """The rest of the ``Factors`` of ``include/hpvar/book.h``."""
        v = np.zeros(self.rank) if self.reflector is None else self.reflector
        series = np.zeros(48) if self.dof is None else student.series(self.dof)
        header = [*self.loadings.shape, self.dof is not None]
        pull = -2 * np.einsum("ij,j->i", self.loadings, v)
        slots = np.argsort(self._order)
        return np.concatenate([header, self.mean, pull, slots, v, series, np.ravel(self._ranges)])


def scratch_rows(model: FactorModel | None) -> int:
    """Return the rows of scratch that a tile needs, with a model or on given moves."""
    if model is None:
        return _WORK_ROWS
    return _WORK_ROWS + model.rank + _PANEL * len(model._ranges) + model.rank // 16 + 1
