"""The daily moves of the past, of prices and of any further factors."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.history import History

_RATE = "the rate"
_SEED_DAYS = 30  # whose mean square starts an EWMA
_LARGEST_VOL, _LARGEST_RATE, _LARGEST_RATE_MOVE = 4.0, 1.0, 0.03


@dataclass(frozen=True, eq=False)
class Extras:
    """Histories of volatilities and of the rate, each held so that its log return is its move."""

    vols: History | None
    relative: bool
    rates: History | None

    @classmethod
    def of(cls, vols: Any, relative: bool, rates: Any, unit: float) -> Self:
        """Check the user's tables. `unit` turns their numbers into fractions."""
        vol_history = rate_history = None
        if vols is not None:
            vol_history = _dated("vols", vols)
            if not relative:
                vol_history = _differences("vols", vol_history, unit, _LARGEST_VOL)
        if rates is not None:
            table = rates.to_frame(_RATE) if hasattr(rates, "to_frame") else rates
            rate_history = _dated("rates", table)
            if len(rate_history.names) > 1:
                raise InputError(f"rates has the columns {listing(rate_history.names)}: give one.")
            rate_history = _differences("rates", rate_history, unit, _LARGEST_RATE)
        return cls(vol_history, relative, rate_history)

    def vol_assets(self, prices: History) -> list[int]:
        """Return the assets whose volatilities move."""
        if self.vols is None:
            return []
        found = [asset for asset, name in enumerate(prices.names) if name in self.vols.names]
        if not found:
            raise InputError(
                f"vols has the columns {listing(self.vols.names)}, and the book's assets are "
                f"{listing(prices.names)}: name each column after its asset (NAME=FILE)."
            )
        return found

    def joined(self, prices: History) -> History:
        """Add these histories to that of some assets."""
        names = [prices.names[asset] for asset in self.vol_assets(prices)]
        if self.vols is not None:
            labels = [f"the volatility of {name}" for name in names]
            prices = prices.joined(self.vols.select(names), labels)
        return prices if self.rates is None else prices.joined(self.rates, [_RATE])


def _dated(name: str, table: Any) -> History:
    history = History.of(table, window=None, name=name)
    if history.dates is None:
        raise InputError(f"{name} must have dates as its index, to be matched with the prices.")
    return history


def _differences(name: str, history: History, unit: float, limit: float) -> History:
    values = history.prices * unit
    if (largest := np.abs(values[~np.isnan(values)]).max(initial=0.0)) > limit:
        raise InputError(
            f"{name} reaches {largest / unit:g}, which means {largest:,.0%} a year: give "
            "fractions, or say that it is in percent with percent=True (--percent)."
        )
    return replace(history, prices=np.exp(values))


@dataclass(frozen=True, eq=False)
class Daily:
    """Moves as ``[day, factor]``: the assets, then the volatilities of `vol_assets`, then any rate.

    `ends` is the row of `history` on which each day ends, and `starts` the one on which it starts.
    """

    history: History
    moves: FloatArray
    starts: IntArray
    ends: IntArray
    assets: int
    vol_assets: list[int]
    relative: bool

    @classmethod
    def of(
        cls, prices: History, extras: Extras, window: int | None, *, quietly: bool = False
    ) -> Self:
        """Match the histories on their dates, by the rule for gaps in prices."""
        history = extras.joined(replace(prices, window=window or prices.window))
        reported = quietly or (history.names, history.window) == (prices.names, prices.window)
        if not reported and (notes := history.omissions()):
            warn(" ".join(notes))
        moves = history.returns
        if extras.rates is not None and (jump := np.abs(moves[:, -1]).max()) > _LARGEST_RATE_MOVE:
            warn(f"The rate moves by {jump:.0%} in a day: if it is in percent, pass percent=True.")
        vol_assets = extras.vol_assets(prices)
        if extras.vols and len(vol_assets) < min(len(extras.vols.names), len(prices.names)):
            unused = [name for name in extras.vols.names if name not in prices.names]
            fixed = [name for name in prices.names if name not in extras.vols.names]
            warn(
                f"The book has no asset for the volatilities {listing(unused)}, while those of "
                f"{listing(fixed)} have no history and stay fixed: check the names."
            )
        layout = len(prices.names), vol_assets, extras.relative
        starts, ends = history.steps
        return cls(history, moves, starts, ends, *layout)

    def rescaled(self, decay: float | None) -> Self:
        """Multiply each move by today's forecast of its deviation, over that for its day."""
        if decay is None:
            return self
        from scipy.signal import lfilter

        squares = self.moves**2
        # A factor that stood still for long must not have its next move blown up without limit.
        floor = squares.mean(axis=0) / 100
        seed = squares[:_SEED_DAYS].mean(axis=0, keepdims=True)
        after, _ = lfilter([1 - decay], [1, -decay], squares, axis=0, zi=decay * seed)
        variances = np.maximum(np.vstack([seed, after]), np.where(floor > 0, floor, 1.0))
        return replace(self, moves=self.moves * np.sqrt(variances[-1] / variances[:-1]))

    def summed(self, days: int, overlapping: bool) -> FloatArray:
        """Return the sums over runs of consecutive days, oldest first, as ``[factor, run]``."""
        first = runs(self.starts, self.ends, days, overlapping=overlapping)
        if len(first) < 2:
            raise InputError(
                f"{len(self.moves):,} daily returns hold fewer than two runs of {days:,} days: "
                "use a longer history or window, or a shorter horizon."
            )
        totals = np.vstack([np.zeros(self.moves.shape[1]), np.cumsum(self.moves, axis=0)])
        return np.ascontiguousarray((totals[first + days] - totals[first]).T)

    def split(self, sums: FloatArray) -> dict[str, Any]:
        """Return the fields of a `Moves`."""
        spot, vol, rate = np.split(sums, [self.assets, self.assets + len(self.vol_assets)])
        return {
            "spot": spot,
            "vol": dict(zip(self.vol_assets, vol, strict=True)),
            "relative": self.relative,
            "rate": rate[0] if len(rate) else None,
        }

    def describe(self) -> dict[str, object]:
        """Return the facts about the history that a result records."""
        facts: dict[str, object] = {"returns": len(self.moves), "factors": self.moves.shape[1]}
        if (dates := self.history.dates) is not None:
            facts |= {"from": str(dates[self.starts[0]]), "to": str(dates[self.ends[-1]])}
        return facts


def runs(starts: IntArray, ends: IntArray, days: int, *, overlapping: bool) -> IntArray:
    """Return the first return of each run of `days` returns that has no gap in it."""
    breaks = np.cumsum(starts != np.roll(ends, 1))
    first = np.flatnonzero(breaks[days - 1 :] == breaks[: max(len(breaks) - days + 1, 0)])
    if overlapping:
        return first
    stops = np.searchsorted(breaks, breaks[first], side="right")
    return np.asarray(first[(stops - first) % days == 0])  # so that the latest days are all used
