"""The loss of a P&L that is quadratic in normal risk factors."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks, resources
from hpvar._base.caching import cached_property
from hpvar._base.errors import collected, warn
from hpvar._base.public import public
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray
from hpvar._compute import linalg
from hpvar._compute.backends import threads as host_threads
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.backends.workspace import Workspace
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.linalg.operators import Curvature, DenseCovariance, LowRankRoot, as_array
from hpvar._compute.linalg.products import Products
from hpvar._compute.linalg.reduction import reduce, require_finite
from hpvar._finance.factor_covariance import Covariance, FactorCovariance, dense
from hpvar._finance.factors import FactorKind, Factors
from hpvar._pricing.greeks.expansion import Expansion
from hpvar._risk.losses import sensitivities
from hpvar._risk.losses.base import RoughlyPrepared
from hpvar._risk.losses.distributions import StudentT, dof_of
from hpvar._risk.losses.factor_loss import FactorLoss
from hpvar._risk.losses.quadratic import LEAST_DIMENSION, KrylovQuadratic, PreparedQuadratic
from hpvar._risk.valuations.quadratic import Quadratic

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

Vector: TypeAlias = ArrayLike | Mapping[Any, float]

REDUCTIONS = ("auto", "full", "krylov")
_KRYLOV_FROM = 1500  # normals
_MOST_IN_FULL = 12_000  # unless the covariance is dense: a few minutes' work


@public
class DeltaGamma(FactorLoss):
    """The loss of ``P&L = theta + delta·x + ½ xᵀ gamma x``, where x has a mean of zero.

    The inputs are copied and checked at once. The preparation runs on first use, and is kept.

    Parameters
    ----------
    delta : array_like, Series or mapping, shape (n,)
        Money gained per unit move of each factor. If it is labelled, the other labelled inputs
        are aligned to it, and unlabelled ones are taken in its order.
    gamma : array_like, SciPy sparse matrix, DataFrame, Series, mapping or None
        Second derivatives: a symmetric matrix, or its diagonal. If it is labelled, factors that
        it leaves out have no gamma.
    covariance : array_like, DataFrame or FactorCovariance, shape (n, n)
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
    reduction : {"auto", "full", "krylov"}
        "full" takes O(n³) operations, and has no error. "krylov" keeps a few directions, and the
        moments of the rest. Its error is part of those reported, and is held to a third of that of
        sampling. "auto" takes it for a simulation of 1,500 factors or more, and for any method if
        "full" would not fit in memory. ``result.details["reduction"]`` tells which was used.

    Examples
    --------
    >>> loss = hv.DeltaGamma([100, -50], [-300, 0], [[0.04, 0.01], [0.01, 0.09]], theta=2.0)
    >>> round(hv.var(loss, 0.99, method="exact").var, 2)
    77.37
    """

    _shows_arrays = False
    _borrows = False

    def __init__(
        self,
        delta: Vector,
        gamma: "Vector | sparray | spmatrix | None",
        covariance: ArrayLike | FactorCovariance,
        theta: float = 0.0,
        levels: Vector | None = None,
        *,
        distribution: str | StudentT = "normal",
        repair: bool = False,
        lapack: str = "auto",
        reduction: str = "auto",
    ) -> None:
        self._theta = checks.number("theta", theta)
        self._dof = dof_of(distribution)
        self._repair = checks.flag("repair", repair)
        self._lapack = checks.choice("lapack", lapack, linalg.LIBRARIES)
        self._reduction = checks.choice("reduction", reduction, REDUCTIONS)
        self._cache: dict[str, PreparedQuadratic | None] = {}
        checked = sensitivities.checked(
            delta,
            gamma,
            covariance,
            levels,
            repair=self._repair,
            threads=host_threads.default_count(),
            borrow=self._borrows,
        )
        self._factors, self._delta, self._gamma, self._covariance, self._noise = checked

    def _shown_dense(self) -> Self:
        """Have `gamma` and `covariance` give arrays, for a loss whose structure hpvar chose."""
        self._shows_arrays = True
        return self

    @property
    def factors(self) -> tuple[Hashable, ...] | None:
        """The labels of the factors, if the inputs had any."""
        return self._factors

    @property
    def delta(self) -> FloatArray:
        """Delta per unit of x, that is with any levels applied."""
        return self._delta

    @cached_property
    def gamma(self) -> Any:
        """Gamma per unit of x: a matrix, a vector if it is diagonal, or None if it is zero.

        Any other that was given as a sparse matrix stays sparse.
        """
        if self._gamma is None or isinstance(self._gamma, np.ndarray):
            return self._gamma
        if not self._shows_arrays:
            return self._gamma.copy()
        linalg.require_matrices(len(self._delta), 1)
        return sensitivities.read_only(as_array(self._gamma))

    @cached_property
    def covariance(self) -> Any:
        """The covariance of x, in the order of `delta`: a matrix, or a `FactorCovariance`."""
        return (
            sensitivities.read_only(dense(self._covariance))
            if self._shows_arrays
            else self._covariance
        )

    @property
    def theta(self) -> float:
        """The P&L when nothing moves."""
        return self._theta

    def __repr__(self) -> str:
        return f"<DeltaGamma: {len(self._delta):,} factors>"

    @property
    def _cost(self) -> int:
        if prepared := self._cache.get("full"):
            return prepared.dimension
        return 1 if self._gamma is None else min(len(self._delta), _MOST_IN_FULL)

    @cached_property
    def _curvature(self) -> Curvature:
        if not isinstance(self._covariance, FactorCovariance):
            given = DenseCovariance(self._covariance, self._repair, self._noise, self._delta)
            return Curvature(given, self._gamma)
        lapack = linalg.load(self._lapack)
        with linalg.working(lapack, host_threads.default_count(), len(self._delta)):
            return Curvature(LowRankRoot.of(self._covariance, lapack), self._gamma)

    @property
    def _is_dense(self) -> bool:
        return not isinstance(self._covariance, FactorCovariance)

    @property
    def _normals(self) -> int:
        """The most that a full reduction would have."""
        return self._curvature.root.dimension

    @contextmanager
    def _products(self, workspace: Workspace) -> Iterator[Products[Any]]:
        """Open a backend's stages, and tell of any repair that they make of the covariance."""
        lapack = linalg.load(self._lapack)
        with workspace.products(self._curvature, lapack) as products, collected() as repairs:
            yield products
        if not self._cache:  # or else the other reduction has told of them
            for message in dict.fromkeys(repairs):
                warn(message)

    def _rank(self, products: Products[Any]) -> int:
        """Test the covariance, and return the number of normals behind it."""
        if self._is_dense:
            linalg.require_matrices(len(self._delta), 1)
        return products.factorise()

    def _facts(self, reduction: str, rank: int) -> dict[str, object]:
        n, name = len(self._delta), linalg.load(self._lapack).name
        rank = min(rank, n) if self._covariance.diagonal().any() else 0
        return {
            "factors": n,
            "rank": rank,
            "lapack": name,
            "reduction": reduction,
            **self._describe(),
        }

    @property
    def _can_reduce_in_full(self) -> bool:
        n = self._normals
        is_quick = self._is_dense or n <= _MOST_IN_FULL
        return "full" in self._cache or (is_quick and 16 * n * n < resources.available_memory())

    def _prepare(self, threads: int, workspace: Workspace | None = None) -> PreparedQuadratic:
        if prepared := self._cache.get("full"):
            return prepared
        if self._is_dense or self._gamma is not None:
            linalg.require_matrices(
                self._normals, 2 if self._gamma is not None and self._gamma.ndim == 2 else 1
            )
        workspace = workspace or Workspace(CPU(threads), Timings())
        with self._products(workspace) as products:
            form, rank = reduce(self._theta, self._delta, products)
            facts = self._facts("full", rank) | products.describe()
        workspace.release()  # nothing refines this, and the simulation may want the memory
        # Concurrent first calls all get the same object, with no lock for a fork to inherit.
        return self._kept("full", PreparedQuadratic(replace(form, dof=self._dof), facts))

    def _kept(self, key: str, prepared: PreparedQuadratic) -> PreparedQuadratic:
        if (
            self._dof
            and self._dof <= 4
            and not any(self._cache.values())
            and prepared.form.diagonalised.quadratic.max() > 0
        ):
            warn(
                f"With short gamma and {self._dof:g} degrees of freedom the loss has no finite "
                "variance, so ES converges slowly and its error is understated. VaR is unaffected."
            )
        return self._cache.setdefault(key, prepared) or prepared

    def _prepare_roughly(self, workspace: Workspace, *, simulated: bool) -> RoughlyPrepared | None:
        if self._gamma is None or self._reduction == "full" or self._normals < LEAST_DIMENSION:
            return None
        is_named, can_fall_back = self._reduction == "krylov", self._can_reduce_in_full
        if not (is_named or not can_fall_back or (simulated and self._normals >= _KRYLOV_FROM)):
            return None
        if "krylov" not in self._cache:
            self._reduce_roughly(workspace, LEAST_DIMENSION if is_named else _KRYLOV_FROM // 2)
        first = self._cache["krylov"]
        return None if first is None else RoughlyPrepared(first, can_fall_back, is_named)

    def _reduce_roughly(self, workspace: Workspace, least_rank: int) -> None:
        first = None
        with self._products(workspace) as products:
            if (rank := self._rank(products)) >= least_rank or not self._is_dense:
                require_finite(self._theta)
                bare = TridiagonalForm(0.0 - self._theta, 0.0, np.zeros(1), np.zeros(1), self._dof)
                like = PreparedQuadratic(bare, self._facts("krylov", rank))
                first = KrylovQuadratic.first(self._curvature, self._delta, like, products)
        if first:
            self._kept("krylov", first)
        else:  # the full reduction is quick
            self._cache["krylov"] = None
            self._curvature.kept.clear()

    def _expansions(self, model: FactorDistribution) -> list[Expansion]:
        gamma = np.zeros(len(self._delta)) if self._gamma is None else self._gamma
        return [Expansion(self._delta, gamma, self._theta)]

    def _describe(self) -> dict[str, object]:
        return {"dof": self._dof} if self._dof else {}

    @cached_property
    def _valuation(self) -> Quadratic:  # type: ignore[override]
        names = map(str, self._factors or range(len(self._delta)))
        factors = Factors.named(FactorKind.OTHER, names)
        return Quadratic(factors, self._delta, self._gamma, self._theta)

    def _moments(self) -> tuple[FloatArray, Covariance]:
        return np.zeros(len(self._delta)), self._covariance


class PassingDeltaGamma(DeltaGamma):
    """One that ends with the call that made it, and so may read the caller's matrices in place."""

    _borrows = True
