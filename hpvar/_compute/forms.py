"""A quadratic loss in independent standard normals z, in the two bases that methods use."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray, Precision
from hpvar._compute.packing import Fields
from hpvar._compute.sampling import student
from hpvar._kernels import matrices


@dataclass(frozen=True, eq=False)
class DiagonalForm:
    """``loss = constant + Σ (linear[j]·z[j] + quadratic[j]·z[j]²)``.

    The terms are independent, so the cumulants and the characteristic function are sums and
    products over them.

    Student t factors multiply z. Their `remainder` is a mean, and a slope in each z, that the
    square of the multiplier scales, since they stand in for quadratic terms.
    """

    constant: float
    linear: FloatArray
    quadratic: FloatArray
    remainder: tuple[float, FloatArray] | None = None

    def scaled(self, multiplier: float) -> "DiagonalForm":
        """Return the form in normals, for one value of a Student t multiplier."""
        square, (mean, slopes) = multiplier**2, self.remainder or (0.0, 0.0)
        linear = multiplier * self.linear + square * slopes
        return DiagonalForm(self.constant + square * mean, linear, square * self.quadratic)

    @property
    def order(self) -> IntArray:
        """The terms by their variance, largest first, which is best for Sobol points."""
        return np.argsort(
            -np.hypot(self.scaled(1.0).linear, math.sqrt(2) * self.quadratic), kind="stable"
        )

    def taken(self, terms: IntArray) -> "DiagonalForm":
        """Return the terms in another order."""
        remainder = self.remainder and (self.remainder[0], self.remainder[1][terms])
        return DiagonalForm(self.constant, self.linear[terms], self.quadratic[terms], remainder)


@dataclass(frozen=True, eq=False)
class TridiagonalForm:
    """``loss = constant + slope·z[0] + Σ z[j]·(diagonal[j]·z[j] + coupling[j]·z[j − 1])``.

    This is the basis for simulation. A trial costs O(n), all of delta is in the first coordinate,
    and the next few span the largest gammas, which is the order in which Sobol points are best.
    There is at least one coordinate, and ``coupling[0]`` is zero.

    With `dof`, z is Student t: one further normal gives a multiplier for all the others.

    A Krylov reduction adds ``remainder_mean + remainder_slope·z[−1]``, in place of the quadratic
    terms that it leaves out. The last coordinate then has no coupling.
    """

    constant: float
    slope: float
    diagonal: FloatArray
    coupling: FloatArray
    dof: float | None = None
    remainder_mean: float = 0.0
    remainder_slope: float = 0.0

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return len(self.diagonal)

    def losses(self, normals: FloatArray) -> FloatArray:
        """Evaluate the loss on normals as ``[trial, coordinate]``."""
        z = student.variates(self.dof, normals)
        coupled = np.einsum("ij,ij,j->i", z[:, 1:], z[:, :-1], self.coupling[1:])
        squares = np.einsum("ij,ij,j->i", z, z, self.diagonal)
        multiplier = 1.0 if self.dof is None else student.scale(self.dof, normals[:, -1])
        remainder = multiplier * (
            multiplier * self.remainder_mean + self.remainder_slope * z[:, -1]
        )
        return np.asarray(self.constant + self.slope * z[:, 0] + (squares + coupled + remainder))

    @cached_property
    def scale(self) -> float:
        """A power of two near the largest quadratic coefficient."""
        largest = max(np.abs(self.diagonal).max(), np.abs(self.coupling).max())
        return math.ldexp(0.5, math.frexp(largest)[1])

    def coefficients(self, precision: Precision) -> NDArray[np.floating]:
        """Return `diagonal` and `coupling` as two rows, in units of `scale`."""
        rows = np.array([self.diagonal, self.coupling]) / self.scale
        rows[np.abs(rows) < 2.0**-60] = 0.0  # subnormal products would slow the kernels
        return rows.astype(precision)

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        diagonal, coupling = self.coefficients("float64")
        return {
            "constant": self.constant,
            "slope": self.slope,
            "scale": self.scale,
            "remainder_mean": self.remainder_mean,
            "remainder_slope": self.remainder_slope,
            "diagonal": diagonal,
            "coupling": coupling,
            "student": student.series(self.dof),
            "dimension": self.dimension,
        }

    @cached_property
    def diagonalised(self) -> DiagonalForm:
        """The same distribution in the basis of eigenvectors, found in O(n²)."""
        eigenvalues, coupling = self.coefficients("float64").astype(np.float64)
        first_row = np.zeros(self.dimension)
        first_row[0] = 1.0
        matrices.diagonalise(eigenvalues, coupling[1:] / 2, first_row)
        form = DiagonalForm(self.constant, self.slope * first_row, self.scale * eigenvalues)
        if not (self.remainder_mean or self.remainder_slope):
            return form
        slopes = np.append(np.zeros(self.dimension - 1), self.remainder_slope)
        form = replace(form, remainder=(self.remainder_mean, slopes))
        return form if self.dof else form.scaled(1.0)
