"""Option chains."""

import csv
import datetime
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpvar._base import checks
from hpvar._base.errors import listing
from hpvar._base.typing import File
from hpvar._finance.conventions import CALENDAR_DAYS
from hpvar._implied.chain import Chain
from hpvar._io.chain_cells import decimal_mark, parse_side, title_cell, title_spot
from hpvar._io.chain_columns import STRIKE, VALUES, find_columns
from hpvar._io.dates import parse_dates
from hpvar._io.grid import Grid, from_records
from hpvar._io.load import load_grid
from hpvar._io.options import ReadOptions
from hpvar._io.source import Source
from hpvar._io.table import Table, find_header, require_header

_CONTRACT = ["underlying", "root", "expiry", "strike", "type"]
_COLUMNS = ["row", *_CONTRACT, *VALUES, "years", "spot", "forward", "exercise", "repeated"]
_ROW_BYTES = 1500  # for a call and a put
_DERIBIT_HOUR = 8  # UTC, when its options expire
_LARGEST_FRACTION = 4  # a median volatility above this is in percent


def read_chain(
    file: File | pd.DataFrame,
    *,
    date: datetime.date | str | None = None,
    spot: float | None = None,
    expiry: datetime.date | str | None = None,
    underlying: str | None = None,
    exercise: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Chain:
    """Read an option chain from a CSV, .xlsx or .parquet file, or from a DataFrame.

    It may be a download from Cboe, yfinance, NSE or Deribit, or a plain table with a ``strike``
    and ``bid`` and ``ask``, ``price`` or ``vol``. Calls and puts may be told apart by a ``type``,
    or stand side by side. See ``docs/option-chains.md``.

    Parameters
    ----------
    file : path or DataFrame
    date : date or str, optional
        The day of the quotes. It replaces the file's, or picks one day of several.
    spot : float, optional
        The price of the underlying. It is needed only where parity cannot give the forward.
    expiry : date or str, optional
        The expiry, if the file has none. Otherwise only this one is kept.
    underlying : str, optional
        The underlying's name, if the file has none. Otherwise only this one is kept.
    exercise : {"european", "american"}, optional
        By default, what the file or its symbols say, or else European.
    encoding, decimal, day_first, sheet : optional
        As for `read_book`.

    Returns
    -------
    Chain

    Raises
    ------
    InputError
        If the file is faulty or ambiguous, or lacks a date or an expiry that is not given.

    Examples
    --------
    >>> hv.read_chain("examples/data/chain.csv").expiries
    (datetime.date(2025, 2, 14), datetime.date(2025, 6, 20))
    """
    options = ReadOptions(encoding, decimal, day_first, sheet)
    grid = _load(file, options)
    header = require_header(grid, [STRIKE])
    table = Table(grid, options, grid.head[header], header + 1, row_bytes=_ROW_BYTES)
    sides = find_columns(table)
    mark = decimal_mark(table, sides)
    parts = [parse_side(table, kind, found, mark) for kind, found in sides.items()]
    draft = _ChainDraft(grid.source, pd.concat(parts).sort_values("row", kind="stable"))

    if date is None and "date" not in draft.quotes and (cell := title_cell(grid, header, "Date")):
        draft.date_from_title(parse_dates(cell, day_first)[0])
    draft.require(date=date, expiry=expiry)
    day = draft.settle_date(None if date is None else checks.date("date", date))
    draft.settle_expiry(day, None if expiry is None else checks.date("expiry", expiry))
    if underlying is not None:
        draft.settle_underlying(checks.label("underlying", underlying))
    if exercise is not None:
        draft.quotes["exercise"] = checks.choice("exercise", exercise, ("european", "american"))
    in_coin = draft.settle_units()
    if spot is None:
        draft.quotes["spot"] = draft.quotes["spot"].fillna(title_spot(grid, header))
    else:
        draft.set_spot(checks.positive("spot", spot))
    draft.mark_repeats()
    quotes = draft.quotes[_COLUMNS].reset_index(drop=True)
    return Chain(quotes, day, in_coin=in_coin, notes=draft.notes)


def _load(source: File | pd.DataFrame, options: ReadOptions) -> Grid:
    if not isinstance(source, pd.DataFrame):
        return load_grid(
            Source.of(source), options, lambda head: find_header(head, [STRIKE]) is not None
        )
    name = Source(Path("DataFrame"))
    if source.empty:
        raise name.error("there are no rows. Check the download.")
    text = source.to_csv(index=any(source.index.names))
    with name.parsing("a table of numbers, dates and names"):
        return from_records(name, enumerate(csv.reader(io.StringIO(text))), separator=",")


class _ChainDraft:
    """The quotes of a file, while what it says is joined to what the caller says."""

    def __init__(self, source: Source, quotes: pd.DataFrame) -> None:
        self.source, self.quotes = source, quotes.reset_index(drop=True)
        self.notes: list[str] = []

    def date_from_title(self, saved: np.datetime64) -> None:
        """Take the date from the title, which tells when the file was saved."""
        self.quotes["date"] = day = np.busday_offset(saved, 0, roll="backward")
        if day != saved:
            self.notes.append(
                f"The file was saved on {saved}, a weekend: its quotes are those of Friday {day}."
            )

    def require(self, **given: object) -> None:
        """Ask at once for all that neither the file nor the caller gives."""
        known = set(self.quotes.columns)
        if self.quotes[["years", "days"]].notna().any(axis=None):
            known.add("expiry")
        if lacking := [name for name in given if given[name] is None and name not in known]:
            flags = " and ".join(f"{name}= (--{name})" for name in lacking)
            raise self.source.error(f"the file has no {' and no '.join(lacking)}: give {flags}.")

    def settle_date(self, given: datetime.date | None) -> datetime.date:
        """Return the one day of the quotes."""
        days = sorted(set(self.quotes["date"].dt.date)) if "date" in self.quotes else []
        if len(days) > 1:
            if given is None:
                raise self.source.error(
                    f"the quotes are of several days, {listing(days)}: give date= (--date)."
                )
            self._keep("date", self.quotes["date"].dt.date, given)
        elif given is not None and days and days != [given]:
            self.notes.append(f"The date is taken as {given}, though the file says {days[0]}.")
        return given or days[0]

    def settle_expiry(self, day: datetime.date, given: datetime.date | None) -> None:
        """Give each quote its expiry, both as a date and in years."""
        quotes, today = self.quotes, pd.Timestamp(day)
        days = quotes["days"].fillna(quotes["years"] * CALENDAR_DAYS)
        if days.notna().all():
            quotes["expiry"] = today + pd.to_timedelta(days.round(), unit="D")
        else:
            if "expiry" not in quotes:
                quotes["expiry"] = np.datetime64(given)
            days = (quotes["expiry"] - today).dt.days
            if "hour" in quotes:
                days = days + (_DERIBIT_HOUR - quotes["hour"]).fillna(0) / 24
        quotes["years"] = days / CALENDAR_DAYS
        if given is not None:
            self._keep("expiry", quotes["expiry"].dt.date, given)

    def settle_underlying(self, given: str) -> None:
        """Name the underlying, or keep only the one that is named."""
        self.quotes["underlying"] = self.quotes["underlying"].replace("", given)
        self._keep("underlying", self.quotes["underlying"], given)

    def settle_units(self) -> bool:
        """Make the volatilities fractions, and tell whether the prices are in coin."""
        quotes = self.quotes
        deribit = bool(quotes["deribit"].all())
        bare = (quotes["vol"] > 0) & ~quotes["percent_sign"]
        if bare.any() and quotes["vol"][bare].median() > _LARGEST_FRACTION:
            quotes.loc[bare, "vol"] /= 100
            if quotes[["bid", "price"]].isna().all(axis=None):
                self.notes.append("The volatilities are taken to be in percent.")
        if deribit:  # Its "underlying price" is that of the future for the same expiry.
            quotes["forward"], quotes["spot"] = quotes["forward"].fillna(quotes["spot"]), np.nan
        # No call is worth more than one coin; in dollars, some would be. A name such as SOL_USDC
        # says that they are in dollars.
        highest = quotes.loc[quotes["type"] == "call", ["bid", "price"]].max().max()
        return deribit and not highest > 1 and not quotes["underlying"].str.contains("_").any()

    def set_spot(self, spot: float) -> None:
        """Use the caller's spot in place of the file's."""
        if len(names := sorted(set(self.quotes["underlying"]))) > 1:
            raise self.source.error(
                f"one spot cannot serve {listing(names)}: give underlying= (--underlying) too."
            )
        self.quotes["spot"] = spot

    def mark_repeats(self) -> None:
        """Mark the rows that repeat others, and refuse those that contradict them."""
        quotes = self.quotes
        quotes["repeated"] = quotes.duplicated([*_CONTRACT, *VALUES])
        if (clash := quotes.duplicated(_CONTRACT) & ~quotes["repeated"]).any():
            second = quotes[clash].iloc[0]
            first = quotes[(quotes[_CONTRACT] == second[_CONTRACT]).all(axis=1)].iloc[0]
            raise self.source.error(
                f"the {second['type'] or 'option'} at {second['strike']:g} has another quote in "
                f"row {first['row']}. Remove one, or add a column 'expiry' or 'root' to tell "
                "them apart.",
                second["row"],
            )

    def _keep(self, name: str, values: "pd.Series[Any]", wanted: object) -> None:
        keep = values.to_numpy() == wanted
        if not keep.any():
            raise self.source.error(
                f"no quote has the {name} {str(wanted)!r}: "
                f"give {name}= (--{name}), one of {listing(sorted(set(values)), 60)}."
            )
        if not keep.all():
            self.notes.append(f"{(~keep).sum():,} quotes of another {name} are not read.")
            self.quotes = self.quotes[keep].copy()
