"""A few terms in place of the many that a Krylov space leaves out, and the error of the whole.

The error is measured in K(s) = log E[exp(s·loss)], at the tilt s that moves the mean of the loss to
the level in question. The log of that level's probability errs by about as much, and VaR by that
over s. A quadratic term λ z² adds ``½ Σ (2sλ)ʲ / j`` to K, so the left-out ones count by their
sums of powers.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.linalg.krylov import WIDTH, Effort, Krylov, Traces
from hpvar._compute.linalg.products import Products

_MOST_SQUARES, _SIZES = 64, 129  # of the stand-in, and the sizes of them that are tried
_USUAL_DEPTH = 3.0  # deviations: the stand-in is chosen for a tail this deep
_ROUNDING = 1e-13  # of the trace of A²
_SPREAD = 0.5  # of the fifth and higher powers, for eigenvalues that are not all of one size
_NEAR_POLE = 0.98


class Errors(NamedTuple):
    """An error in K: by the probes of the second trace, by those of the next two, and the rest."""

    square: float
    higher: float
    space: float


class StandIn(NamedTuple):
    """``size·(Σ z² − Σ z²) + curvature·z² + slope·z``, with `rising` and `falling` squares."""

    size: float = 0.0
    rising: int = 0
    falling: int = 0
    curvature: float = 0.0
    slope: float = 0.0

    @classmethod
    def matching(cls, sums: FloatArray, tilt: float) -> Self:
        """Match the second of some sums of powers, and the next two as well as can be at a tilt."""
        _, second, third, fourth = sums.tolist()
        count = max(min(round(second**2 / fourth), _MOST_SQUARES), 1)
        largest = min((fourth / count) ** 0.25, math.sqrt(second / count))
        size, rising = np.meshgrid(np.linspace(0, largest, _SIZES), np.arange(count + 1))
        # The last term takes the rest of the variance, and of the skew as far as one term can.
        variance = np.maximum(2 * (second - count * size**2), 1e-30 * second)
        skew = math.sqrt(8) * (third - (2 * rising - count) * size**3) / variance**1.5
        curvature = np.sqrt(2 * variance) * np.sin(np.arcsin(skew.clip(-1, 1)) / 3)
        slope = np.sqrt(np.maximum(variance - 2 * curvature**2, 0.0))
        tried = cls(size, rising, count - rising, curvature, slope)  # type: ignore[arg-type]
        a = 2 * tilt
        misses = sum(np.abs(tried.power(j) - sums[j - 1]) * a**j / j for j in (3, 4))
        best = np.argmin(misses + np.abs(tried.power(6) - fourth**2 / second) * a**6 / 6)
        return cls(*(np.ravel(each)[best].item() for each in tried))

    def power(self, j: int) -> float:
        """Return the sum of j-th powers that pure squares with its j-th cumulant would have."""
        net = self.rising - self.falling if j % 2 else self.rising + self.falling
        squares = net * self.size**j + self.curvature**j
        linear: float = j * self.slope**2 * self.curvature ** (j - 2) / 4 if j > 1 else 0.0
        return linear + squares

    def beyond_fourth(self, a: float) -> float:
        """Return what its fifth and higher cumulants add to K, at the tilt a/2."""
        x = a * self.curvature
        linear = (a * self.slope) ** 2 / 8 * x**3 / (1 - x) if x < _NEAR_POLE else math.inf
        squares = _beyond_fourth(a * self.size, self.rising, self.falling)
        return linear + squares + _beyond_fourth(x, 1, 0)


def _beyond_fourth(x: float, rising: float, falling: float) -> float:
    """Return what the same cumulants of squares of size ±λ add, where x = 2sλ."""

    def one(x: float) -> float:
        if x >= _NEAR_POLE:
            return math.inf
        if abs(x) < 0.01:
            return x**5 / 10 + x**6 / 12
        return -(math.log1p(-x) + x + x**2 / 2 + x**3 / 3 + x**4 / 4) / 2

    return sum(count * one(each) for count, each in ((rising, x), (falling, -x)) if count)


@dataclass(frozen=True, eq=False)
class Reduced:
    """A loss after a Krylov reduction. All but `form` are in its `unit` of money.

    `values` are the eigenvalues of T, and `linear` is b along their eigenvectors. `leaks` holds the
    products of what A takes out of the space from each of those.
    """

    form: TridiagonalForm
    unit: float
    values: FloatArray
    linear: FloatArray
    leaks: FloatArray
    traces: Traces
    stand_in: StandIn

    @classmethod
    def of(cls, krylov: Krylov[Any], effort: Effort, theta: float, products: Products[Any]) -> Self:
        """Reduce a loss with some effort."""
        (t, leak), unit, lapack = (
            krylov.projection(effort.blocks, products),
            krylov.unit,
            products.lapack,
        )
        (values, vectors), (sums, errors) = lapack.eigen(t), krylov.traces(effort, products)
        slope, stand_in = krylov.slope / unit, StandIn()
        sums[1] = max(sums[1], errors[1])  # which noise may have taken to zero, or below
        if sums[1] > _ROUNDING * (whole := values @ values + sums[1]):
            # Noise must not leave sums that no eigenvalues have.
            sums[3] = np.clip(sums[3], sums[1] ** 2 / krylov.dimension, sums[1] ** 2)
            sums[2] = np.clip(sums[2], -(most := math.sqrt(sums[1] * sums[3])), most)
            stand_in = StandIn.matching(
                sums, _USUAL_DEPTH / math.hypot(slope, math.sqrt(2 * whole))
            )
        else:
            sums[1:] = errors[:] = 0.0

        if slope:
            diagonal, below = lapack.tridiagonalise(np.array(t, order="F"), one_stage=True)
        else:
            diagonal, below = values[np.argsort(-np.abs(values))], np.zeros(len(t) - 1)
        squares = np.repeat([stand_in.size, -stand_in.size], [stand_in.rising, stand_in.falling])
        extra = np.append(squares[squares != 0], stand_in.curvature)
        form = TridiagonalForm(
            0.0 - theta,
            krylov.slope,
            unit * np.append(diagonal, extra),
            unit * np.concatenate([[0.0], 2 * np.abs(below), 0 * extra]),
            remainder_mean=unit * (sums[0] - extra.sum()),
            remainder_slope=unit * stand_in.slope,
        )
        last = vectors[-WIDTH:]
        leaks = lapack.times(last.T, lapack.times(leak, last))
        return cls(form, unit, values, slope * vectors[0], leaks, Traces(sums, errors), stand_in)

    @property
    def spread(self) -> float:
        """About how many eigenvalues of one size the remainder is like."""
        _, second, _, fourth = self.traces.sums
        return float(second**2 / fourth) if fourth else math.inf

    def errors(self, tilt: float, multiplier: float = 1.0) -> Errors:
        """Return the errors in K at a tilt, for one value of a Student t multiplier."""
        (_, second, third, fourth), noise = self.traces.sums.tolist(), self.traces.errors
        if not second:
            return Errors(0.0, 0.0, 0.0)
        a, size = 2 * tilt * self.unit * multiplier**2, math.sqrt(fourth / second)
        weights = np.abs(a) ** np.arange(1, 5) / np.arange(2, 10, 2)
        misses = weights[2:] @ np.abs(
            [self.stand_in.power(3) - third, self.stand_in.power(4) - fourth]
        )

        # The higher powers are taken to be those of eigenvalues of one size, and of both signs.
        balance = min(max(third / (second * size), -1.0), 1.0)
        counts = self.spread * (1 + balance) / 2, self.spread * (1 - balance) / 2
        likely = _beyond_fourth(a * size, *counts)
        higher = abs(self.stand_in.beyond_fourth(a) - likely) + _SPREAD * abs(likely)

        # What leaks out of the space changes what delta adds, and the eigenvalues near a pole.
        shrink = np.maximum(1 - a * self.values, 1 - _NEAR_POLE)
        tilted = tilt * self.unit * multiplier * self.linear / shrink
        leaked = np.einsum("i,ij,j", tilted, self.leaks, tilted)
        leaked += np.einsum("ii,i", self.leaks, (a * self.values) ** 2 / shrink)
        leaked *= a * a / 2 / max(1 - 2 * abs(a) * size, 0.1)
        space = math.hypot(misses, higher, leaked)
        return Errors(
            weights[1] * noise[1],
            math.hypot(*(weights * noise)[2:]),
            space if space == space else math.inf,
        )
