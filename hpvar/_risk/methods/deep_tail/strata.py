"""Strata of a loss's quadratic, whose probabilities are known, and how often each is worth valuing.

The weights in each stratum are scaled to its probability. That gains as much as fixing the number
of draws in each beforehand, and no draw has to be rejected.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.inputs.weighted import Reweigh, StratumSums
from hpvar._compute.resident import Resident
from hpvar._risk.losses.base import QuadraticApproximation
from hpvar._risk.methods.analytic.survivals import survivals
from hpvar._risk.methods.deep_tail.weighted import Stratification, WeightedSample

LEAST_IN_STRATUM = 100
_LEAST_CHANCE = 1 / 16
_NEAR = 0.1  # of the pilot: the draws by which the quadratic is judged at the start of a tail
_CAUTION = 1.5  # on the deviation of its misses there
_ALIKE = 16  # draws that are neighbours by their quadratic
_OUTLYING = 8.0  # such deviations: a surprise that noise cannot explain
_LIFTING = 0.2  # of the range of losses: one that can carry a draw into the tail


class Miss(NamedTuple):
    """Where the quadratic is at the start of a tail, and the deviation of its error there.

    It is `erratic` if some lesser draw lost far more than those with a like quadratic. The
    quadratic is then blind to a part of the loss, which may lift any draw into the tail.
    """

    start: float
    deviation: float
    erratic: bool

    @classmethod
    def at(cls, start: float, losses: FloatArray, quadratic: FloatArray) -> Self:
        """Judge it by a pilot."""
        gaps = losses - quadratic
        centre = start - np.median(gaps[_nearest(losses, start)])
        near = gaps[_nearest(quadratic, centre)]
        ranked = np.argsort(quadratic)[: np.count_nonzero(quadratic < centre) // _ALIKE * _ALIKE]
        alike = gaps[ranked].reshape(-1, _ALIKE)
        surprise = (alike - np.median(alike, axis=1, keepdims=True)).max(initial=0.0)
        erratic = surprise > max(_OUTLYING * near.std(), _LIFTING * (start - losses.min()))
        return cls(float(start - near.mean()), float(_CAUTION * near.std()), bool(erratic))


def _nearest(values: FloatArray, to: float) -> IntArray:
    count = int(_NEAR * len(values))
    return np.argpartition(np.abs(values - to), count)[:count]


class Strata(NamedTuple):
    """Ascending `edges`, and the probability that the quadratic is `beyond` each."""

    edges: FloatArray
    beyond: FloatArray

    @classmethod
    def none(cls) -> Self:
        """Return the one stratum that holds everything."""
        return cls(np.empty(0), np.empty(0))

    @classmethod
    def of(
        cls, approximation: QuadraticApproximation, pilots: Iterable[tuple[FloatArray, int]]
    ) -> Self:
        """Cut the quadratics of a pilot of each twist into so many equal parts."""
        known: dict[float, float] = {}
        for values, count in pilots:
            ordered, cuts = np.sort(values), np.arange(1, count) * len(values) // count
            edges = (ordered[cuts - 1] + ordered[cuts]) / 2
            beyond = survivals(approximation.form, approximation.dof, edges)
            known |= {e: p for e, p in zip(edges, beyond, strict=True) if not np.isnan(p)}
        return cls(np.array(sorted(known)), np.array([known[edge] for edge in sorted(known)]))

    def chances(self, counts: FloatArray, misses: Sequence[Miss]) -> FloatArray:
        """Return the share of each stratum's draws to value, a power of two, given their counts.

        It is Neyman's allocation, for whichever of the probability and the mean excess of each tail
        asks for most. Far below a tail nothing is in doubt, and far within it only the excess is.
        """
        masses = -np.diff(self.beyond, prepend=1.0, append=0.0).clip(max=0.0)
        lows, highs = np.append(-np.inf, self.edges), np.append(self.edges, np.inf)
        widths = np.diff(self.edges, prepend=self.edges[0], append=self.edges[-1])
        widths[-1] = np.ptp(self.edges) / 4  # the last has no end
        needs = np.zeros(len(masses))
        for start, deviation, _ in misses:
            distances = np.clip(start, lows, highs) - start
            inside = special.ndtr(distances / (deviation or np.finfo(float).tiny))
            spreads = (
                np.sqrt(inside * (1 - inside)),
                np.sqrt(inside) * np.hypot(deviation, widths / 3),
            )
            for each in spreads:
                needs = np.maximum(needs, masses * each / (masses @ each or 1.0))
        needs /= np.maximum(counts, 1)
        shares = np.clip(needs / (needs.max() or 1.0), _LEAST_CHANCE, 1.0)
        return np.asarray(np.exp2(np.round(np.log2(shares))))

    def applied(self, sample: WeightedSample, strata: Resident) -> WeightedSample:
        """Scale the weights in each stratum, after joining those that are too thin.

        They are so where twists overlap, or the quadratic is flat.
        """
        if not len(self.edges):
            return sample
        engine = sample.engine
        masses, counts = engine.sweep(StratumSums(sample.weights, strata, len(self.edges) + 1))
        above = np.cumsum(counts[::-1]).tolist()
        kept, count, mass = np.zeros(len(self.edges), dtype=bool), 0, 0.0
        for place, draws in zip(reversed(range(len(kept))), above, strict=False):
            if draws - count >= LEAST_IN_STRATUM // 2 and self.beyond[place] > 1.001 * mass:
                kept[place], count, mass = True, draws, self.beyond[place]
        if not kept.any():
            return sample
        joined, known = np.append(0, np.cumsum(kept)), -np.diff(self.beyond[kept], append=0.0)
        surplus = np.append(1.0, np.bincount(joined, masses)[1:] / known)
        weights = engine.empty(len(strata))
        engine.sweep(Reweigh(sample.weights, weights, strata, surplus[joined]))
        return replace(
            sample, weights=weights, stratification=Stratification(strata, joined, known)
        )
