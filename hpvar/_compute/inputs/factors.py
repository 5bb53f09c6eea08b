"""Correlated moves as ``include/hpvar/factors.h`` draws them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.declarations import CONSTANTS, DECLARED
from hpvar._compute.packing import Fields
from hpvar._compute.sampling import student

_PANEL = CONSTANTS["PANEL"]
_IN_CACHE = 2**17  # loadings, which a strip of trials passes over before the next strip does
_RARE_MOVE, _RARE_MULTIPLIER = 4.5, 3.2  # deviations of their normals, which `bounds` reach
_WORK_ROWS = 15  # those that BookRows names

NO_FACTORS = dict.fromkeys(DECLARED.structs["FactorDistribution"], 0)
"""The fields of a struct that draws nothing."""


@dataclass(frozen=True, eq=False)
class FactorDistribution:
    """``moves = mean + s·(offset + loadings·(z − 2 v (v·z)) + specific·e)``, for normals z and e.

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
    specific : ndarray, shape (assets,), or None
        The deviation of what each move shares with no other. Their normals e come after that of s.
    """

    mean: FloatArray
    loadings: FloatArray
    dof: float | None = None
    reflector: FloatArray | None = None
    offset: FloatArray | float = 0.0
    mixing: tuple[float, float] = (0.0, 1.0)
    specific: FloatArray | None = None

    @property
    def rank(self) -> int:
        """The number of normals that the loadings take."""
        return int(self.loadings.shape[1])

    @property
    def dimension(self) -> int:
        """The number of normals in a trial."""
        return self.rank + (self.dof is not None) + self.extra_dimension

    @property
    def extra_dimension(self) -> int:
        """How many of those, at the end, draw specific moves and the path within the horizon."""
        return 0 if self.specific is None else len(self.specific)

    @property
    def _own(self) -> slice:
        """The normals of the specific moves."""
        first = self.rank + (self.dof is not None)
        return slice(first, first + (0 if self.specific is None else len(self.specific)))

    def loadings_of(self, rows: IntArray | slice) -> FloatArray:
        """Return how some moves depend on all the normals, but for the multiplier's."""
        which = np.arange(len(self.mean))[rows]
        found = np.zeros((len(which), self.dimension))
        found[:, : self.rank] = self.reflected[which]
        if self.specific is not None:
            found[np.arange(len(which)), self._own.start + which] = self.specific[which]
        return found

    def loadings_along(self, weights: FloatArray) -> FloatArray:
        """Return the same for weighted sums of the moves, with a row of weights for each."""
        found = np.zeros((len(weights), self.dimension))
        found[:, : self.rank] = weights @ self.reflected
        if self.specific is not None:
            found[:, self._own] = weights * self.specific
        return found

    @property
    def path_loadings(self) -> FloatArray:
        """How each log return within the horizon depends on all the normals."""
        return np.empty((0, self.dimension))

    @property
    def centre(self) -> FloatArray:
        """Where each row of `moves` would be without any noise."""
        return self.mean

    @cached_property
    def deviations(self) -> FloatArray:
        """The standard deviation of each move."""
        common = np.sqrt(np.einsum("ij,ij->i", self.loadings, self.loadings))
        return np.asarray(common if self.specific is None else np.hypot(common, self.specific))

    @property
    def bounds(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest of each move, but for a few draws in a million."""
        scale = 1.0
        if self.dof is not None:
            scale = student.scale(
                self.dof, np.array(np.dot(self.mixing, [1, _RARE_MULTIPLIER]))
            ).item()
        reach = scale * (np.abs(self.offset) + _RARE_MOVE * self.deviations)
        return self.mean - reach, self.mean + reach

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

    def only(self, rows: list[int]) -> Self:
        """Return the same draws of some moves, with no work spent on the others."""
        wanted = np.isin(np.arange(len(self.mean)), rows)
        return replace(self, loadings=self.loadings * wanted[:, np.newaxis])

    def twisted(self, mean: FloatArray, deviation: FloatArray) -> Self:
        """Replace each normal z by ``mean + deviation·z``, where there is no reflector."""
        offset = np.einsum("ij,j->i", self.loadings, mean[: self.rank])
        loadings = self.loadings * deviation[: self.rank]
        mixing = self.mixing if self.dof is None else (mean[self.rank], deviation[self.rank])
        specific = self.specific
        if specific is not None:
            offset, specific = offset + specific * mean[self._own], specific * deviation[self._own]
        return replace(self, loadings=loadings, offset=offset, mixing=mixing, specific=specific)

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
        if self.specific is not None:
            moves += self.specific[:, np.newaxis] * normals[:, self._own].T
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
    def panel_of(self) -> IntArray:
        """The panel in which each factor is correlated."""
        return np.argsort(self._order) // _PANEL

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
            "specific": 0.0 if self.specific is None else self.specific,
            "slot": np.argsort(self._order),
        }
        first, count = np.transpose(self._ranges)
        return {
            "count": len(self.mean),
            "rank": self.rank,
            "group": max(_IN_CACHE // int(_PANEL * count.mean()), 1),
            "has_specific": self.specific is not None,
            "moves": moves,
            "ranges": {"first": first, "count": count},
            "panels": self.panels,
            "reflector": np.zeros(self.rank) if self.reflector is None else self.reflector,
            "unused": None,
            "student": student.series(self.dof, *self.mixing),
        }


def scratch_rows(factors: FactorDistribution | None) -> int:
    """Return the rows of scratch that a tile needs, to draw moves or on given ones."""
    if factors is None:
        return _WORK_ROWS
    strip = factors.rank // 16 + 1  # the spare rows of ``strips`` in include/hpvar/trials.h
    return _WORK_ROWS + factors.rank + _PANEL * len(factors._ranges) + strip
