"""Each part's mean loss where the whole loss is at VaR, and over the tail.

Both rest on a polynomial in the whole loss, fitted to the scenarios in a window about VaR. For ES
it stands in for the part at the start of the tail, where the weights are largest. Regression is
linear in the parts, so the components add up.

Ever narrower windows are tried. In each, the gap between a parabola and a quartic shows the
parabola's bias. The window is taken whose noise and bias are least, over all the parts, and both
count in its error.
"""

from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.linalg.lapack import Lapack
from hpvar._risk.attribution.replicates import Replicates

_DEGREES, _POWERS = (2, 4), 5
_NARROWING, _LEAST_IN_WINDOW, _MOST_WINDOWS = 3.0, 40, 5
_SURE = 4.0  # times its variance: the square of a gap from which it sways the choice
_ROWS = 512  # parts at a time


class Components(NamedTuple):
    """Arrays as ``[(VaR, ES), part]``, and the two figures that the `values` add up to.

    A part's `share` is its slope against the loss.
    """

    values: FloatArray
    shares: FloatArray
    errors: FloatArray
    totals: FloatArray


class _LocalFit(NamedTuple):
    """The maps from a part to the coefficients of a polynomial, and from those to the fit."""

    solved: FloatArray
    powers: FloatArray

    @classmethod
    def of(cls, offsets: FloatArray, weights: FloatArray, degree: int) -> "_LocalFit":
        size, exponents = np.abs(offsets[weights > 0]).max() or 1.0, np.arange(_POWERS)
        powers = np.vander(np.where(weights > 0, offsets, 0.0) / size, _POWERS, True).T
        powers[exponents > degree] = 0.0
        moments = np.einsum("is,js->ij", powers * weights, powers)
        solved = np.einsum("ij,js->is", np.linalg.pinv(moments, 1e-12), powers * weights)
        solved[1] /= size  # so that this coefficient is the slope
        powers[1] *= size
        return cls(solved, powers)

    def of_mean(self, weights: FloatArray) -> FloatArray:
        """Return the map from a part to a weighted sum of its fit."""
        return np.asarray(
            np.einsum("k,ks->s", np.einsum("ks,s->k", self.powers, weights), self.solved)
        )


def _ladder(offsets: FloatArray, weights: FloatArray) -> list[tuple[FloatArray, _LocalFit]]:
    """Return the two fits in each window, with its shape.

    How the sampling weights fall with the loss is no information on a part, so it is taken out.
    """
    logs = np.log(np.maximum(weights / weights.max(), 1e-300))
    trend = _LocalFit.of(offsets, np.ones(len(offsets)), 2)
    logs -= np.einsum("k,ks->s", np.einsum("ks,s->k", trend.solved, logs), trend.powers)
    evened, distances, found = np.exp(np.minimum(logs, 30)), np.abs(offsets), []
    ordered = np.sort(distances)
    for k in range(_MOST_WINDOWS):
        if (count := int(0.9 * len(offsets) / _NARROWING**k)) >= _LEAST_IN_WINDOW or not k:
            width = ordered[count] * (1 + 1e-6) + np.finfo(float).tiny
            shape = 1 - (np.minimum(distances, width) / width) ** 2
            found += [(shape, _LocalFit.of(offsets, evened * shape, degree)) for degree in _DEGREES]
    return found


def tail_weights(losses: FloatArray, weights: FloatArray, mass: float) -> tuple[int, FloatArray]:
    """Return the scenario that sets VaR, and the weight of each in ES. Ties count alike."""
    order = np.argsort(losses, kind="stable")[::-1]
    above = np.cumsum(weights[order]) - weights[order]
    shares = np.empty(len(losses))
    shares[order] = np.clip(mass - above, 0.0, weights[order])
    at = int(order[np.searchsorted(above, mass * (1 + 1e-12), "right") - 1])
    tied = losses == losses[at]
    shares[tied] = shares[tied].sum() * weights[tied] / weights[tied].sum()
    return at, shares / shares.sum()


