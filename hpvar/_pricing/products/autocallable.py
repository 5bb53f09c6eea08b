"""Notes that redeem early when the market is high enough."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.paths import PathPlan, Payoff
from hpvar._finance.conventions import NOW, Schedule
from hpvar._finance.instruments.autocallable import Autocallable
from hpvar._finance.state import MarketState
from hpvar._pricing.path_plans import Basket
from hpvar._pricing.products.base import FixedOnDates, Valuing, value_where
from hpvar._pricing.values import Values

# A performance this far below a barrier reaches it, as one at it must in float32 too.
_AT_LEVEL = 5e-7
_ROUNDING = 1 - _AT_LEVEL
_NEVER = 1e38  # a level that no performance reaches


class AutocallableProduct(FixedOnDates):
    """A note on the worst performance of its assets."""

    instrument: Autocallable
    jumps = True

    def __init__(self, instrument: Autocallable) -> None:
        super().__init__(instrument)
        self.scale = instrument.notional

    @property
    def schedules(self) -> Sequence[Schedule]:
        """The dates of its coupons and calls, and those on which it may knock in."""
        return [self.instrument.dates, self.instrument.knock_in_dates]

    @property
    def basket(self) -> Basket:
        """The worst performance."""
        return Basket("worst", 1 / np.array(self.instrument.initial))

    def barriers(self, state: MarketState) -> tuple[FloatArray, NDArray[np.bool_]]:
        """Return its levels, if it is observed today."""
        if self.first_date(state) > NOW:
            return super().barriers(state)
        note = self.instrument
        levels = [
            level for level in (note.coupon_barrier, note.call_barrier, note.knock_in) if level
        ]
        gaps = np.outer(levels, 1 / (state.spot / np.array(note.initial))) - 1
        return gaps, gaps <= _AT_LEVEL

    def plan(self, state: MarketState, *, bridge: bool) -> PathPlan:
        """Return the plan of its paths, in units of its notional."""
        note = self.instrument
        # Rounded, so that a date on both schedules is one date.
        paying, watched = (
            np.round(state.market._times(dates, note.expiry), 13)
            for dates in (note.dates, note.knock_in_dates)
        )
        dates = np.union1d(paying, watched)
        if state.settled:
            dates = dates[dates > state.elapsed + NOW]
        pays = np.isin(dates, paying)
        call = _NEVER if note.call_barrier is None else note.call_barrier
        terms = np.column_stack(
            [
                note.coupon * pays,
                note.low_coupon * pays,
                np.full(len(dates), note.coupon_barrier * _ROUNDING),
                np.where(pays, call * _ROUNDING, _NEVER),
                np.isin(dates, watched) * note.knock_in * _ROUNDING,
            ]
        )
        if state.is_later and dates[0] + state.market._passed(note.expiry) <= 0:
            # Today is settled at today's prices: move each barrier out of the scenarios' reach.
            reached = (state.today / np.array(note.initial)).min() >= terms[0, 2:]
            terms[0, 2:] = np.where(reached, 0.0, _NEVER)
        bare = self.basket.plan(
            Payoff.AUTOCALL, state, np.maximum(dates - state.elapsed, 0.0), bridge=bridge
        )
        return replace(bare, terms=terms, mark=float(note.knocked_in))

    def _value_left(
        self, state: MarketState, mark: FloatArray, alive: NDArray[np.bool_], value: Valuing
    ) -> Values:
        """Value it apart where it has knocked in."""
        knocked_in = type(self)(replace(self.instrument, knocked_in=True))
        intact = value_where(alive & (mark == 0), self, state, value)
        return intact.plus(value_where(alive & (mark != 0), knocked_in, state, value))
