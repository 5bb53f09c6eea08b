"""Correlated moves as ``include/hpvar/book.h`` draws them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.declarations import CONSTANTS, DECLARED
from hpvar._compute.packing import Fields
from hpvar._compute.sampling import student

_PANEL = CONSTANTS["PANEL"]
_WORK_ROWS = 9  # those that BookRows names

NO_FACTORS = dict.fromkeys(DECLARED.structs["FactorDistribution"], 0)
"""The fields of a struct that draws nothing."""


@dataclass(frozen=True, eq=False)
class FactorDistribution:
    """``moves = mean + s·(offset + loadings·(z − 2 v (v·z)))``, for standard normals z.

    Attributes
    ----------
    mean : ndarray, shape (assets,)
    loadings : ndarray, shape (assets, rank)
    dof : float or None
        For Student t moves. One further normal then gives s, which is otherwise 1.
    reflector : ndarray, shape (rank,), or None
        The unit vector v. The reflection leaves the distribution as it is, and the zeros of the
        loadings too, but chooses the direction that the first normal drives.
    offset : ndarray or float
    mixing : (float, float)
        The mean and deviation of the normal that gives s.
    """

    mean: FloatArray
    loadings: FloatArray
    dof: float | None = None
    reflector: FloatArray | None = None
    offset: FloatArray | float = 0.0
    mixing: tuple[float, float] = (0.0, 1.0)

    @property
    def rank(self) -> int:
        """The number of normals that the loadings take."""
        return int(self.loadings.shape[1])

    @property
    def dimension(self) -> int:
        """The number of normals in a trial."""
        return self.rank + (self.dof is not None)

    @property
    def path_dimension(self) -> int:
        """How many of those, at the end, draw the path within the horizon."""
        return 0

    @property
    def path_loadings(self) -> FloatArray:
        """How each log return within the horizon depends on all the normals."""
        return np.empty((0, self.dimension))

    @property
    def centre(self) -> FloatArray:
        """Where each row of `moves` would be without any noise."""
        return self.mean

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

    def twisted(self, mean: FloatArray, deviation: FloatArray) -> Self:
        """Replace each normal z by ``mean + deviation·z``, where there is no reflector."""
        offset = np.einsum("ij,j->i", self.loadings, mean[: self.rank])
        loadings = self.loadings * deviation[: self.rank]
        mixing = self.mixing if self.dof is None else (mean[self.rank], deviation[self.rank])
        return replace(self, loadings=loadings, offset=offset, mixing=mixing)

    @cached_property
    def _reflection(self) -> FloatArray:
        """What the reflection adds to each move, for a unit of v·z."""
        if self.reflector is None:
            return np.zeros(len(self.mean))
        return np.asarray(-2 * np.einsum("ij,j->i", self.loadings, self.reflector))

    @cached_property
    def reflected(self) -> FloatArray:
        """The loadings, with the reflection applied."""
        v = self.reflector
        return self.loadings if v is None else self.loadings + np.outer(self._reflection, v)

    def moves(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into moves as ``[asset, trial]``."""
        moves = self.reflected @ normals[:, : self.rank].T + np.reshape(self.offset, (-1, 1))
        return np.asarray(self.mean[:, np.newaxis] + self._multiplier(normals) * moves)

    def _multiplier(self, normals: FloatArray) -> FloatArray | float:
        if self.dof is None:
            return 1.0
        return student.scale(self.dof, self.mixing[0] + self.mixing[1] * normals[:, self.rank])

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
        spare = np.zeros((-len(self.mean) % _PANEL, self.rank))
        padded = np.vstack([self.loadings[self._order], spare])
        padded[np.abs(padded) < 1e-20] = 0.0  # subnormal products would slow the kernels
        blocks = zip(padded.reshape(-1, _PANEL, self.rank), self._ranges, strict=True)
        return np.concatenate([b[:, first : first + n].T.ravel() for b, (first, n) in blocks])

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._fields

    @cached_property
    def _fields(self) -> Fields:
        moves = {
            "mean": self.mean,
            "offset": self.offset,
            "reflection": self._reflection,
            "slot": np.argsort(self._order),
        }
        first, count = np.transpose(self._ranges)
        return {
            "count": len(self.mean),
            "rank": self.rank,
            "moves": moves,
            "ranges": {"first": first, "count": count},
            "panels": self.panels,
            "reflector": np.zeros(self.rank) if self.reflector is None else self.reflector,
            "student": student.series(self.dof, *self.mixing),
        }


def scratch_rows(factors: FactorDistribution | None) -> int:
    """Return the rows of scratch that a tile needs, to draw moves or on given ones."""
    if factors is None:
        return _WORK_ROWS
    strip = factors.rank // 16 + 1  # the spare rows of ``strips`` in include/hpvar/trials.h
    return _WORK_ROWS + factors.rank + _PANEL * len(factors._ranges) + strip
