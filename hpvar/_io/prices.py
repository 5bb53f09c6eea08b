"""Price histories."""

import os
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from hpvar._base import checks
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import File
from hpvar._io.column import Column, composed
from hpvar._io.dates import parse_dates
from hpvar._io.load import load_grid
from hpvar._io.numbers import MISSING, has_numbers, parse_numbers
from hpvar._io.options import COLUMN, ReadOptions
from hpvar._io.price_header import FIELDS, PRICES, TICKERS, PriceHeader, find_price_header
from hpvar._io.source import Source, quote
from hpvar._io.table import Table, key

_ALSO_TICKERS = frozenset(("low", "open", "nav"))  # fields that are also listed companies


def read_prices(
    *files: File | Iterable[File] | Mapping[str, File],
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
        file name.
    column : str, optional
        The column to read from each file. By default the adjusted close, else the close, last or
        price; in a file with none of them, every column is an asset.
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
    options = ReadOptions(encoding, decimal, day_first, sheet)
    if column is not None and not isinstance(column, str):
        raise InputError(f"column must be a heading such as 'Close', not {column!r}.")
    frames, days = [], np.empty(0, dtype="datetime64[D]")
    homes: dict[str, Source] = {}
    for name, source in list(_named_sources(files)):
        frames.append(_read_file(source, name, column, options))
        for asset in frames[-1].columns:
            if asset in homes:
                raise source.error(
                    f"the asset {quote(asset)} is also in {homes[asset]}. "
                    "Leave one out, or rename a single-asset file with NAME=FILE."
                )
            homes[asset] = source
        days = np.union1d(days, frames[-1].index)
        _require_frame(source, len(days), len(homes))
    if not frames:
        raise InputError("No file of prices was given: name at least one.")
    return pd.concat(frames, axis="columns", sort=False).sort_index()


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
    return next((split for split in splits if exists(split[1].path)), splits[-1])


def _read_file(
    source: Source, name: str | None, column: str | None, options: ReadOptions
) -> pd.DataFrame:
    grid = load_grid(source, options, lambda head: find_price_header(head) is not None)
    header = find_price_header(grid.head)
    if header is None:
        raise grid.source.error(
            f"no header with a column of dates was found; the file starts with "
            f"{listing(grid.head[0])}. Give it a header such as 'Date,AAPL,MSFT'."
        )
    table = Table(grid, options, header.names, header.start)
    dates = table[header.dates]
    days = pd.to_datetime(parse_dates(dates, options.day_first).astype(str)).rename("date")

    positions, tickers = _choose_columns(table, header, column)
    columns = list(table.columns(positions))
    mark = table.decimal_mark(columns, witnesses=True)
    values = np.column_stack([parse_numbers(each, mark, gaps="marked") for each in columns])

    if tickers is None:
        frame = pd.DataFrame(values, index=days, columns=list(positions.values()))
        frame = _merge_repeats(frame, columns)
    else:
        labels = tickers.labels()
        assets = list(dict.fromkeys(labels))
        _require_frame(table.source, days.nunique(), len(assets))
        frame = pd.DataFrame(values, index=pd.MultiIndex.from_arrays([days, labels]))
        frame = _merge_repeats(frame, columns)[0].unstack()[assets]
    if name is not None:
        if frame.shape[1] > 1:
            raise table.source.error(
                f"the name {quote(name)} cannot stand for all of {listing(frame.columns)}. "
                f"Give the file without a name, or pick one column with {COLUMN}."
            )
        frame.columns = pd.Index([name])
    return frame


def _choose_columns(
    table: Table, header: PriceHeader, column: str | None
) -> tuple[dict[int, str], Column | None]:
    """Return the asset of each price column by position, and a long table's column of tickers."""
    headings = {at: name for at, name in enumerate(table.names) if name and at != header.dates}
    if not headings:
        raise table.source.error("there are dates but no prices. Add a column for each asset.")
    if header.tickers is not None:
        return _columns_by_ticker(table, headings, header.tickers, column), None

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
        f"there is no column {wanted}. Set {COLUMN} to one of {listing(headings, 10)}."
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
