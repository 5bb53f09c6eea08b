"""The daily moves of the past, of prices and of any further factors."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.factors import KIND_NAMES, RATE, SIDES, Factor, FactorKind, Factors
from hpvar._finance.history import History
from hpvar._finance.moves import Moves

_WEEK = 5  # working days
_SEED_DAYS = 30  # whose mean square starts an EWMA
_LARGEST = {FactorKind.VOL: 4.0, FactorKind.RATE: 1.0}  # a higher level must be in percent
_LARGEST_RATE_MOVE = 0.03
_WILDEST_DAY = 0.005  # the root mean square of a rate's daily moves: a larger one is in percent

Span = tuple[datetime.date | None, datetime.date | None]
DIVIDE = "divide it by 100 (--percent)"


def vol_history(table: object, unit: float, *, in_logs: bool) -> History:
    """Check the user's volatilities, by date and asset. `unit` turns them into fractions."""
    history = dated("vols", table)
    factors = Factors.named(FactorKind.VOL, history.names, in_logs=in_logs)
    history = replace(history, factors=factors)
    return history if in_logs else in_fractions("vols", history, unit)  # a ratio has no unit


def rate_history(table: object, unit: float) -> History:
    """Check the user's interest rate, by date. `unit` turns it into a fraction."""
    history = dated("rates", table.to_frame("rate") if hasattr(table, "to_frame") else table)
    if len(history.factors) > 1:
        raise InputError(f"rates has the columns {listing(history.names)}: give one.")
    return in_fractions("rates", replace(history, factors=Factors([RATE])), unit)


def dated(name: str, table: object) -> History:
    """Check a table that has dates as its index."""
    history = History.of(table, window=None, name=name)
    if history.dates is None:
        raise InputError(f"{name} must have dates as its index, to be matched with the prices.")
    return history


def in_fractions(
    name: str,
    history: History,
    unit: float = 1.0,
    remedy: str = "say that it is in percent with percent=True (--percent)",
) -> History:
    """Multiply the levels of volatilities or rates by `unit`, and refuse any still in percent."""
    levels, kind = history.levels * unit, history.factors[0].kind
    largest = np.abs(levels[~np.isnan(levels)]).max(initial=0.0)
    if largest > _LARGEST[kind]:
        raise InputError(
            f"{name} reaches {largest / unit:g}, which means {largest:,.0%} a year: give "
            f"fractions, or {remedy}."
        )
    moves = (steps := np.diff(levels, axis=0))[~np.isnan(steps)]
    usual = np.sqrt(np.mean(moves**2)) if len(moves) else 0.0
    if history.factors[0].name and kind is FactorKind.RATE and usual > _WILDEST_DAY:
        raise InputError(
            f"{name} moves by about {1e4 * usual:,.0f} basis points a day: give fractions, "
            f"or {remedy}."
        )
    return replace(history, levels=levels)


def joined(prices: History, further: Sequence[History]) -> History:
    """Add to the history of some prices those of the further factors that bear on the assets."""
    history = prices
    for other in further:
        if (kind := other.factors[0].kind) in prices.factors.kinds:
            raise InputError(
                f"The market has its own history of {KIND_NAMES[kind]}, and hv.Historical has "
                "another: give it to one of them."
            )
        if not (own := other.select(Factors.of_assets(prices.assets))).factors:
            raise InputError(
                f"vols has the columns {listing(factor.name for factor in other.factors)}, and the "
                f"book's assets are {listing(prices.assets)}: name each column after its asset "
                "(NAME=FILE)."
            )
        history = history.joined(own)
    return history


def _within(history: History, start: datetime.date | None, end: datetime.date | None) -> History:
    """Keep the rows that give the returns from one date to another."""
    rows = history.complete
    dates = history._dated[rows]
    first = 0 if start is None else max(int(np.searchsorted(dates, np.datetime64(start))) - 1, 0)
    last = (
        len(rows) - 1
        if end is None
        else int(np.searchsorted(dates, np.datetime64(end), "right")) - 1
    )
    covered = f"The history that this book's factors share runs from {dates[0]} to {dates[-1]}"
    if last - first < 2:
        raise InputError(f"{covered}, and has under two returns between start and end: widen them.")
    early = start is not None and np.busday_count(start, dates[0]) > _WEEK
    if early or (end is not None and np.busday_count(dates[-1], end) > _WEEK):
        warn(f"{covered}, which is only part of the time from start to end.")
    return history.between(int(rows[first]), int(rows[last]))


def replayed(
    history: History, start: datetime.date | None, end: datetime.date, points: Factors
) -> Moves:
    """Return the move from the close of one date, by default the one before, to that of another."""
    rows = history.complete
    dates = history._dated[rows]
    places = [
        int(np.searchsorted(dates, np.datetime64(day or end), "right")) - 1 for day in (start, end)
    ]
    first, last = places[0] - (start is None), places[1]
    stale = np.busday_count(dates[places], [start or end, end]).max() > _WEEK
    if first < 0 or first == last or stale or (start is None and dates[last] != np.datetime64(end)):
        when = f"on {end}" if start is None else f"from {start} to {end}"
        raise InputError(
            f"The history has no move {when} for all of this book's factors. They share trading "
            f"days from {dates[0]} to {dates[-1]}, and the nearest is {dates[max(last, 0)]}."
        )
    closes = history.on_rows(rows[first : last + 1])
    return DailyMoves(history, np.diff(closes, axis=0)).over(
        np.zeros(1, np.int64), last - first, points
    )


