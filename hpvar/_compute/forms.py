"""A quadratic loss in independent standard normals z, in the two bases that methods use."""

import math
from dataclasses import dataclass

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
    """

    constant: float
    linear: FloatArray
    quadratic: FloatArray

    @property
    def order(self) -> IntArray:
        """The terms by their variance, largest first, which is best for Sobol points."""
        return np.argsort(-np.hypot(self.linear, math.sqrt(2) * self.quadratic), kind="stable")

    def taken(self, terms: IntArray) -> "DiagonalForm":
        """Return the terms in another order."""
        return DiagonalForm(self.constant, self.linear[terms], self.quadratic[terms])


@dataclass(frozen=True, eq=False)
class TridiagonalForm:
    """``loss = constant + slope·z[0] + Σ z[j]·(diagonal[j]·z[j] + coupling[j]·z[j − 1])``.

    This is the basis for simulation. A trial costs O(n), all of delta is in the first coordinate,
    and the next few span the largest gammas, which is the order in which Sobol points are best.
    There is at least one coordinate, and ``coupling[0]`` is zero.

    With `dof`, z is Student t: one further normal gives a multiplier for all the others.
    """

    constant: float
    slope: float
    diagonal: FloatArray
    coupling: FloatArray
    dof: float | None = None

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return len(self.diagonal)

    def losses(self, normals: FloatArray) -> FloatArray:
        """Evaluate the loss on normals as ``[trial, coordinate]``."""
        z = student.variates(self.dof, normals)
        coupled = np.einsum("ij,ij,j->i", z[:, 1:], z[:, :-1], self.coupling[1:])
        squares = np.einsum("ij,ij,j->i", z, z, self.diagonal)
        return np.asarray(self.constant + self.slope * z[:, 0] + (squares + coupled))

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
        return DiagonalForm(self.constant, self.slope * first_row, self.scale * eigenvalues)
