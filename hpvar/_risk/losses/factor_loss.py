"""A loss that is a function of the moves of risk factors."""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute import linalg
from hpvar._compute.backends import host_engine
from hpvar._compute.forms import DiagonalForm
from hpvar._compute.inputs.bridge import BridgedDistribution, PathPoint
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.linalg.operators import LowRankRoot, Root
from hpvar._compute.linalg.root import factorise
from hpvar._finance.factor_covariance import Covariance, FactorCovariance
from hpvar._finance.factors import SIDES
from hpvar._finance.history import History
from hpvar._risk.losses.base import Loss
from hpvar._risk.valuations.base import Valuation

_SLOPE_STEP = 2.0  # deviations, at which the slopes of a loss are a fair guide to its tail


class QuadraticApproximation(NamedTuple):
    """A quadratic in standardised factors that is close to a loss.

    `model` turns those into the moves of the loss's own factors. It is None if the quadratic is the
    loss itself. `specific` has the terms of that model's specific moves, without cross terms.
    """

    form: DiagonalForm
    dof: float | None
    model: FactorDistribution | None
    specific: DiagonalForm | None = None

    @property
    def whole(self) -> DiagonalForm:
        """The form, and then any specific terms."""
        if (own := self.specific) is None:
            return self.form
        linear = np.append(self.form.linear, own.linear)
        return DiagonalForm(
            self.form.constant, linear, np.append(self.form.quadratic, own.quadratic)
        )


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
    def _approximation(self, threads: int) -> QuadraticApproximation:
        """Return the delta-gamma form, in the basis that makes it diagonal."""

    def _with_valuation(self, valuation: Valuation) -> Self:
        """Return the same loss under another valuation, if it has a choice of them."""
        return self

    def _model(self, threads: int) -> FactorDistribution:
        """Factorise the covariance, in the way that suits Sobol points best for the valuation."""
        (mean, covariance), library = self._moments(), linalg.load(self._lapack)
        n = len(mean)
        with host_engine(work=0) as engine:
            slopes = self._valuation.slopes(engine, _SLOPE_STEP * np.sqrt(covariance.diagonal()))
        with linalg.working(library, threads, n) as used:
            if isinstance(covariance, FactorCovariance):
                root: Root = LowRankRoot.of(covariance, library)
            else:
                linalg.require_matrices(n, 4)
                settings: Any = {"repair": self._repair, "noise": self._noise, "threads": used}
                root = factorise(
                    covariance, np.empty((n, n), order="F"), library, delta=slopes, **settings
                )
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
