"""The loss of a P&L that is quadratic in normal risk factors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks
from hpvar._base.arrays import Labelled, Labels, entry
from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError, warn
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute import linalg
from hpvar._compute.backends.base import Engine, Sample
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.linalg.reduction import reduce
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.covariance import symmetrise
from hpvar._finance.factors import FactorKind, Factors
from hpvar._risk.losses.base import PreparedLoss
from hpvar._risk.losses.distributions import StudentT, dof_of
from hpvar._risk.losses.factor_loss import FactorLoss, QuadraticApproximation
from hpvar._risk.valuations.base import Losses
from hpvar._risk.valuations.quadratic import Quadratic

Vector: TypeAlias = ArrayLike | Mapping[Any, float]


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
        return float(4 * self.form.slope + 16 * terms.max() + terms.sum())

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

    def at(self, engine: Engine, normals: FloatArray, first: int, seed: int) -> Losses:
        """Evaluate the loss on given normals."""
        return Losses(self.form.losses(normals))


@public
class DeltaGamma(FactorLoss):
    """The loss of ``P&L = theta + delta·x + ½ xᵀ gamma x``, where x has a mean of zero.

    The inputs are copied and checked at once. The O(n³) preparation runs on first use, and is kept.

    Parameters
    ----------
    delta : array_like, Series or mapping, shape (n,)
        Money gained per unit move of each factor. If it is labelled, the other labelled inputs
        are aligned to it, and unlabelled ones are taken in its order.
    gamma : array_like, DataFrame, Series, mapping or None
        Second derivatives: a symmetric matrix, or its diagonal. If it is labelled, factors that
        it leaves out have no gamma.
    covariance : array_like or DataFrame, shape (n, n)
        Of the moves over the whole horizon. It may be singular, and a labelled one may hold
        further factors.
    theta : float
        Money gained over the whole horizon when nothing moves.
    levels : array_like, Series or mapping, optional
        Today's prices. With them x are returns, and `delta` and `gamma` are per unit of price.
    distribution : {"normal", "student-t"} or StudentT
        Of x.
    repair : bool
        Whether to repair a badly indefinite covariance, which is otherwise refused. A slightly
        indefinite one is always repaired. Either repair gives a warning with its size.
    lapack : {"auto", "mkl", "scipy"}
        The library for the preparation. "auto" follows the environment variable ``HPVAR_LAPACK``
        if it is set, and otherwise takes MKL where it is installed.

    Examples
    --------
    >>> loss = hv.DeltaGamma([100, -50], [-300, 0], [[0.04, 0.01], [0.01, 0.09]], theta=2.0)
    >>> round(hv.var(loss, 0.99, method="exact").var, 2)
    77.37
    """

    def __init__(
        self,
        delta: Vector,
        gamma: Vector | None,
        covariance: ArrayLike,
        theta: float = 0.0,
        levels: Vector | None = None,
        *,
        distribution: str | StudentT = "normal",
        repair: bool = False,
        lapack: str = "auto",
    ) -> None:
        self._theta = checks.number("theta", theta)
        self._dof = dof_of(distribution)
        self._repair = checks.flag("repair", repair)
        self._lapack = checks.choice("lapack", lapack, linalg.LIBRARIES)
        self._cache: dict[str, PreparedQuadratic] = {}

        first, moves = Labelled.of("delta", delta), Labelled.of("covariance", covariance)
        second = None if gamma is None else Labelled.of("gamma", gamma)
        prices = None if levels is None else Labelled.of("levels", levels)
        n, labels = _size(first), _labels(first, [moves, second, prices])
        dense = second is not None and second.values.ndim > 1
        if moves.values.size >= n * n:  # a wrong shape gets its own message
            linalg.require_matrices(n, 3 if dense else 2)

        self._factors = labels
        self._delta = first.aligned(labels, n, 1)
        self._covariance = _covariance(moves.aligned(labels, n, 2), labels, self._repair)
        self._noise = moves.noise
        self._gamma = None
        if second is not None:
            self._gamma = second.aligned(labels, n, 2 if dense else 1, sparse=True)
        if prices is not None:
            self._apply_levels(prices.aligned(labels, n, 1))
        if self._gamma is not None:
            self._gamma = _simplest(self._gamma, self._covariance, labels)
        for array in (self._delta, self._gamma, self._covariance):
            if array is not None:
                array.flags.writeable = False

    def _apply_levels(self, levels: FloatArray) -> None:
        if levels.min() <= 0:
            name = entry("levels", [levels.argmin()], self._factors)
            raise InputError(f"{name} is {levels.min():g}: a return needs a price above zero.")
        with np.errstate(over="ignore"):  # the preparation refuses what is too large
            self._delta *= levels
            if self._gamma is not None:
                self._gamma *= levels
                self._gamma *= levels if self._gamma.ndim == 1 else levels[:, np.newaxis]

    @property
    def factors(self) -> tuple[Hashable, ...] | None:
        """The labels of the factors, if the inputs had any."""
        return self._factors

    @property
    def delta(self) -> FloatArray:
        """Delta per unit of x, that is with any levels applied."""
        return self._delta

    @property
    def gamma(self) -> FloatArray | None:
        """Gamma per unit of x: a matrix, a vector if it is diagonal, or None if it is zero."""
        return self._gamma

    @property
    def covariance(self) -> FloatArray:
        """The covariance of x, in the order of `delta`."""
        return self._covariance

    @property
    def theta(self) -> float:
        """The P&L when nothing moves."""
        return self._theta

    def __repr__(self) -> str:
        return f"<DeltaGamma: {len(self._delta):,} factors>"

    @property
    def _cost(self) -> int:
        if prepared := self._cache.get("prepared"):
            return prepared.dimension
        return 1 if self._gamma is None else len(self._delta)

    def _prepare(self, threads: int) -> PreparedQuadratic:
        if prepared := self._cache.get("prepared"):
            return prepared
        n, lapack = len(self._delta), linalg.load(self._lapack)
        dense = self._gamma is not None and self._gamma.ndim == 2
        linalg.require_matrices(n, 2 if dense else 1)
        with linalg.working(lapack, threads, n):
            form, rank = reduce(
                self._theta,
                self._delta,
                self._gamma,
                self._covariance,
                lapack,
                repair=self._repair,
                noise=self._noise,
            )
        form = replace(form, dof=self._dof)
        if self._dof and self._dof <= 4 and form.diagonalised.quadratic.max() > 0:
            warn(
                f"With short gamma and {self._dof:g} degrees of freedom the loss has no finite "
                "variance, so ES converges slowly and its error is understated. VaR is unaffected."
            )
        facts = {"factors": n, "rank": rank, "lapack": lapack.name, **self._describe()}
        # Concurrent first calls all get the same object, with no lock for a fork to inherit.
        return self._cache.setdefault("prepared", PreparedQuadratic(form, facts))

    def _approximation(self, threads: int) -> QuadraticApproximation:
        form = self._prepare(threads).form.diagonalised
        return QuadraticApproximation(form.taken(form.order), self._dof, None)

    def _describe(self) -> dict[str, object]:
        return {"dof": self._dof} if self._dof else {}

    @cached_property
    def _valuation(self) -> Quadratic:  # type: ignore[override]
        names = map(str, self._factors or range(len(self._delta)))
        factors = Factors.named(FactorKind.OTHER, names)
        return Quadratic(factors, self._delta, self._gamma, self._theta)

    def _moments(self) -> tuple[FloatArray, FloatArray]:
        return np.zeros(len(self._delta)), self._covariance


def _size(delta: Labelled) -> int:
    if delta.values.ndim > 1 or delta.values.size == 0:
        raise InputError(
            f"delta has shape {delta.values.shape}: give a vector with one number for each factor."
        )
    return delta.values.size


def _labels(delta: Labelled, others: list[Labelled | None]) -> Labels | None:
    if delta.axes:
        return delta.axes[0]
    orders = {other.axes[0] for other in others if other and other.axes}
    if len(orders) > 1 or any(len(order) != delta.values.size for order in orders):
        raise InputError(
            "delta has no labels, and the labelled inputs differ from it in size or from each "
            "other in order: give delta as a Series or a dict, with one entry for each factor."
        )
    return orders.pop() if orders else None


def _covariance(matrix: FloatArray, labels: Labels | None, repair: bool) -> FloatArray:
    """Check what can be checked without a factorisation."""
    variances = np.diagonal(matrix)
    for i in np.flatnonzero(variances <= 0):
        if matrix[i].any() or matrix[:, i].any():
            name = entry("covariance", (i, i), labels)
            fault = f"{variances[i]:g}" if variances[i] else "0, yet its factor has covariances"
            problem = f"The covariance is not positive semidefinite: {name} is {fault}"
            if not repair:
                raise InputError(f"{problem}. Correct it, or pass repair=True (--repair).")
            warn(f"{problem}. The repair holds that factor still.")
            matrix[i] = matrix[:, i] = 0.0
    symmetrise("covariance", matrix, 1 / np.sqrt(np.where(variances > 0, variances, 1)), labels)
    return matrix


def _simplest(
    gamma: FloatArray, covariance: FloatArray, labels: Labels | None
) -> FloatArray | None:
    """Return gamma in the form that takes least work."""
    if gamma.ndim == 2:
        if np.count_nonzero(gamma != 0) > np.count_nonzero(np.diagonal(gamma)):
            symmetrise("gamma", gamma, np.sqrt(np.diagonal(covariance)), labels)
            return gamma
        gamma = np.diagonal(gamma).copy()
    return gamma if gamma.any() else None
