"""Americans are held to the horizon. This finds whether settling them in cash would matter."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpvar._base.errors import collected, listing, warn
from hpvar._base.formatting import money
from hpvar._base.materiality import MATERIAL
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine
from hpvar._finance.conventions import sign
from hpvar._finance.moves import Moves
from hpvar._finance.path import Path
from hpvar._pricing.products.vanilla import ExercisableOption
from hpvar._risk import tail
from hpvar._risk.caveats.findings import Findings
from hpvar._risk.losses.book import BookLoss
from hpvar._risk.valuations.positions import DeltaGammaPosition, Position, RepricedPosition
from hpvar._risk.valuations.smart.settings import Smart
from hpvar._risk.valuations.terms import Holdings

_LIKELY = 3.0  # deviations: a boundary further off is reached on under 0.3% of the paths
_MOST_REVALUED = 250  # positions outside the book kernel
# Of VaR. Such a change moves it by as much if it goes with the loss, and by 3% if independent.
_LARGE_CHANGE = 0.25


class _Exercise(NamedTuple):
    """An American, the log move to its boundary, and the variance of its price while it lives."""

    position: Position
    option: ExercisableOption
    distance: float
    variance: float

    def change(self, moves: Moves, chances: FloatArray) -> FloatArray:
        """Return what cash at the boundary adds to each loss. Uniform `chances` decide a touch."""
        position, terms = self.position, self.option.instrument
        today, side = position.today, sign(terms.right)
        path = Path(today, moves, position.horizon, terms._expiry)
        last, spot = path.prices(self.option.years(today))[:, 0], today.spot.item()
        short = self.distance - side * np.log(last / spot)
        touched = 2 * self.distance * short <= -self.variance * np.log(chances)  # as a bridge does
        cash = side * (spot * math.exp(side * self.distance) - terms.strike)
        held = np.maximum(side * (last - terms.strike), 0.0)
        return np.asarray(position.quantity * today.fx * touched * (held - cash))


def warn_if_material(loss: BookLoss, found: Findings) -> None:
    """Warn if exercise within the horizon, settled in cash, would move VaR by much."""
    if not loss._horizon.ages or not (likely := list(_likely(loss))):
        return
    (confidence, var), valuation = found.deepest, loss._valuation
    cheap = loss
    if isinstance(loss._settings, Smart):  # whose calls to a pricer are counted
        cheap = loss._with_valuation(valuation.without(valuation.others))
    with collected(), host_engine(work=2**30) as engine:  # the call has given the same warnings
        pilot = found.method._pilot(cheap, [confidence], [])
        moves, (level,) = pilot.moves, pilot.confidences
        chances = 1 - np.random.default_rng(0).random(len(moves))
        total, sizes = np.zeros(len(moves)), []
        for each in likely:
            total += (change := each.change(moves, chances))
            sizes.append(np.abs(change).mean())
        shift = _quantile(np.abs(total), max(level, 1 - level))
        least = max(MATERIAL * abs(var), 1e-9 * abs(loss.value))
        if not _can_revalue(loss):
            least *= _LARGE_CHANGE / MATERIAL
        elif np.abs(total).max() > least:
            held = valuation.losses(engine, moves).total
            shift = abs(_quantile(held + total, level) - _quantile(held, level))
    if shift > least:
        order = np.argsort(sizes)[::-1]
        names = [likely[i].position.name for i in order if sizes[i] > 0.01 * sizes[order[0]]]
        warn(
            f"American options are likely to be exercised within the horizon ({listing(names)}), "
            "but are held to its end, as if exercise delivered shares that were kept. Settling "
            f"them in cash could move a VaR of {money(var)} by about {money(shift)}: for that, "
            "use a Bermudan with daily dates, simulated with the valuation 'full'."
        )


def _likely(loss: BookLoss) -> Iterator[_Exercise]:
    """Yield the Americans whose boundary of exercise is within reach."""
    valuation, horizon = loss._valuation, loss._horizon
    americans = Holdings.of(loss._book).of_kinds(lambda each: isinstance(each, ExercisableOption))
    for position in (valuation.positions[place] for place in np.flatnonzero(americans).tolist()):
        if isinstance(option := position.product, ExercisableOption) and option.dates is None:
            assert isinstance(position, RepricedPosition | DeltaGammaPosition)
            today = position.today
            years = horizon.years * horizon.share(option.years(today), option.instrument._expiry)
            value = position.value / np.asarray(today.fx).item()
            distance = option.exercise_distance(today, value, years)
            variance = years * position.market._price_vol[today.assets[0]] ** 2
            if distance < _LIKELY * math.sqrt(variance):
                yield _Exercise(position, option, distance, variance)


def _can_revalue(loss: BookLoss) -> bool:
    """Tell whether a few thousand scenarios cost little beside the job, and call no user's code."""
    valuation = loss._valuation
    if len(valuation.others) > _MOST_REVALUED or valuation.path_cost:
        return False
    return not any(valuation.positions[i].product.is_black_box for i in valuation.others)


def _quantile(losses: FloatArray, confidence: float) -> float:
    return tail.of_sorted(np.sort(losses), confidence)[0]
