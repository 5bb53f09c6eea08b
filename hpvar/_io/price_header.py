"""Finding the header and the dates in a file of prices."""

from dataclasses import dataclass

from hpvar._io.dates import is_date
from hpvar._io.grid import Head
from hpvar._io.numbers import is_number
from hpvar._io.table import key

# Headings are given by their `key`, in order of preference.
PRICES = (
    *("adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjcloseprice"),
    *("close", "closingprice", "closeprice", "closelast"),
    *("last", "lastprice", "pxlast", "price", "settle", "nav", "value"),
)
FIELDS = frozenset(
    (
        *PRICES,
        *("open", "openprice", "openingprice", "high", "highprice", "low", "lowprice"),
        *("bid", "ask", "mid", "averageprice", "vwap", "prevclose", "change", "openinterest"),
        *("volume", "vol", "totalvolume", "turnover", "trades"),
        *("dividends", "stocksplits", "capitalgains", "repaired"),
    )
)
TICKERS = ("ticker", "symbol", "symbols", "asset", "underlying", "stock", "security", "name")
_DATES = ("date", "dates", "datetime", "timestamp", "tradedate", "observationdate", "datum")


@dataclass(frozen=True)
class PriceHeader:
    """Where things are in a file of prices.

    Attributes
    ----------
    names : list of str
        The headings.
    dates : int
        The position of the column of dates.
    start : int
        The index of the first row of data.
    tickers : list of str or None
        The asset of each column, where the header has a second level for it.
    """

    names: list[str]
    dates: int
    start: int
    tickers: list[str] | None = None


def find_price_header(head: Head) -> PriceHeader | None:
    """Find the header by the name of its date column, or else as the row above the dates."""
    found = _by_name(head) or _by_shape(head)
    if found is None:
        return None
    row, dates = found
    if row < 0:
        return PriceHeader(["Date", "Price"], 0, 0) if max(map(len, head)) == 2 else None
    alone = sum(map(bool, head[row])) == 1  # "Date" may have a row to itself, under the others
    for upper in [row - 2] if alone else [row, row - 1]:
        if not 0 <= upper < len(head) - 1:
            continue
        if levels := _two_levels(head[upper], head[upper + 1], dates):
            return PriceHeader(levels[0], dates, max(row, upper + 1) + 1, levels[1])
    return PriceHeader(head[row] + [""] * (dates + 1 - len(head[row])), dates, row + 1)


def _cell(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


def _by_name(head: Head) -> tuple[int, int] | None:
    for row, cells in enumerate(head):
        keys = [key(cell) for cell in cells]
        name = next((name for name in _DATES if name in keys), None)
        if name is not None and not any(map(is_date, cells)):  # not "Date,2024-01-31" in a title
            return row, keys.index(name)
    return None


def _by_shape(head: Head) -> tuple[int, int] | None:
    """Find the row above the first dated one, which is -1 if there is no header."""
    dates = next(
        (at for cells in reversed(head) for at, cell in enumerate(cells) if is_date(cell)), None
    )
    if dates is None:
        return None
    dated = [is_date(_cell(cells, dates)) for cells in head]
    row = next((at for at, cells in enumerate(head) if dated[at] and len(cells) > 1), 0)
    # A row of prices whose date is faulty must not pass for the header.
    while row >= 0 and (dated[row] or _holds_prices(head, row, dates)):
        row -= 1
    return row, dates


def _holds_prices(head: Head, row: int, dates: int) -> bool:
    cells = [cell for at, cell in enumerate(head[row]) if cell and at != dates]
    if not cells:
        return False
    # Whole numbers may be tickers, unless the row above could be the header.
    under_header = row > 0 and len(head[row - 1]) >= len(head[row])
    return all(map(is_number, cells)) and (under_header or not all(map(str.isdigit, cells)))


def _two_levels(
    upper: list[str], lower: list[str], dates: int
) -> tuple[list[str], list[str]] | None:
    """Read two rows as fields and tickers, in either order, as yfinance writes them."""
    width = max(len(upper), len(lower), dates + 1)
    upper, lower = ([_cell(cells, at) for at in range(width)] for cells in (upper, lower))
    others = [at for at in range(width) if at != dates]
    for at in others[1:]:
        upper[at] = upper[at] or upper[at - 1]  # a spreadsheet merges equal neighbours
    for fields, tickers in ((upper, lower), (lower, upper)):
        pairs = {(key(fields[at]), tickers[at]) for at in others}
        kinds, assets = {field for field, _ in pairs}, {ticker for _, ticker in pairs}
        # Every ticker has the same known fields, unless the row is labelled as one of tickers.
        if (
            not kinds.isdisjoint(PRICES)
            and key(tickers[dates]) in ("", *TICKERS, *_DATES)
            and "" not in assets
            and (kinds <= FIELDS or key(tickers[dates]) in TICKERS)
            and (len(pairs) == len(kinds) * len(assets) or key(tickers[dates]) in TICKERS)
        ):
            fields[dates] = "Date"
            return fields, tickers
    return None
