"""Price histories."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from hpvar._base import checks
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import File, FloatArray
from hpvar._io.column import Column, composed
from hpvar._io.dates import parse_dates
from hpvar._io.load import load_grid
from hpvar._io.numbers import MISSING, has_numbers, parse_numbers
from hpvar._io.options import COLUMN, ReadOptions
from hpvar._io.price_header import FIELDS, PRICES, TICKERS, PriceHeader, find_price_header
from hpvar._io.source import SUFFIX, Source, quote
from hpvar._io.table import Table, key

Files: TypeAlias = File | Iterable[File] | Mapping[str, File]

_ALSO_TICKERS = frozenset(("low", "open", "nav"))  # fields that are also listed companies


def read_prices(
    *files: Files,
    column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read daily prices from CSV, .xlsx or .parquet files, and join them on date.

    A file has a column for each asset, or the open, high, low and close of one asset, or a row
    for each date and ticker, or yfinance's two-level header. See ``docs/files.md``.

    Parameters
    ----------
    *files : path, "NAME=FILE", list of these, or mapping of name to path
        A file with a single asset takes its name from here, else from its header, else from its
        file name. Text may end in the file's own options, as in ``"spx.csv::column=Open"``.
    column : str, optional
        The column to read from each file that has it. Otherwise the adjusted close, else the close,
        last or price; in a file with none of them, every column is an asset.
    encoding, decimal, day_first, sheet : optional
        As for `read_book`.

    Returns
    -------
    pandas.DataFrame
        A column of floats for each asset, on an ascending `DatetimeIndex`. Gaps are NaN, and
        prices of zero or less are returned as they are.

    Raises
    ------
    InputError
        If a file is faulty or ambiguous, an asset is in two files, or an asset has two prices on
        one date.

    See Also
    --------
    Market.from_prices : Estimates a market from the result, and deals with its gaps.

    Examples
    --------
    >>> prices = hv.read_prices("stocks.csv", "OIL=wti.csv")  # doctest: +SKIP
    """
    shared = encoding, decimal, day_first, sheet
    options = ReadOptions(*shared, column=column, takes=("column",), column_remedy=COLUMN)
    return joined((file, file.named(file.read())) for file in opened(files, options, "prices"))


