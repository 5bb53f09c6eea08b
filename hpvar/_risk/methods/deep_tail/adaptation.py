"""Mends a mixture for a loss that its quadratic describes poorly, by the cross-entropy method."""

import numpy as np
from scipy import special

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.twist import Mixture
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._risk.methods.deep_tail.probes import Probes
from hpvar._risk.methods.deep_tail.sampler import Sampler
from hpvar._risk.methods.deep_tail.weighted import Tails, WeightedSample

_LEAST_EFFICIENCY = 0.05  # the effective size of a tail, over the draws that are aimed at it
_UNCOVERED = 100  # times the tail's probability: a weight at which a region is as good as missed
_MOST_SHIFTS = 20
_ALIKE = 0.7  # the cosine from which two directions share a shift
_ROUNDS, _ROUNDS_IN_TAIL = 6, 3  # at most, and once the pilots reach every tail
_ELITE = 0.1  # the share of a component's draws that stands in for a tail not yet reached
_LEAST_PROBABILITY = 1e-15


def deepest(sample: WeightedSample, tails: Tails) -> tuple[float, float]:
    """Return the start and the probability of the deepest tail, as far as a sample can tell."""
    start = max(sample.starts(tails))
    found = min(tails.probabilities) if tails.probabilities else sample.beyond(start)
    return start, float(np.clip(found, _LEAST_PROBABILITY, 0.5))


def is_efficient(sample: WeightedSample, tails: Tails, components: int) -> bool:
    """Tell whether enough draws reach every tail, with weights that are even enough."""
    least = min(map(sample.effective_size, sample.starts(tails)))
    return least >= _LEAST_EFFICIENCY * len(sample.weights) / max(components - 1, 1)


def missed(probes: Probes, mixture: Mixture, start: float, probability: float) -> list[int]:
    """Return the probes that are in the tail, where the mixture seldom draws."""
    inside = np.flatnonzero(probes.losses > start)
    limit = min(_UNCOVERED * probability, 1.0)
    return list(inside[mixture.weights(probes.points[inside]) > limit])


def adapted(
    sampler: Sampler,
    mixture: Mixture,
    probes: Probes,
    lost: list[int],
    tails: Tails,
    size: int,
    seed: int,
) -> Mixture:
    """Add shifted normals where the probes found most, and fit them to pilots of `size` trials."""
    ranked = sorted(range(len(probes.losses)), key=lambda i: (i not in lost, -probes.losses[i]))
    approximation, axes = sampler.approximation, probes.directions
    if approximation.dof is not None:  # every probe leans on the multiplier alike
        axes = np.delete(axes, len(approximation.form.linear), axis=1)
    axes = axes / np.linalg.norm(axes[0])
    chosen: list[int] = []
    for i in ranked:
        if len(chosen) < _MOST_SHIFTS and (axes[chosen] @ axes[i] < _ALIKE).all():
            chosen.append(i)
    shifts, fixed = (probes.radius - 1) * probes.directions[chosen], len(mixture.shares)
    untwisted = mixture.shares[0] if fixed > 1 else 1 / 16
    means = np.vstack([mixture.means, shifts])
    deviations = np.vstack([mixture.deviations, np.ones_like(shifts)])
    mixture = Mixture(means, deviations, np.full(len(means), 1 / len(means)))

    arrivals = 0
    for own_seed in derived_seeds(seed, Purpose.PILOTS, np.arange(_ROUNDS)):
        draws = sampler.draw(mixture, size, own_seed)
        sample = draws.sample
        losses, weights = np.asarray(sample.losses.total), np.asarray(sample.weights)
        # Each tail counts alike. One that few draws reach yet is stood in for by the worst draws.
        reachable = np.quantile(losses, 1 - _ELITE / len(mixture.shares), method="lower")
        starts = np.minimum(sample.starts(tails), reachable)
        regions = [losses > x if (losses > x).any() else losses >= x for x in starts]
        mass = sum(weights * inside / weights[inside].sum() for inside in regions)
        elite = np.flatnonzero(mass)
        points = draws.points(sampler.engine)[elite]
        owned = special.softmax(mixture.log_ratios(points), axis=0) * np.asarray(mass)[elite]
        mixture = _refitted(mixture, fixed, points, owned, untwisted)
        arrivals += bool(max(sample.starts(tails)) <= reachable)
        if arrivals == _ROUNDS_IN_TAIL:
            break
    kept = (np.arange(len(means)) == 0) | (mixture.shares > 1e-3)
    return Mixture(*(array[kept] for array in mixture))


def _refitted(
    mixture: Mixture, fixed: int, points: FloatArray, owned: FloatArray, untwisted: float
) -> Mixture:
    """Move each shift to the mean of the points that it owns, as far as their number warrants."""
    masses, means = owned.sum(axis=1), mixture.means.copy()
    for k in range(fixed, len(means)):
        if masses[k] > 1e-12:
            weights = owned[k] / masses[k]
            step = np.einsum("i,ij->j", weights, points) - means[k]
            # James and Stein: in many dimensions, much of the step is noise.
            noise = len(step) * np.square(weights).sum()
            means[k] += step * max(1 - noise / np.square(step).sum(), 0.0)
    shares = (1 - untwisted) * masses / masses.sum()
    shares[0] += untwisted
    return Mixture(means, mixture.deviations, np.maximum(shares, 1e-6))