@dataclass(frozen=True, eq=False)
class DailyMoves:
    """The moves of a history's factors, as ``[day, factor]``."""

    history: History
    returns: FloatArray

    @classmethod
    def of(
        cls,
        prices: History,
        further: Sequence[History],
        window: int | None,
        *,
        span: Span = (None, None),
        quietly: bool = False,
    ) -> Self:
        """Match the histories on their dates, by the rule for gaps in prices.

        With a `span`, the returns are those that end within it, whatever the prices' own window.
        """
        history = joined(replace(prices, window=window or prices.window), further)
        if any(span):
            history = _within(replace(history, window=window), *span)
        reported = quietly or (not further and not any(span) and history.window == prices.window)
        if not reported and (notes := history.omissions()):
            warn(" ".join(notes))
        jump = np.abs(history.returns[:, history.factors.rows([RATE])]).max(initial=0.0)
        if jump > _LARGEST_RATE_MOVE:
            warn(f"The rate moves by {jump:.0%} in a day: if it is in percent, pass percent=True.")
        unused = [f.name for other in further for f in other.factors if f not in history.factors]
        if unused and (
            fixed := [a for a in prices.assets if Factor(FactorKind.VOL, a) not in history.factors]
        ):
            warn(
                f"The book has no asset for the volatilities {listing(unused)}, while those of "
                f"{listing(fixed)} have no history and stay fixed: check the names."
            )
        return cls(history, history.returns)

    def rescaled(self, decay: float | None) -> Self:
        """Multiply each move by today's forecast of its deviation, over that for its day."""
        if decay is None:
            return self
        from scipy.signal import lfilter

        squares = self.returns**2
        # A factor that stood still for long must not have its next move blown up without limit.
        floor = squares.mean(axis=0) / 100
        seed = squares[:_SEED_DAYS].mean(axis=0, keepdims=True)
        after, _ = lfilter([1 - decay], [1, -decay], squares, axis=0, zi=decay * seed)
        variances = np.maximum(np.vstack([seed, after]), np.where(floor > 0, floor, 1.0))
        return replace(self, returns=self.returns * np.sqrt(variances[-1] / variances[:-1]))

    def periods(self, days: int, points: Factors, *, overlapping: bool) -> Moves:
        """Return the moves over each run of consecutive days, oldest first."""
        firsts = runs(*self.history.steps, days, overlapping=overlapping)
        if len(firsts) < 2:
            raise InputError(
                f"{len(self.returns):,} daily returns hold fewer than two runs of {days:,} days: "
                "use a longer history or window, or a shorter horizon."
            )
        return self.over(firsts, days, points)

    def over(self, firsts: IntArray, days: int, points: Factors) -> Moves:
        """Return the moves over so many days, from each of some first days.

        Some `points` on the way follow them. Each is read from the daily closes, up to the first
        that is not before it.
        """
        totals = self._totals
        rows = [(totals[firsts + days] - totals[firsts]).T]
        for point in points:
            (column,), last = (
                self.history.factors.rows([point.end]),
                math.ceil(point.share * days - 1e-4),
            )
            side = SIDES[point.kind]
            closes = totals[
                firsts + np.arange(0 if side else last, last + 1)[:, np.newaxis], column
            ]
            reached = side * (side * closes).min(axis=0) if side else closes[0]
            rows.append(reached - totals[firsts, column])
        return Moves.of(self.history.factors + points, np.ascontiguousarray(np.vstack(rows)))

    @cached_property
    def _totals(self) -> FloatArray:
        return np.vstack([np.zeros(self.returns.shape[1]), np.cumsum(self.returns, axis=0)])

    def describe(self) -> dict[str, object]:
        """Return the facts about the history that a result records."""
        facts: dict[str, object] = {"returns": len(self.returns), "factors": self.returns.shape[1]}
        if (dates := self.history.dates) is not None:
            starts, ends = self.history.steps
            facts |= {"from": str(dates[starts[0]]), "to": str(dates[ends[-1]])}
        return facts


def runs(starts: IntArray, ends: IntArray, days: int, *, overlapping: bool) -> IntArray:
    """Return the first return of each run of `days` returns that has no gap in it."""
    breaks = np.cumsum(starts != np.roll(ends, 1))
    first = np.flatnonzero(breaks[days - 1 :] == breaks[: max(len(breaks) - days + 1, 0)])
    if overlapping:
        return first
    stops = np.searchsorted(breaks, breaks[first], side="right")
    return np.asarray(first[(stops - first) % days == 0])  # so that the latest days are all used