@dataclass(frozen=True)
class DatedFile:
    """A table of prices or other levels by date, with any `name` and `column` that it was given."""

    table: Table
    header: PriceHeader
    name: str | None
    column: str | None

    @classmethod
    def open(cls, name: str | None, source: Source, options: ReadOptions) -> Self:
        """Find the header of a file."""
        grid = load_grid(source, options, lambda head: find_price_header(head) is not None)
        header = find_price_header(grid.head)
        if header is None:
            raise grid.source.error(
                f"no header with a column of dates was found; the file starts with "
                f"{listing(grid.head[0])}. Give it a header such as 'Date,AAPL,MSFT'."
            )
        table = Table(grid, options, header.names, header.start)
        return cls(table, header, name, table.options.column)

    @property
    def headings(self) -> dict[int, str]:
        """Those of the columns beside the dates, by position."""
        names = enumerate(self.table.names)
        return {at: name for at, name in names if name and at != self.header.dates}

    def read(self, wanted: Callable[[str], object] | None = None) -> pd.DataFrame:
        """Return the levels by date. If some headings are `wanted`, no other column is read."""
        table, options = self.table, self.table.options
        dates = parse_dates(table[self.header.dates], options.day_first)
        days = pd.to_datetime(dates.astype(str)).rename("date")

        positions, tickers = _choose_columns(self, wanted)
        columns = list(table.columns(positions))
        mark = table.decimal_mark(columns, witnesses=True)
        values = np.column_stack([_levels(each, mark, options) for each in columns])

        if tickers is None:
            frame = pd.DataFrame(values, index=days, columns=list(positions.values()))
            return _merge_repeats(frame, columns)
        labels = tickers.labels()
        assets = list(dict.fromkeys(labels))
        _require_frame(table.source, days.nunique(), len(assets))
        frame = pd.DataFrame(values, index=pd.MultiIndex.from_arrays([days, labels]))
        return _merge_repeats(frame, columns)[0].unstack()[assets]

    def named(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give the file's one series its name, if it has one."""
        if self.name is None:
            return frame
        if frame.shape[1] > 1:
            raise self.table.source.error(
                f"the name {quote(self.name)} cannot stand for all of {listing(frame.columns)}. "
                "Give the file without a name, or pick one column with "
                f"{self.table.options.column_remedy}."
            )
        return frame.set_axis([self.name], axis="columns")


def _levels(column: Column, mark: str, options: ReadOptions) -> FloatArray:
    """Parse a column. Where levels may be in percent, a cell's own sign settles that."""
    values = parse_numbers(column, mark, gaps="marked", percent="percent" in options.takes)
    return np.where(column.contains("%"), values, values / 100) if options.percent else values


def opened(files: Iterable[object], options: ReadOptions, what: str) -> Iterable[DatedFile]:
    """Open some files of `what`. A shared column is for those that have it, and one must."""
    if not (sources := list(_named_sources(files))):
        raise InputError(f"No file of {what} was given: name at least one.")
    found = (DatedFile.open(name, source, options) for name, source in sources)
    if (column := options.column) is None:
        return found
    every = list(found)
    sharing = [at for at, file in enumerate(every) if file.column == column]
    lacking = [at for at in sharing if key(column) not in map(key, every[at].headings.values())]
    if lacking and lacking == sharing:
        raise _no_column(every[lacking[0]].table, column, every[lacking[0]].headings.values())
    return [replace(file, column=None) if at in lacking else file for at, file in enumerate(every)]


def joined(parts: Iterable[tuple[DatedFile, pd.DataFrame]], noun: str = "asset") -> pd.DataFrame:
    """Join the series of some files on date, and refuse one that comes twice."""
    frames, days = [], np.empty(0, dtype="datetime64[D]")
    homes: dict[object, Source] = {}
    for file, frame in parts:
        source = file.table.source
        for label in frame.columns:
            if label in homes:
                raise source.error(
                    f"the {noun} {quote(label)} is also in {homes[label]}. "
                    f"Leave one out, or rename a single-{noun} file with NAME=FILE."
                )
            homes[label] = source
        frames.append(frame.set_axis(range(len(homes) - frame.shape[1], len(homes)), axis=1))
        days = np.union1d(days, frame.index)
        _require_frame(source, len(days), len(homes))
    whole = pd.concat(frames, axis="columns", sort=False).sort_index()
    return whole.set_axis(pd.Index(list(homes)), axis="columns")


def _require_frame(source: Source, days: int, assets: int) -> None:
    """Check for room for every asset on every day, which may be far more than the files list."""
    source.require_memory(3 * 8 * days * assets, f"a table of {days:,} days by {assets:,} assets")


def _named_sources(files: Iterable[object]) -> Iterator[tuple[str | None, Source]]:
    for item in files:
        if isinstance(item, str):
            yield split_name(item)
        elif isinstance(item, Mapping):
            for name, file in item.items():
                yield checks.label("An asset's name", name), Source.of(file)
        elif isinstance(item, Iterable) and not isinstance(item, bytes | pd.DataFrame):
            if hasattr(item, "read"):
                raise InputError("Expected the path of a file of prices, not an open file.")
            yield from _named_sources(item)
        else:
            yield None, Source.of(item)


def split_name(text: str) -> tuple[str | None, Source]:
    """Split NAME=FILE where that leaves a file that exists: either part may hold a "=" too."""
    splits: list[tuple[str | None, Source]] = [(None, Source.of(text))]
    splits += [
        (text[:at].strip(), Source.of(text[at + 1 :]))
        for at, character in enumerate(text[:-1])
        if character == "=" and text[:at].strip()
    ]
    exists = os.path.exists  # unlike Path.exists, it never raises
    found = [split for split in splits if exists(split[1].path)]
    # What names a file as it stands is never taken for a suffix.
    plain = (split for split in found if split[1].is_file and not split[1].suffixes)
    meant = [split for split in splits if SUFFIX not in (split[0] or "")][-1]
    return next(itertools.chain(plain, found), meant)


def _choose_columns(
    file: DatedFile, wanted: Callable[[str], object] | None
) -> tuple[dict[int, str], Column | None]:
    """Return the asset of each price column by position, and a long table's column of tickers."""
    table, header, column, headings = file.table, file.header, file.column, file.headings
    if not headings:
        raise table.source.error("there are dates but no prices. Add a column for each asset.")
    if header.tickers is not None:
        return _columns_by_ticker(table, headings, header.tickers, column), None
    if wanted and column is None and (own := {at: h for at, h in headings.items() if wanted(h)}):
        table.refuse_repeats(own)
        return own, None

    price = table.find(PRICES) if column is None else _named_column(table, headings, column)
    if (ticker_at := table.find(TICKERS)) is not None:
        tickers, rest = table[ticker_at], [at for at in headings if at != ticker_at]
        if price is not None or _is_text(tickers):
            if price is None and len(rest) != 1:
                raise _no_column(table, column, headings.values())
            return {rest[0] if price is None else price: ""}, tickers
    notes = {at for at in headings if _is_text(table[at])}
    numeric = {at: name for at, name in headings.items() if at not in notes} or headings
    if _is_one_asset(list(numeric.values())):
        if price is None:
            raise _no_column(table, column, headings.values())
        return {price: composed(table.source.path.stem)}, None
    if column is not None and price is not None:
        return {price: headings[price]}, None
    if left_out := [name for at, name in headings.items() if at not in numeric]:
        warn(f"{table.source}: left out the columns of text {listing(left_out)}.")
    table.refuse_repeats(numeric)
    return numeric, None


def _columns_by_ticker(
    table: Table, headings: dict[int, str], tickers: list[str], column: str | None
) -> dict[int, str]:
    """Choose the price column of each ticker under a two-level header."""
    fields: dict[str, dict[int, str]] = {}
    for at, name in headings.items():
        fields.setdefault(tickers[at], {})[at] = key(name)
    wanted = PRICES if column is None else [key(column)]
    assets: dict[int, str] = {}
    for ticker, own in fields.items():
        best = next((field for field in wanted if field in own.values()), None)
        if best is None:
            raise _no_column(table, column, (headings[at] for at in own))
        assets |= {at: ticker for at, field in own.items() if field == best}
    table.refuse_repeats(assets)
    return assets


def _named_column(table: Table, headings: dict[int, str], column: str) -> int:
    exact = {at: name for at, name in headings.items() if name == column}
    table.refuse_repeats(exact)
    position = next(iter(exact)) if exact else table.find([key(column)])
    if position is None or position not in headings:
        raise _no_column(table, column, headings.values())
    return position


def _no_column(table: Table, column: str | None, headings: Iterable[str]) -> InputError:
    wanted = "of closing prices" if column is None else quote(column)
    return table.source.error(
        f"there is no column {wanted}. "
        f"Set {table.options.column_remedy} to one of {listing(headings, 10)}."
    )


def _is_one_asset(headings: list[str]) -> bool:
    """Tell the fields of one asset, such as Open and Close, from tickers such as LOW and NAV."""
    keys = [key(heading) for heading in headings]
    if FIELDS.issuperset(keys):
        return keys[0] in PRICES if len(keys) == 1 else not _ALSO_TICKERS.issuperset(keys)
    # Beside unknown headings it takes two sure fields, or a close that is not in capitals.
    closes = [heading for heading in headings if "clos" in key(heading) and key(heading) in PRICES]
    return not set(keys).isdisjoint(PRICES) and (
        len(FIELDS.intersection(keys) - _ALSO_TICKERS) > 1 or not all(map(str.isupper, closes))
    )


def _is_text(column: Column) -> bool:
    """Tell whether a column has words in it, and no numbers."""
    return not has_numbers(column) and not column.matches(MISSING).all()


def _merge_repeats(frame: pd.DataFrame, columns: list[Column]) -> pd.DataFrame:
    """Merge the rows that have the same index, refusing those whose prices differ."""
    if frame.index.is_unique:
        return frame
    groups = frame.groupby(level=list(range(frame.index.nlevels)))
    clashes = np.argwhere((frame.notna() & (frame != groups.transform("first"))).to_numpy())
    if len(clashes):
        row, position = map(int, clashes[0])
        column, group = columns[position], groups.ngroup().to_numpy()
        first = int(np.argmax((group == group[row]) & frame.iloc[:, position].notna().to_numpy()))
        raise column.error(
            row,
            f"{column.quoted(row)} is a second price for "
            f"{frame.index.get_level_values(0)[row]:%Y-%m-%d}, after {column.quoted(first)} in row "
            f"{column.rows[first]}. Keep one price a day for each asset; if the rows are of "
            "different assets, name these in a column 'ticker'.",
        )
    return groups.first()
