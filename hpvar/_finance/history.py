"""Estimates from a history of risk factors, and the rule for its gaps."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from hpvar._base import checks
from hpvar._base.arrays import Labelled
from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.estimators import Estimator
from hpvar._finance.factor_covariance import FactorCovariance
from hpvar._finance.factors import Factor, FactorKind, Factors

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_RETURN = 5  # working days that one return may span: a long holiday, not a suspension
_SUSPECT_RETURN = 0.65  # a little less than a two-for-one split
_MANY_FACTORS = 1000
_LEAST_RETURNS = 2
_DAILY_SPACING = np.timedelta64(4, "D")


@dataclass(frozen=True, eq=False)
class History:
    """The levels of factors as ``[date, factor]``, with NaN for a gap.

    Estimates use only the rows on which every factor has a level. `select` the factors that matter
    first, so that a gap in another costs nothing.
    """

    factors: Factors
    dates: NDArray[np.datetime64] | None
    levels: FloatArray
    window: int | None
    estimator: Estimator = field(default_factory=Estimator)

    @classmethod
    def of(cls, frame: object, window: int | None, name: str = "prices") -> Self:
        """Check a table, whose columns are taken for prices. `name` is what messages call it."""
        import pandas as pd

        if isinstance(frame, pd.Series) and frame.name is not None:
            frame = frame.to_frame()
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise InputError(
                f"{name} must be a DataFrame with a row for each date and a column for each asset: "
                "hv.read_prices reads one from a file."
            )
        names = tuple(checks.label(f"Each column of {name}", column) for column in frame.columns)
        dates = _dates(frame.index, name)
        for column, kind in frame.dtypes.items():
            if kind.kind in "Mmb" or isinstance(kind, pd.StringDtype):
                raise InputError(
                    f"Column {column!r} of {name} does not hold numbers: make dates the index, "
                    "and drop any other such column."
                )
        prices = Labelled.of(name, frame.reset_index(drop=True)).values.astype(np.float64)
        return cls(Factors.prices(names), dates, prices, None).estimated_by(Estimator(), window)

    @classmethod
    def together(cls, parts: Sequence[History], until: History | None) -> Self:
        """Put dated histories side by side on all their dates, up to the last of some prices."""
        dates = np.unique(np.concatenate([part._dated for part in parts]))
        dates = dates if until is None else dates[dates <= until._dated[-1]]
        nothing = cls(Factors([]), dates, np.empty((len(dates), 0)), None)
        found = reduce(cls.joined, parts, nothing)
        for part in parts:
            if not found.select(part.factors).latest:
                raise InputError(
                    f"The history of {part.names[0]} has no level by the last date of the prices: "
                    "give one that covers their dates."
                )
        return found.select(found.latest)

    @property
    def _dated(self) -> NDArray[np.datetime64]:
        if self.dates is None:
            raise InputError(
                "The prices have no dates, to match other histories with: give them some."
            )
        return self.dates

    @property
    def latest(self) -> dict[Factor, float]:
        """The last level of each factor that has any."""
        columns = zip(self.factors, self.levels.T, strict=True)
        known = ((factor, levels[~np.isnan(levels)]) for factor, levels in columns)
        return {factor: float(levels[-1]) for factor, levels in known if len(levels)}

    @property
    def assets(self) -> tuple[str, ...]:
        """The assets whose prices it has."""
        return self.factors.of_kind(FactorKind.PRICE).names

    @property
    def names(self) -> tuple[str, ...]:
        """What messages call each factor. For a price, that is the name of its asset."""
        return tuple(factor.title for factor in self.factors)

    def estimated_by(self, estimator: Estimator, window: int | None) -> Self:
        """Return the same levels, for other estimates."""
        if window is not None:
            window = checks.integer("window", window, _LEAST_RETURNS)
        return replace(self, estimator=estimator, window=window)

    def select(self, wanted: Iterable[Factor]) -> Self:
        """Return the history of those wanted factors that it has, in the order given."""
        if wanted is self.factors:
            return self
        columns = self.factors.rows(wanted)
        return replace(self, factors=self.factors.take(columns), levels=self.levels[:, columns])

    def between(self, first: int, last: int) -> Self:
        """Return some consecutive rows."""
        rows = slice(first, last + 1)
        dates = None if self.dates is None else self.dates[rows]
        return replace(self, dates=dates, levels=self.levels[rows])

    def on_own_dates(self) -> Self:
        """Leave out the rows on which no factor has a level."""
        kept = ~np.isnan(self.levels).all(axis=1)
        return replace(self, dates=self._dated[kept], levels=self.levels[kept])

    def joined(self, other: History) -> Self:
        """Add the factors of a dated history, with gaps where it lacks a date."""
        _, here, there = np.intersect1d(self._dated, other._dated, return_indices=True)
        columns = np.full((len(self.levels), len(other.factors)), np.nan)
        columns[here] = other.levels[there]
        levels = np.hstack([self.levels, columns])
        return replace(self, factors=self.factors + other.factors, levels=levels)

    def _when(self, row: int) -> str:
        return f"row {row + 1}" if self.dates is None else str(self.dates[row])

    def _daily(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Tell which steps between the rows are short enough to count as a day."""
        days = np.arange(len(self.levels))
        if self.dates is not None:
            days = np.busday_count(self.dates[0], self.dates)
        # A history that is not daily at all has had its own warning.
        usual = np.median(np.diff(days)) if len(days) > 1 else 0
        return np.diff(days[rows]) <= max(_LONGEST_RETURN, 2 * usual)

    @cached_property
    def complete(self) -> NDArray[np.intp]:
        """The rows on which every factor has a level."""
        return np.flatnonzero(~np.isnan(self.levels).any(axis=1))

    @property
    def is_long_enough(self) -> bool:
        """Whether the assets have enough returns in common for an estimate."""
        return bool(self._daily(self.complete).sum() >= (self.window or _LEAST_RETURNS))

    @cached_property
    def _rows(self) -> NDArray[np.intp]:
        """The rows that the estimates use."""
        rows = self.complete
        ends = np.flatnonzero(self._daily(rows))
        if not self.is_long_enough:
            needed = self.window or _LEAST_RETURNS
            remedy = "use a shorter window" if self.window else "give a longer daily history"
            culprits = self.gaps() or self.names
            raise InputError(
                f"The prices of {listing(culprits)} give {len(ends):,} daily returns in common, "
                f"and {needed:,} are needed: {remedy}, or leave out the assets with gaps."
            )
        rows = rows[ends[-self.window] :] if self.window else rows
        self._require_valid(rows)
        return rows

    def _require_valid(self, rows: NDArray[np.intp]) -> None:
        used = self.levels[rows]
        if not (
            valid := ((used > 0) | np.logical_not(self.factors.in_logs)) & (used < np.inf)
        ).all():
            row, column = np.argwhere(~valid)[-1]
            after = int(self._daily(rows[row + 1 :]).sum())
            remedy = "correct it. Are these returns rather than prices?"
            if after >= _LEAST_RETURNS and valid.mean() > 0.9:
                remedy = f"correct it, or use a window (--window) of at most {after:,} returns."
            raise InputError(
                f"The price of {self.names[column]!r} on {self._when(rows[row])} is "
                f"{used[row, column]:g}, and a log return needs a finite price above zero: {remedy}"
            )

    def on_rows(self, rows: NDArray[np.intp]) -> FloatArray:
        """Return the levels on some rows, in logs for the factors that move so."""
        if rows is not vars(self).get("_rows"):  # which have been checked
            self._require_valid(rows)
        levels, in_logs = self.levels[rows], self.factors.in_logs
        return np.log(levels, out=levels, where=True if in_logs.all() else in_logs)

    @cached_property
    def returns(self) -> FloatArray:
        """Daily moves, in logs or by differences, as ``[day, factor]``."""
        return np.diff(self.on_rows(self._rows), axis=0)[self._daily(self._rows)]

    @property
    def steps(self) -> tuple[IntArray, IntArray]:
        """The rows on which each return starts, and those on which they end."""
        daily = self._daily(self._rows)
        return self._rows[:-1][daily], self._rows[1:][daily]

    @property
    def deviations(self) -> FloatArray:
        """The estimated standard deviation of a day's return."""
        return self.estimator._deviations(self.returns)

    @property
    def correlation(self) -> FloatArray:
        """The estimated correlations of the returns."""
        return self.estimator._correlation(self.returns, self._kinds)

    @property
    def low_rank(self) -> FactorCovariance | None:
        """The same with the days as common factors, if the factors are many and outnumber them."""
        if len(self.factors) <= max(len(self.returns), _MANY_FACTORS):
            return None
        return self.estimator._low_rank(self.returns, self._kinds)

    @cached_property
    def joint(self) -> FloatArray | FactorCovariance:
        """Whichever of those two suits its size."""
        return self.low_rank or self.correlation

    @property
    def _kinds(self) -> IntArray:
        return np.unique([factor.kind.value for factor in self.factors], return_inverse=True)[1]

    @property
    def spot(self) -> FloatArray:
        """The prices on the last row used."""
        return np.asarray(self.levels[self._rows[-1]])

    @property
    def date(self) -> datetime.date | None:
        """The date of the last row used."""
        return None if self.dates is None else checks.date("date", self.dates[self._rows[-1]])

    def gaps(self, start: int = 0) -> list[str]:
        """Return the assets that lack a price on some row from `start` on."""
        missing = np.isnan(self.levels[start:]).any(axis=0)
        return [self.factors[column].title for column in np.flatnonzero(missing).tolist()]

    def omissions(self) -> list[str]:
        """Return sentences on whatever the estimates leave out."""
        rows, total, notes = self._rows, len(self.levels), []
        priced = np.flatnonzero(~np.isnan(self.levels).all(axis=1))
        start = int(rows[0] if self.window else priced[0])
        if names := self.gaps(start):
            notes.append(
                f"{total - start - len(rows):,} of {total - start:,} dates lack a price for "
                f"{listing(names)} and are left out."
            )
        if len(long := np.flatnonzero(~self._daily(rows))):
            notes.append(
                "Returns that would span a long gap are left out: "
                f"{len(long):,}, the first from {self._when(rows[long[0]])}."
            )
        if notes:
            span = f"from {self._when(rows[0])} to {self._when(rows[-1])}"
            notes.append(f"The estimates use {len(self.returns):,} returns {span}.")
        return notes

    def report(self) -> None:
        """Warn of `omissions`, of stale spot prices, and of a return that looks like a split."""
        rows, notes = self._rows, self.omissions()
        if rows[-1] < len(self.levels) - 1:
            notes.append(f"Spot prices are those of {self._when(rows[-1])}, not of the last date.")
        of_prices = self.returns * [factor.kind is FactorKind.PRICE for factor in self.factors]
        day, column = np.unravel_index(np.abs(of_prices).argmax(), of_prices.shape)
        if abs(largest := of_prices[day, column]) > _SUSPECT_RETURN:
            notes.append(
                f"The price of {self.names[column]!r} moves by {np.expm1(largest):+.0%} on "
                f"{self._when(self.steps[1][day])}: if that is a split, use adjusted "
                "prices."
            )
        if notes:
            warn(" ".join(notes))


