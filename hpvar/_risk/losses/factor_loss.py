"""A loss that is a function of the moves of risk factors."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute import linalg
from hpvar._compute.backends import host_engine
from hpvar._compute.forms import DiagonalForm
from hpvar._compute.inputs.bridge import BridgedDistribution, PathPoint
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.linalg.operators import DenseCovariance, LowRankRoot, Root, gamma_times
from hpvar._compute.linalg.root import factorise
from hpvar._finance.factor_covariance import Covariance, FactorCovariance
from hpvar._finance.factors import SIDES
from hpvar._finance.history import History
from hpvar._pricing.greeks.expansion import Expansion
from hpvar._risk.losses.base import Loss, QuadraticApproximation
from hpvar._risk.valuations.base import Valuation

_MOST_RANK, _MOST_LOADINGS = 1500, 2**22
_SLOPE_STEP = 2.0  # deviations, at which the slopes of a loss are a fair guide to its tail


class FactorLoss(Loss):
    """A loss that offers its factors, its values on scenarios and its quadratic approximation."""

    _valuation: Valuation
    """Its factors, and its value on any moves of them."""

    # How the factors move: by a distribution with these settings, or as they did in a history.
    _dof: float | None
    _repair: bool
    _noise = 0.0
    _lapack = "auto"
    _drift = "zero"
    _history: History | None = None
    _horizon_days = 1.0

    @abstractmethod
    def _moments(self) -> tuple[FloatArray, Covariance]:
        """Return the mean and the covariance of the moves."""

    @abstractmethod
    def _expansions(self, model: FactorDistribution) -> list[Expansion]:
        """Return quadratics in a model's moves less their mean, whose sum is close to the P&L."""

    def _approximation(self, threads: int) -> QuadraticApproximation:
        """Return that sum as a loss, in the basis that makes it diagonal."""
        root = (model := self._model(threads)).loadings
        deltas, gammas, thetas = zip(*self._expansions(model), strict=True)
        delta, lapack = np.sum(deltas, axis=0), linalg.load(self._lapack)
        with linalg.working(lapack, threads, model.rank):
            bent = np.sum([gamma_times(gamma, root, lapack) for gamma in gammas], axis=0)
            quadratic, axes = lapack.eigen(-lapack.times(root.T, bent) / 2)
            loadings = lapack.times(root, axes)
        form = DiagonalForm(-math.fsum(thetas), -np.einsum("i,ij", delta, loadings), quadratic)
        turned, own = (
            replace(model, loadings=np.ascontiguousarray(loadings[:, form.order]), reflector=None),
            None,
        )
        if (sizes := model.specific) is not None:
            bends = np.sum([each if each.ndim == 1 else each.diagonal() for each in gammas], axis=0)
            own = DiagonalForm(0.0, -delta * sizes, -bends * sizes**2 / 2)
        return QuadraticApproximation(form.taken(form.order), self._dof, turned, own)

    @property
    def _is_quick_to_twist(self) -> bool:
        """Whether `_approximation` takes little time beside a simulation."""
        n = len(self._valuation.factors)
        rank = min(n, len(self._history.returns)) if self._history else n
        return (
            rank <= _MOST_RANK and n * rank <= _MOST_LOADINGS and self._valuation.has_quick_greeks
        )

    def _slopes(self, steps: FloatArray) -> FloatArray:
        """Return the slope of the loss in each factor, over such steps."""
        with host_engine(work=0) as engine:
            return self._valuation.slopes(engine, steps)

    def _with_valuation(self, valuation: Valuation) -> Self:
        """Return the same loss under another valuation, if it has a choice of them."""
        return self

    def _model(self, threads: int) -> FactorDistribution:
        """Factorise the covariance, in the way that suits Sobol points best for the valuation."""
        (mean, covariance), library = self._moments(), linalg.load(self._lapack)
        n, slopes = len(mean), self._slopes(_SLOPE_STEP * np.sqrt(covariance.diagonal()))
        with linalg.working(library, threads, n) as used:
            if isinstance(covariance, FactorCovariance):
                root: Root = LowRankRoot.of(covariance, library)
            else:
                linalg.require_matrices(n, 4)
                given = DenseCovariance(covariance, self._repair, self._noise, slopes)
                root = factorise(given, library, used)
        ends = FactorDistribution(
            mean, np.ascontiguousarray(root.loadings), self._dof, specific=root.specific
        )
        ends = ends.leading_with(slopes)
        if not (points := self._valuation.path_points):
            return ends
        rows = self._valuation.factors.rows(point.end for point in points)
        on_path = [
            PathPoint(row, p.share, SIDES[p.kind]) for row, p in zip(rows, points, strict=True)
        ]
        return BridgedDistribution.of(ends, on_path, self._horizon_days)


def with_factors(loss: Loss) -> FactorLoss:
    """Return a loss that has risk factors, and refuse any other."""
    if not isinstance(loss, FactorLoss):
        raise InputError(
            "This loss has no risk factors, which attribution and the method 'importance' need: "
            "leave those out. The method 'exact' reaches its deep tail."
        )
    return loss
