"""Follows one unit of a contract along outer paths: what it pays, and what the rest is worth."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpvar import _pricers
from hpvar._backends.base import Engine
from hpvar._instruments.options import American, Barrier, Bermudan
from hpvar._market.state import State
from hpvar._pricers.base import sign
from hpvar._pricing import Valuer
from hpvar._typing import FloatArray

_AT_PAYOFF = 1e-7  # of the strike


def on_clock(times: Any) -> FloatArray:
    """Round times, so that those which are meant to be one are equal."""
    return np.asarray(np.round(times, 10))


class Step(NamedTuple):
    """The move of a contract's assets up to `time`. Prices are ``[path, asset]``.

    `bridge` has a uniform for each path, which decides how far the first asset strayed on the way.
    """

    time: float
    length: float
    before: FloatArray
    spot: FloatArray
    bridge: FloatArray | None


class Inner(NamedTuple):
    """The inner paths of a date: all of them, or one `half`."""

    paths: int
    seed: int
    half: int | None = None


class Contract(ABC):
    """An instrument, with its state on a batch of outer paths.

    Attributes
    ----------
    events : ndarray
        The times at which it pays or changes. The last, if there is one, is its end.
    """

    is_nested = needs_bridge = False

    def __init__(self, instrument: Any, today: State, engine: Engine, events: Any) -> None:
        self.instrument, self.today, self.engine = instrument, today, engine
        self.events = on_clock(events)
        self.end = float(self.events[-1]) if len(self.events) else math.inf

    def start(self, paths: int) -> None:
        """Go back to today, for a new batch."""
        self.alive = np.ones(paths, dtype=bool)

    @abstractmethod
    def advance(self, step: Step) -> FloatArray | float:
        """Move on, no further than the end, and return the cash paid at the new time."""

    @abstractmethod
    def value(self, time: float, spot: FloatArray, inner: Inner) -> FloatArray:
        """Value all that is paid later, on the first ``len(spot)`` paths, before the end."""

    def _priced(self, instrument: Any, spot: FloatArray, elapsed: float) -> FloatArray:
        valuer = Valuer(instrument, _pricers.resolve("auto", instrument), self.engine)
        return valuer.values(replace(self.today, spot=spot, elapsed=elapsed)).value


class Explicit(Contract):
    """One whose value is a known function of the prices and the time."""

    def advance(self, step: Step) -> FloatArray | float:
        """Move on, and return the cash paid."""
        at_end = step.time == self.end
        return self._priced(self.instrument, step.spot, step.time + 1e-10) if at_end else 0.0

    def value(self, time: float, spot: FloatArray, inner: Inner) -> FloatArray:
        """Value what is paid later."""
        return self._priced(self.instrument, spot, time)


class Watched(Contract):
    """A barrier option. Whether it was touched between two steps is drawn from the bridge."""

    needs_bridge = True
    instrument: Barrier

    def start(self, paths: int) -> None:
        """Go back to today."""
        option = self.instrument
        touched = option.breached or option._is_touched_at(self.today.spot.item())
        self.alive = np.full(paths, not touched)

    def advance(self, step: Step) -> FloatArray | float:
        """Move on, and return the cash paid."""
        assert step.bridge is not None
        option, vol = self.instrument, self.today.market.vol[self.today.assets[0]]
        near, far = (
            option._side * np.log(s[:, 0] / option.barrier) for s in (step.before, step.spot)
        )
        touches = self.alive & (2 * near * far <= -np.log(step.bridge) * vol**2 * step.length)
        self.alive &= ~touches
        cash = touches * option.rebate * (not option._knocks_in)
        return cash + self._worth(step.time + 1e-10, step.spot) if step.time == self.end else cash

    def _worth(self, time: float, spot: FloatArray) -> FloatArray:
        options = self.instrument, replace(self.instrument, breached=True)
        return np.where(self.alive[: len(spot)], *(self._priced(o, spot, time) for o in options))

    def value(self, time: float, spot: FloatArray, inner: Inner) -> FloatArray:
        """Value what is paid later."""
        return self._worth(time, spot)


class Exercised(Contract):
    """An American or a Bermudan on one asset, which its pricer values without simulation."""

    instrument: American | Bermudan

    def advance(self, step: Step) -> FloatArray | float:
        """Move on, and return the cash paid."""
        if step.time not in self.events:
            return 0.0
        option = self.instrument
        payoff = sign(option.right) * (step.spot[:, 0] - option.strike)
        stops = self.alive & (payoff > 0)
        if step.time < self.end and stops.any():
            holding = self._holding(step.time, step.spot[stops])
            stops[stops] = payoff[stops] >= holding - _AT_PAYOFF * option.strike
        self.alive &= ~stops
        return np.asarray(stops * payoff)

    def _holding(self, time: float, spot: FloatArray) -> FloatArray:
        terms: dict[str, Any] = {"expiry": self.end - time}
        if isinstance(self.instrument, Bermudan):
            terms["dates"] = (self.events[self.events > time] - time).tolist()
        return self._priced(replace(self.instrument, **terms), spot, 0.0)

    def value(self, time: float, spot: FloatArray, inner: Inner) -> FloatArray:
        """Value what is paid later."""
        return np.asarray(self.alive[: len(spot)] * self._holding(time, spot))
