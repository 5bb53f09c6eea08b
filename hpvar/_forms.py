"""A quadratic loss in independent standard normals z, in the two bases that methods use."""

from dataclasses import dataclass

from hpvar._typing import FloatArray


@dataclass(frozen=True, eq=False)
class DiagonalForm:
    """``loss = constant + Σ (linear[j]·z[j] + quadratic[j]·z[j]²)``.

    The terms are independent, so the cumulants and the characteristic function are sums and
    products over them. The arrays are empty for a loss that is constant.
    """

    constant: float
    linear: FloatArray
    quadratic: FloatArray
