"""Which column of an option chain holds what."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from hpvar._base.errors import listing
from hpvar._io.table import Table, key

# The position of the column for each term.
TermColumns: TypeAlias = dict[str, int]

STRIKE = ("strike", "strikeprice", "exerciseprice", "strikes", "k")
VALUES = ("bid", "ask", "price", "vol")

# The headings of each term. Where a table has several, the first counts.
_SHARED = {
    "strike": STRIKE,
    "expiry": ("expiry", "expiration", "expirationdate", "expirydate", "expiredate", "maturity"),
    "years": ("years", "t"),
    "days": ("days", "daystoexpiry", "dte"),
    "date": ("date", "quotedate", "spotdate", "snapshotutc", "asof", "tradedate", "timestamp"),
    "underlying": ("underlying", "underlyingsymbol", "ticker"),
    "root": ("root",),
    "spot": ("spot", "spotprice", "s", "underlyingprice", "underlyinglast"),
    "forward": ("forward", "forwardprice", "fwd"),
    "exercise": ("exercise", "exercisestyle", "style"),
    "exchange": ("exchange",),
}
_TYPE = ("type", "optiontype", "callput", "putcall", "cp", "cpflag", "right", "kind")
_PER_SIDE = {
    "bid": ("bid", "bidprice", "bestbid"),
    "ask": ("ask", "askprice", "bestask", "offer", "bestoffer"),
    "price": (
        *("mid", "midprice", "mark", "markprice", "price", "premium", "settle", "settlement"),
        *("close", "last", "lastprice", "lastsale", "ltp"),
    ),
    "vol": ("iv", "impliedvolatility", "impliedvol", "markiv", "volatility", "vol", "sigma"),
    "symbol": ("contractsymbol", "optionsymbol", "instrument", "instrumentname", "symbol"),
}
_PREFIXES = {"call": ("call", "calls", "c", "ce"), "put": ("put", "puts", "p", "pe")}


def find_columns(table: Table) -> dict[str, TermColumns]:
    """Find the columns of the calls and of the puts, or under ``""`` those of a long table."""
    shared = _find(table, _SHARED)
    if table.find(_TYPE) is not None:
        sides = {"": _find(table, {"type": _TYPE, **_PER_SIDE})}
    else:
        sides = _named(table) or _mirrored(table, shared["strike"]) or {"": _find(table, _PER_SIDE)}
    for kind, found in sides.items():
        if ("bid" in found) != ("ask" in found):
            found.pop("bid" if "bid" in found else "ask")
        if not _has_values(found):
            raise table.source.error(
                f"there are no prices among {listing(table.names, 10)}. "
                "Add the columns 'bid' and 'ask', or 'price', or 'vol'."
            )
        if not kind and "type" not in found and "symbol" not in found and "vol" not in found:
            raise table.source.error(
                "nothing tells calls from puts. Add a column 'type', or head the prices as in "
                "'call bid' and 'put bid'."
            )
    return {kind: shared | found for kind, found in sides.items()}


def _has_values(found: TermColumns) -> bool:
    return not found.keys().isdisjoint(VALUES)


def _find(
    table: Table, terms: Mapping[str, Sequence[str]], skip: Iterable[int] = ()
) -> TermColumns:
    skip = set(skip)
    found = {term: table.find(keys, skip=skip) for term, keys in terms.items()}
    return {term: at for term, at in found.items() if at is not None}


def _named(table: Table) -> dict[str, TermColumns]:
    """Find headings such as ``call bid``, ``bid put``, or just ``call`` for a price."""
    if _is_mirrored(table):
        return {}
    sides = {}
    for kind, prefixes in _PREFIXES.items():
        terms = {
            term: [both for name in keys for p in prefixes for both in (p + name, name + p)]
            for term, keys in _PER_SIDE.items()
        }
        terms["price"] += prefixes[:2]
        if _has_values(found := _find(table, terms)):
            sides[kind] = found
    return sides


def _is_mirrored(table: Table) -> bool:
    """Tell whether a heading of prices stands twice: once for calls, and once for puts."""
    keys = [key(name).removesuffix("1") for name in table.names]
    return any(keys.count(name) == 2 for term in VALUES for name in _PER_SIDE[term])


def _mirrored(table: Table, strike: int) -> dict[str, TermColumns]:
    """Find the same headings on both sides of the strike. The calls are on the left."""
    if not _is_mirrored(table):
        return {}
    # pandas reads a second "Bid" as "Bid.1".
    terms = {term: [*keys, *(name + "1" for name in keys)] for term, keys in _PER_SIDE.items()}
    terms["symbol"] += ["calls", "puts"]
    left = _find(table, terms, skip=range(strike, len(table.names)))
    right = _find(table, terms, skip=range(strike))
    first = next((name for name in map(key, table.names) if name in ("calls", "puts")), "calls")
    return {"call": left, "put": right} if first == "calls" else {"call": right, "put": left}
