"""The sensitivity reports and portfolios of the Open Source Risk Engine (ORE)."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from defusedxml import ElementTree

from hpvar._base import checks
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import File, FloatArray, IntArray
from hpvar._io import limits
from hpvar._io.column import Column, Mask
from hpvar._io.covariance import CovarianceFile
from hpvar._io.grid import Grid, Head
from hpvar._io.numbers import parse_numbers
from hpvar._io.options import TRADES, ReadOptions
from hpvar._io.source import Source, quote
from hpvar._io.table import Table, find_header

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FIELDS = (
    *("TradeId", "IsPar", "Factor_1", "ShiftSize_1", "Factor_2", "ShiftSize_2"),
    *("Currency", "Base NPV", "Delta", "Gamma"),
)
# A longer row goes on to repeat the last four fields in the trade's own currency.
_ROW_LENGTHS = (10, 14)
_ROW_BYTES = 800
# Type/Name/Index, then a description such as the tenor. A backslash escapes a slash in the name.
_FACTOR = re.compile(r'(\w+/(?:\\.|"[^"]*"|[^/\\"])*/\d+)(?:/.*)?')


def find_report(head: Head) -> tuple[list[str], int] | None:
    """Return the headings and first row of a report. ORE's header is a comment, so optional."""
    if (header := find_header(head, [("tradeid",), ("factor1",)])) is not None:
        return head[header], header + 1
    for row, cells in enumerate(head):
        if len(cells) > 2 and cells[1].lower() in ("true", "false") and _FACTOR.fullmatch(cells[2]):
            # A full row above this one is faulty data, and must not pass for a title.
            above = [at for at in range(row) if len(head[at]) >= len(_FIELDS) - 1]
            return list(_FIELDS), min(above, default=row)
    return None


def factor_keys(column: Column) -> list[str]:
    """Cut factors down to the ``Type/Name/Index`` by which ORE matches them."""
    matches = [_FACTOR.fullmatch(label) for label in column.labels()]
    column.refuse(
        np.array([match is None for match in matches], dtype=np.bool_),
        "is not one of ORE's risk factors. Write it as in 'DiscountCurve/EUR/3/1Y'.",
    )
    return [match[1] for match in matches if match]


def read_report(
    grid: Grid,
    options: ReadOptions,
    header: tuple[list[str], int],
    trades: File | Iterable[str] | None,
) -> "tuple[pd.Series[float], csr_array]":
    """Add up the deltas and gammas of the chosen trades, by factor."""
    table = Table(grid, options, *header, lengths=_ROW_LENGTHS, comments=True, row_bytes=_ROW_BYTES)
    keep = _chosen_rows(table[table.require(["tradeid"])], trades)
    first, second, currency, delta, gamma = (
        table[table.require([name])].select(keep)
        for name in ("factor1", "factor2", "currency", "delta", "gamma")
    )
    mark = table.decimal_mark([delta, gamma], witnesses=True)
    currency.refuse(
        np.array(currency.labels()) != currency.strings()[0],
        f"differs from {currency.quoted(0)} in row {currency.rows[0]}, so the amounts cannot be "
        "added. Report all trades in one base currency.",
    )
    crossed = ~second.blank  # a row with a second factor holds a cross gamma
    deltas = parse_numbers(delta.select(~crossed), mark)
    gammas = np.nan_to_num(parse_numbers(gamma, mark, gaps="marked"))  # #N/A: not computed

    codes, factors = pd.factorize(
        pd.Index(factor_keys(first) + factor_keys(second.select(crossed)))
    )
    i, j = codes[: len(first)], codes[: len(first)].copy()
    j[crossed] = codes[len(first) :]
    vector = np.bincount(i[~crossed], weights=deltas, minlength=len(factors))
    return pd.Series(vector, factors, dtype=float), _added(i, j, gammas, len(factors))


def _added(i: IntArray, j: IntArray, gammas: FloatArray, size: int) -> "csr_array":
    """Add each gamma to its place, and to the mirror image of that, in the order of the rows."""
    from scipy.sparse import csr_array

    apart = i != j
    places, at = np.unique(np.r_[i * size + j, (j * size + i)[apart]], return_inverse=True)
    sums = np.bincount(at, np.r_[gammas, gammas[apart]])
    return csr_array((sums, np.divmod(places, size)), shape=(size, size))


def require_factors(covariance: CovarianceFile, factors: pd.Index) -> None:
    """Refuse a covariance that lacks factors, but let triples give them no variance, as in ORE."""
    source = covariance.source
    if covariance.factors is None:
        raise source.error(
            f"an array has no labels to match with ORE's factors. Give a labelled "
            f"{covariance.noun}."
        )
    lacking = factors.difference(covariance.factors, sort=False)
    if len(lacking) and not covariance.is_sparse:
        needed = "row" if covariance.is_loadings else "row and column"
        raise source.error(f"the {covariance.noun} lacks {listing(lacking)}. Add a {needed} each.")
    if len(lacking) == len(factors):
        raise source.error(
            f"none of the factors of the sensitivities, such as {quote(factors[0])}, is in the "
            "covariance. Check that the two files belong together."
        )
    if len(lacking):
        warn(
            f"{len(lacking):,} of the {len(factors):,} risk factors are not in {source}. As in "
            f"ORE they get zero variance, so their risk is left out: {listing(lacking, 3)}."
        )


def _chosen_rows(column: Column, trades: File | Iterable[str] | None) -> Mask:
    ids = column.labels()
    if trades is None:
        return np.ones(len(ids), dtype=np.bool_)
    present = set(ids)
    if isinstance(trades, str) or not isinstance(trades, Iterable):
        portfolio = Source.of(trades)
        wanted = _portfolio_trades(portfolio)
        if present.isdisjoint(wanted):
            raise portfolio.error(
                f"none of its trades is in {column.source}. Check that the files belong together."
            )
        if absent := [trade for trade in wanted if trade not in present]:
            warn(
                f"{len(absent):,} of the {len(wanted):,} trades in {portfolio} have no rows in "
                f"{column.source}, so their risk is left out: {listing(absent, 3)}."
            )
    else:
        wanted = [checks.label("A trade id", trade) for trade in trades]
        if not wanted:
            raise InputError(f"{TRADES} is empty: name a trade, or leave it out to take them all.")
        if absent := [trade for trade in wanted if trade not in present]:
            raise column.source.error(
                f"there is no trade {listing(absent)}. Correct {TRADES}."
                + checks.suggestion(absent[0], present)
            )
    return np.asarray(pd.Index(ids).isin(wanted))


def _portfolio_trades(source: Source) -> list[str]:
    try:
        content = source.read(limits.PORTFOLIO, copies=10)
    except InputError as error:
        raise InputError(f"{error} In Python, trade ids go in a list: trades=['ID'].") from None
    with source.parsing("an ORE portfolio in XML"):
        root = ElementTree.fromstring(content)
    # Only the top level: a composite trade has others inside it.
    ids = [trade.get("id", "").strip() for trade in root.findall("{*}Trade")]
    if not ids or not all(ids):
        raise source.error(
            "this is not a list of <Trade id=...> elements. "
            f"Set {TRADES} to ORE's portfolio.xml, or to trade ids."
        )
    return list(dict.fromkeys(ids))
