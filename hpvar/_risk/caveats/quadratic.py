"""A delta-gamma form that is far from its book in the tail, or whose Greeks are noisy."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hpvar._base.errors import collected, warn
from hpvar._base.formatting import money, percent
from hpvar._base.materiality import MATERIAL, miss
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine
from hpvar._compute.backends.base import Engine
from hpvar._finance.moves import Moves
from hpvar._pricing.products.base import HasFormula
from hpvar._pricing.products.vanilla import ExercisableOption
from hpvar._risk import tail
from hpvar._risk.caveats.findings import Findings
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.valuations.positions import DeltaGammaPosition
from hpvar._risk.valuations.settings import Full

_REMEDY = "use valuation='full' (--valuation full)"
_LEAST_SIZE = 0.5  # deviations of the loss: a VaR nearer zero is compared with this
_MOST_REVALUED = 250  # positions, for which the check takes about a hundredth of a second


def warn_if_far_off(loss: BookLoss, found: Findings) -> None:
    """Try the form on a few thousand scenarios, where that costs next to nothing."""
    if not loss._is_quadratic:
        return
    positions = [p for p in loss._valuation.positions if isinstance(p, DeltaGammaPosition)]
    if all(isinstance(p.product, HasFormula | ExercisableOption) for p in positions):
        if len(positions) <= _MOST_REVALUED:
            _warn_if_not_quadratic(loss, found)
    elif noisy := [p for p in positions if len(p.unit.value) > 1]:
        _warn_if_noisy(loss, noisy, found)


def _quadratic_losses(loss: BookLoss, engine: Engine, moves: Moves) -> FloatArray:
    if not moves.only_prices:
        return loss._valuation.losses(engine, moves).total
    ends = moves.restricted(loss._valuation.factors)
    centred = replace(ends, matrix=ends.matrix - loss._moments()[0][:, np.newaxis])
    return loss._form._valuation.losses(engine, centred).total


def _warn_if_not_quadratic(loss: BookLoss, found: Findings) -> None:
    """Compare with full revaluation at VaR, and half way through the tail, which stands for ES."""
    confidence = found.deepest[0]
    levels = [confidence, *([(1 + confidence) / 2] if found.has_es else [])]
    with collected(), host_engine(work=2**30) as engine:  # the call has given the same warnings
        in_full = loss._valued_by(Full())
        pilot = found.method._pilot(loss._with_valuation(in_full), levels, [])
        full = np.sort(in_full.losses(engine, pilot.moves).total)
        quadratic = np.sort(_quadratic_losses(loss, engine, pilot.moves))
    floor = max(_LEAST_SIZE * float(full.std()), 1e-9 * abs(loss.value))
    for level, among_pilot in zip(levels, pilot.confidences, strict=True):
        ours, right = (tail.of_sorted(each, among_pilot)[0] for each in (quadratic, full))
        if miss(ours, right, floor) > MATERIAL:
            shown = round(level, 2 - math.floor(math.log10(1 - level)))  # its tail, to three digits
            warn(
                f"The delta-gamma form is far from this book in its tail: at {percent(shown)} it "
                f"loses about {money(ours)} where full revaluation loses {money(right)}, on "
                f"{len(full):,} scenarios: {_REMEDY}."
            )
            return


def _warn_if_noisy(loss: BookLoss, noisy: list[DeltaGammaPosition], found: Findings) -> None:
    """Carry the replicates of simulated Greeks to the mean loss in the tail."""
    with collected(), host_engine(work=0) as engine:
        pilot = found.method._pilot(loss, [found.deepest[0]], [])
        moves = pilot.moves.restricted(loss._valuation.factors)
        losses = _quadratic_losses(loss, engine, moves)
        worst = np.argsort(losses)[tail.rank(len(losses), pilot.confidences[0]) :]
        moves = moves.take(worst)
        # Positions share their seed, so the noise of opposite ones cancels in each replicate.
        deviations = defaultdict[int, float](float)
        for position in noisy:
            for replicate, deviation in enumerate(position.noise(engine, moves)):
                deviations[replicate] += deviation
    size = max(abs(losses[worst].mean()), _LEAST_SIZE * losses.std())
    if 2 * (error := np.hypot.reduce(list(deviations.values()))) > MATERIAL * size > 0:
        warn(
            f"The noise of simulated Greeks gives the delta-gamma figures a standard error of "
            f"about {error / size:.0%}, beyond the errors shown: {_REMEDY}."
        )