def components(
    parts: FloatArray,
    weights: FloatArray,
    replicates: Replicates | None,
    mass: float,
    rounding: float,
    lapack: Lapack,
) -> Components:
    """Return those of ``[part, scenario]``. With no `replicates`, those of just these scenarios.

    Losses that differ by less than `rounding` are tied, as on the flat top of a hedged loss.
    """
    losses = parts.sum(axis=0)
    at, in_tail = tail_weights(losses, weights, mass)
    offsets = losses - losses[at]
    offsets[np.abs(offsets) < max(rounding, 1e-9 * np.abs(parts[:, at]).max())] = 0.0
    if np.count_nonzero(offsets == 0) > 1:
        in_tail = tail_weights(offsets, weights, mass)[1]
    alone = np.eye(1, len(losses), at)[0]
    line = _LocalFit.of(offsets, in_tail + alone * in_tail.max(), 1).solved[1]
    totals = np.array([losses[at], in_tail @ losses])
    if replicates is None:
        var, es, slope = lapack.times(parts, np.column_stack([alone, in_tail, line])).T
        return Components(
            np.array([var, es]), _shares([slope, slope]), np.zeros((2, len(var))), totals
        )

    ladder, slices = _ladder(offsets, weights), replicates.slices
    powers = np.array([fit.powers for _, fit in ladder])
    # What ES takes from each fit, and then the maps from a part to its components: [figure, fit].
    taken = np.array([in_tail * shape for shape, _ in ladder])
    of_es = [fit.of_mean(own) + in_tail - own for own, (_, fit) in zip(taken, ladder, strict=True)]
    maps = np.array([[fit.solved[0] for _, fit in ladder], of_es])
    found = lapack.times(parts, np.vstack([line, *of_es, *(fit.solved for _, fit in ladder)]).T)
    slope, coefficients = found[:, 0], found[:, 1 + len(ladder) :].reshape(len(parts), -1, _POWERS)
    estimates = np.stack([coefficients[..., 0], found[:, 1 : 1 + len(ladder)]], axis=1)

    # A replicate's part in an error is what it adds, less what it would if the part were its fit.
    # In ES the fit has noise too, but for that of a line, which the total's error stands for.
    fitted = np.array([maps[0], maps[1] - in_tail])
    of_fits = np.stack(
        [np.einsum("fes,eks->fek", fitted[..., s], powers[..., s]) for s in slices], axis=-1
    )
    of_line = np.array([(in_tail[s].sum(), in_tail[s] @ offsets[s]) for s in slices]).T
    flat = np.ascontiguousarray(maps.reshape(-1, len(losses)).T)
    errors, gap_errors = np.empty((2, *estimates[..., ::2].shape))
    for rows in (slice(start, start + _ROWS) for start in range(0, len(parts), _ROWS)):
        sums: FloatArray = np.empty((len(slices), len(slope[rows]), flat.shape[1]))
        for out, s in zip(sums, slices, strict=True):
            np.matmul(parts[rows, s], flat[s], out=out)
        sums = np.ascontiguousarray(sums.transpose(2, 1, 0)).reshape(
            2, len(ladder), -1, len(slices)
        )
        own = coefficients[rows].transpose(1, 0, 2)
        sums -= own @ of_fits
        sums[1] -= own[..., :1] * of_line[0] + np.outer(slope[rows], of_line[1])
        for out, each in ((errors, sums[:, ::2]), (gap_errors, sums[:, ::2] - sums[:, 1::2])):
            out[rows] = replicates.error(each).transpose(2, 0, 1)

    unit = np.abs(estimates).max() or 1.0
    estimates, gaps = estimates[..., ::2], estimates[..., ::2] - estimates[..., 1::2]
    noise, gaps, gap_noise = (np.square(each / unit) for each in (errors, gaps, gap_errors))
    sure = np.maximum(gaps - _SURE * gap_noise, 0.0)
    chosen = (noise + sure).sum(axis=0).argmin(axis=1)
    # At a kink the quartic has about half the bias, so a sure gap counts twice.
    total = noise + np.maximum(gaps - gap_noise, 0.0) + 3 * sure
    values, squares = (each[:, [0, 1], chosen].T for each in (estimates, total))
    shares = _shares([coefficients[:, 2 * chosen[0], 1], slope])
    return Components(values, shares, unit * np.sqrt(squares), values.sum(axis=1))


def _shares(slopes: list[FloatArray]) -> FloatArray:
    """Return slopes that add up to 1, or equal shares where the loss is flat."""
    return np.array(
        [
            each / each.sum() if abs(each.sum() - 1) < 1e-3 else np.full(len(each), 1 / len(each))
            for each in slopes
        ]
    )
