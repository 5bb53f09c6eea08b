"""The exponential twist that moves a quadratic's draws to the start of a tail.

Multiplying the density by ``exp(θ·Q)`` leaves the coordinates normal and independent, with the
variances ``1 / (1 − 2θ·quadratic)`` and the means ``θ·linear·variance``. With Student t factors,
the normal behind the multiplier is shifted too, and the twist is that for the multiplier there. The
two share the work so that the tail is reached at the least cost in probability.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from hpvar._base.typing import FloatArray
from hpvar._compute.forms import DiagonalForm
from hpvar._compute.inputs.twist import Mixture
from hpvar._compute.sampling import student
from hpvar._risk.losses.base import QuadraticApproximation
from hpvar._risk.methods.analytic import saddlepoint
from hpvar._risk.methods.analytic.cgf import CGF
from hpvar._risk.methods.deep_tail.weighted import Tails

_SAME_DEPTH = 0.4  # deviations: tails this close share a twist
_MOST_TWISTS = 8
_COMMON = 0.4  # a tail with this probability needs no twist
_ROUGHLY: Any = {"xatol": 0.05}
_DEEPEST = 25.0  # deviations; a twist that would go further is aimed beyond the quadratic's reach


class Twist(NamedTuple):
    """The distribution of each coordinate, and how many deviations into the tail it goes."""

    mean: FloatArray
    deviation: FloatArray
    depth: float


def mixture(approximation: QuadraticApproximation, tails: Tails, untwisted: float) -> Mixture:
    """Return the true distribution with the share `untwisted`, and then the tails' twists."""
    whole, dof, model = approximation.whole, approximation.dof, approximation.model
    found = twists(whole, dof, tails) if untwisted < 1 else []
    common, terms = len(approximation.form.linear), len(whole.linear)
    n = terms + (dof is not None)
    both = np.stack([(np.zeros(n), np.ones(n)), *(t[:2] for t in found)], axis=1)
    # A twist ends with the multiplier's normal, which a trial draws before the specific ones.
    means, deviations = both[..., np.r_[:common, terms:n, common:terms]]
    # The twists leave the path alone, but the pilots may shift it.
    path = (0, 0), (0, model.dimension - n if model else 0)
    means, deviations = np.pad(means, path), np.pad(deviations, path, constant_values=1.0)
    shares = np.array([untwisted, *[(1 - untwisted) / max(len(found), 1)] * len(found)])
    return Mixture(means, deviations, shares / shares.sum())


def twists(form: DiagonalForm, dof: float | None, tails: Tails) -> list[Twist]:
    """Return a twist for each tail that the quadratic can reach, but one for those close by."""
    if not (form.linear.any() or form.quadratic.any()):
        return []
    found = [
        *(_for_probability(form, dof, p) for p in tails.probabilities if p < _COMMON),
        *(_for_threshold(form, dof, x) for x in tails.thresholds),
    ]
    found = sorted((t for t in found if _SAME_DEPTH < t.depth < _DEEPEST), key=lambda t: -t.depth)
    gap = max(_SAME_DEPTH, np.ptp([t.depth for t in found] or 0) / (_MOST_TWISTS - 1))
    kept: list[Twist] = []
    for twist in found:
        if not kept or twist.depth < kept[-1].depth - gap:
            kept.append(twist)
    return kept


def _scaled(form: DiagonalForm, dof: float | None, shift: float) -> tuple[DiagonalForm, CGF]:
    """Return the quadratic in normals, with the multiplier held at a value of its own normal."""
    if dof is not None:
        form = form.scaled(student.scale(dof, np.array(shift)).item())
    return form, CGF(form)


def _twist(form: DiagonalForm, cgf: CGF, tilt: float, shift: float | None) -> Twist:
    theta = tilt / cgf.scale
    variance = 1 / (1 - 2 * theta * form.quadratic)
    mean, deviation = theta * form.linear * variance, np.sqrt(np.maximum(variance, 1e-24))
    if shift is not None:
        mean, deviation = np.append(mean, shift), np.append(deviation, 1.0)
    return Twist(mean, deviation, math.hypot(math.sqrt(2 * cgf.rate(tilt)), shift or 0.0))


def _for_probability(form: DiagonalForm, dof: float | None, probability: float) -> Twist:
    if dof is None:
        cgf = CGF(form)
        return _twist(form, cgf, saddlepoint.tilt_for(cgf, probability), None)
    depth = -float(special.ndtri(probability))

    def reached(shift: float) -> tuple[float, Twist]:
        scaled, cgf = _scaled(form, dof, shift)
        tilt = cgf.find_tilt(lambda s: 2 * cgf.rate(s) - (depth**2 - shift**2))
        return cgf.origin + cgf.scale * cgf.cumulant(1, tilt), _twist(scaled, cgf, tilt, shift)

    best = optimize.minimize_scalar(lambda m: -reached(m)[0], bounds=(0, depth), options=_ROUGHLY)
    return reached(float(best.x))[1]


def _for_threshold(form: DiagonalForm, dof: float | None, threshold: float) -> Twist:
    def twist(shift: float | None) -> Twist:
        scaled, cgf = _scaled(form, dof, shift or 0.0)
        y = (threshold - cgf.origin) / cgf.scale
        found = _twist(scaled, cgf, cgf.saddle_point(y), shift)
        return found if y < cgf.support[1] else found._replace(depth=2 * _DEEPEST)

    if dof is None:
        return twist(None)
    best = optimize.minimize_scalar(lambda m: twist(m).depth, bounds=(0, 12), options=_ROUGHLY)
    return twist(float(best.x))