def _dates(index: pd.Index, name: str) -> NDArray[np.datetime64] | None:
    """Return the dates of the rows, or None if the rows are only numbered."""
    import pandas as pd

    if pd.api.types.is_numeric_dtype(index):
        dates, order = None, index
    else:
        try:
            stamps = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601")).tz_localize(None)
        except (TypeError, ValueError):
            raise InputError(
                f"The index of {name} does not hold dates: convert it with pandas.to_datetime, "
                "or read the file with hv.read_prices."
            ) from None
        dates, order = stamps.to_numpy().astype("datetime64[D]"), stamps.normalize()
    if not (order.is_monotonic_increasing and order.is_unique):
        raise InputError(
            f"The dates of {name} must ascend, with one row a day: use {name}.sort_index(), "
            "and remove repeated or missing dates."
        )
    if dates is not None and len(dates) > 2 and np.median(np.diff(dates)) > _DAILY_SPACING:
        if name != "prices":
            raise InputError(
                f"The rows of {name} are typically {np.median(np.diff(dates))} apart, and cannot "
                "be matched with daily prices: give a daily history."
            )
        warn(
            f"The rows of prices are typically {np.median(np.diff(dates))} apart, but each counts "
            "as one trading day. Volatility and VaR are overstated unless the prices are daily."
        )
    return dates
