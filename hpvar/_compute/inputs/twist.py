"""Draws from a mixture of normals, as the kernel of ``include/hpvar/twist.h`` makes them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.forms import DiagonalForm
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.packing import Fields
from hpvar._compute.sampling import student


class Mixture(NamedTuple):
    """Normals with independent coordinates, as ``[component, coordinate]``, and their shares.

    Component 0 is the standard normal, which is the true distribution.
    """

    means: FloatArray
    deviations: FloatArray
    shares: FloatArray

    def log_ratios(self, points: FloatArray) -> FloatArray:
        """Return the log of share × density / true density, as ``[component, point]``."""
        pairs = zip(self.means, self.deviations, strict=True)
        distances = np.array([np.square((points - m) / d).sum(axis=1) for m, d in pairs])
        return np.asarray(self.log_heights[:, np.newaxis] + (distances[0] - distances) / 2)

    @property
    def log_heights(self) -> FloatArray:
        """The log of each component's share, over the product of its deviations."""
        return np.asarray(np.log(self.shares) - np.log(self.deviations).sum(axis=1))

    def weights(self, points: FloatArray) -> FloatArray:
        """Return the true density over the mixture's, at points as ``[point, coordinate]``."""
        return np.asarray(1 / np.exp(np.minimum(self.log_ratios(points), 600.0)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class TwistPlan(TrialPlan):
    """The draws of one component.

    The form's coordinates come first, and with `dof` the next gives a Student t multiplier. Any
    further ones count only in the weight. A draw's stratum is the number of the ascending `edges`
    that lie below its quadratic.
    """

    form: DiagonalForm
    dof: float | None
    mixture: Mixture
    component: int
    edges: FloatArray = field(default_factory=lambda: np.empty(0))

    kernel, width = "twist", 3

    @property
    def rows(self) -> int:
        """The rows of scratch that a tile needs."""
        return 4 + len(self.mixture.shares)

    @property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return (4 + len(self.mixture.means[0])) * self.rows

    def points(self, normals: FloatArray) -> FloatArray:
        """Turn standard normals into the component's draws."""
        k = self.component
        return np.asarray(self.mixture.means[k] + self.mixture.deviations[k] * normals)

    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Return the quadratic, the weight and the stratum of each draw, as three rows."""
        points, form = self.points(normals), self.form
        z, (mean, slopes) = points[:, : len(form.linear)], form.remainder or (0.0, 0 * form.linear)
        s = 1.0 if self.dof is None else student.scale(self.dof, points[:, len(form.linear)])
        values = form.constant + s * (
            z @ form.linear + s * (z**2 @ form.quadratic + z @ slopes + mean)
        )
        return np.array([values, self.mixture.weights(points), np.searchsorted(self.edges, values)])

    def fields(self) -> Fields:
        """Return its struct, in terms of the standard normals: so floats hold only what varies."""
        means, deviations, _ = self.mixture
        mean, deviation = means[self.component], deviations[self.component]
        rest, slopes = self.form.remainder or (0.0, np.zeros(0))
        b, q, c = (
            np.append(a, np.zeros(len(mean) - len(a)))
            for a in (self.form.linear, self.form.quadratic, slopes)
        )
        terms = np.array([b * deviation, (2 * q * mean + c) * deviation, q * deviation**2])
        if self.dof is None:  # near a vertex, these two cancel
            terms[:2] = np.zeros_like(b), terms[0] + terms[1]
        unit = np.abs(terms).max() or 1.0
        offset, ratio = ((mean - means) / deviations).T.ravel(), (deviation / deviations).T.ravel()
        for table in (terms := terms / unit, offset):
            table[np.abs(table) < 2.0**-60] = 0.0  # subnormal products would slow the kernels
        rank, room = len(self.form.linear), 1 << len(self.edges).bit_length()
        return {
            "first_step": room // 2,
            "edges": np.append(self.edges, np.full(room - len(self.edges), np.inf)),
            "dimension": len(mean),
            "rank": rank,
            "components": len(means),
            "constant": self.form.constant,
            "linear_start": b @ mean,
            "square_start": q @ mean**2 + c @ mean + rest,
            "unit": unit,
            "log_heights": self.mixture.log_heights,
            "terms": {"slope": terms[0], "cross": terms[1], "curve": terms[2]},
            "distances": {"offset": offset, "less": ratio - 1, "more": ratio + 1},
            "student": student.series(
                self.dof, *mean[rank : rank + 1], *deviation[rank : rank + 1]
            ),
        }
