"""A delta-gamma loss after its reduction: in full, or to a Krylov space."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpvar._base.errors import collected
from hpvar._base.typing import FloatArray
from hpvar._compute import linalg
from hpvar._compute.backends.base import Engine, Sample
from hpvar._compute.backends.workspace import Workspace
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.linalg.krylov import PROBES, WIDTH, Effort, Krylov
from hpvar._compute.linalg.operators import Curvature, LowRankRoot
from hpvar._compute.linalg.products import Products
from hpvar._compute.linalg.remainder import Errors, Reduced
from hpvar._compute.sampling.stream import Stream
from hpvar._risk.losses.base import PreparedLoss
from hpvar._risk.valuations.base import ResidentLosses

_FIRST_BLOCKS, _MOST_BLOCKS = 4, 64
_MOST_BATCHES = 64
_FEW = 3  # times the space: a remainder of fewer eigenvalues is better caught than probed

LEAST_DIMENSION = 2 * _FIRST_BLOCKS * WIDTH
"""With fewer normals, the first space would be most of the whole."""


@dataclass(frozen=True)
class PreparedQuadratic(PreparedLoss):
    """A delta-gamma loss after its reduction."""

    form: TridiagonalForm
    facts: Mapping[str, object]

    @property
    def dimension(self) -> int:
        """The number of normals in a trial."""
        return self.form.dimension + (self.dof is not None)

    @property
    def dof(self) -> float | None:
        """The degrees of freedom of Student t factors."""
        return self.form.dof

    @property
    def magnitude(self) -> float:
        """The size of the terms when one normal is at four deviations."""
        terms = np.abs(self.form.diagonal) + self.form.coupling
        return float(
            4 * self.form.slope + 16 * terms.max() + terms.sum() + 4 * self.form.remainder_slope
        )

    @property
    def quadratic(self) -> TridiagonalForm:
        """The loss as a quadratic form."""
        return self.form

    def describe(self) -> dict[str, object]:
        """Return the facts about the loss that a result records."""
        return dict(self.facts)

    def sample(self, engine: Engine, stream: Stream, trials: range) -> Sample:
        """Simulate a range of trials."""
        return engine.quadratic_losses(self.form, stream, trials)

    def at(self, engine: Engine, points: Stream, first: int, seed: int) -> ResidentLosses:
        """Evaluate the loss on all of some given points."""
        return ResidentLosses(self.sample(engine, points, points.picked).resident())


class _Reducer(NamedTuple):
    """What the Krylov reductions of one loss share. `like` has its constant, law and facts."""

    curvature: Curvature
    delta: FloatArray
    like: PreparedQuadratic
    normals: int
    found: dict[Effort, tuple[PreparedQuadratic, Reduced]]
    """The parts of each. A whole one would make a cycle, and keep a caller's matrices alive."""

    def made(self, effort: Effort) -> "KrylovQuadratic":
        prepared, reduced = self.found[effort]
        return KrylovQuadratic(prepared.form, prepared.facts, reduced, effort, self)

    @contextmanager
    def reopened(self, workspace: Workspace) -> Iterator[Products[Any]]:
        lapack = linalg.load(str(self.like.facts["lapack"]))
        with workspace.products(self.curvature, lapack) as products:
            with collected():  # the first reduction has told of any repair
                products.factorise()
            yield products

    def reduced(self, effort: Effort, products: Products[Any]) -> "KrylovQuadratic":
        like, krylov = self.like, Krylov.of(self.delta, products)
        reduced = Reduced.of(krylov, effort, -like.form.constant, products)
        facts = {**like.facts, "directions": effort.blocks * WIDTH, **products.describe()}
        prepared = PreparedQuadratic(replace(reduced.form, dof=like.dof), facts)
        self.found.setdefault(effort, (prepared, reduced))
        return self.made(effort)


@dataclass(frozen=True)
class KrylovQuadratic(PreparedQuadratic):
    """One that is an approximation, which knows its errors and can be made closer."""

    reduced: Reduced
    effort: Effort
    _reducer: _Reducer

    @staticmethod
    def first(
        curvature: Curvature, delta: FloatArray, like: PreparedQuadratic, products: Products[Any]
    ) -> "KrylovQuadratic":
        """Reduce with the least effort. `like` has the constant, the distribution and the facts."""
        # A factor model's exact second trace costs no more than a few products with a block.
        effort = Effort(_FIRST_BLOCKS, 0 if isinstance(curvature.root, LowRankRoot) else 1, 1)
        return _Reducer(curvature, delta, like, products.factorise(), {}).reduced(effort, products)

    def _with(self, effort: Effort, workspace: Workspace) -> "KrylovQuadratic | None":
        if effort in (reducer := self._reducer).found:
            return reducer.made(effort)
        with reducer.reopened(workspace) as products:
            size = 24 * reducer.normals * effort.blocks * WIDTH
            fits = effort.blocks == self.effort.blocks or size < products.free_bytes()
            return reducer.reduced(effort, products) if fits else None

    def refined(self, shares: Errors, workspace: Workspace) -> "KrylovQuadratic | None":
        """Spend more where it helps most, given each error as a share of what is allowed.

        None means that a full reduction would cost no more, or that there is no room for more.
        """
        (blocks, square, higher), n = self.effort, self._reducer.normals
        most = min(n // (4 * PROBES), _MOST_BATCHES)  # beyond which probes cost as much as A itself
        # Probes are given what is left once the other errors are met, with a margin for their luck.
        room = max(0.8 - shares.space**2, 0.3)
        total = shares.square + shares.higher
        more_square = math.ceil(square * min(shares.square * total / room, 1e6))
        more_higher = math.ceil(higher * min(shares.higher * total / room, 1e6))
        is_few = self.reduced.spread < _FEW * blocks * WIDTH
        if (
            shares.space < 0.7
            and more_higher <= most
            and not (is_few and max(more_square, more_higher) > blocks)
        ):
            higher = max(higher, more_higher)
            square = max(square, more_square, higher) if square > 0 and more_square <= most else 0
            if (effort := Effort(blocks, square, higher)) != self.effort:
                return self._with(effort, workspace)
        blocks += max(blocks // 2, 2)
        if blocks > _MOST_BLOCKS or 2 * blocks * WIDTH > n:
            return None
        return self._with(Effort(blocks, min(square, 1), 1), workspace)
