"""The flags that describe a book and its market, and reading those from their files."""

import argparse
from typing import TYPE_CHECKING, Any, NamedTuple

import hpvar as hv
from hpvar._base import checks
from hpvar._base.errors import InputError, listing, warn
from hpvar._cli import options
from hpvar._cli.parsing import Call, Group, default, flag, given, number, refuse, whole_number
from hpvar._finance.currencies import checked_code
from hpvar._finance.estimators import ESTIMATORS
from hpvar._finance.factors import Factor, FactorKind
from hpvar._io.source import Source

if TYPE_CHECKING:
    import pandas as pd

_SETTINGS = ("rate", "dividend", "window", "estimator")
HISTORIES = ("prices", "implied_vols", "vols", "fx", "curves", "rates")
FLAGS = ("book", *HISTORIES, *_SETTINGS, "decay", "currency", "currencies", "percent", "par")
BEYOND_XVA = ("vols", "fx", "curves", "currencies", "par")


def add(parser: argparse.ArgumentParser, market: Call, hidden: tuple[str, ...] = ()) -> Group:
    """Add the flags, with the defaults of the call `market`. The `hidden` are only for refusing."""
    group = parser.add_argument_group("a book and its prices")
    flag(group, "--book FILE", str, "a table of positions")
    text = "daily prices, joined on date; NAME=FILE names a file's one asset"
    flag(group, "--prices FILE ...", str, text)
    flag(group, "--rate R", number, "the continuous risk-free rate, as a fraction", market)
    flag(group, "--dividend Q", number, "the continuous yield, as a fraction", market)
    window = default(market, "window") or "all"
    flag(group, "--window N", whole_number, "use the latest N returns", window)
    flag(group, "--estimator", ESTIMATORS, "of the covariance", market)
    flag(group, "--decay D", number, "of --estimator ewma", hv.EWMA)

    further = parser.add_argument_group("volatilities, currencies and rates")
    for usage, text in {
        "--implied-vols FILE ...": "histories that set and move volatilities, as in SPX=vix.csv "
        "or SPX:93d=vix3m.csv",
        "--vols FILE ...": "proxies that only move them; a lone one with no asset's name moves all",
        "--fx FILE ...": "exchange rates: columns of pairs, EURUSD=FILE, or EUR=FILE for columns "
        "of currencies per euro",
        "--curves FILE ...": "zero rates, a column for each tenor, as in USD=zeros.csv",
        "--currency CODE": "that of the results, such as USD",
        "--currencies ASSET=CODE ...": "those of assets, where the book has none",
        "--percent": "the volatilities and rates in files are in percent",
        "--par": "the curves are par yields: bootstrap their zero rates",
    }.items():
        is_hidden = usage.split()[0].removeprefix("--") in hidden
        flag(
            further, usage, str if " " in usage else bool, argparse.SUPPRESS if is_hidden else text
        )
    return group


def check(args: argparse.Namespace) -> None:
    """Refuse flags that do not describe a market. No file is read."""
    if not given(args, "prices", "fx", "curves"):
        raise InputError(
            "--book needs a history of prices: add --prices FILE. For a book of cash and bonds, "
            "--curves FILE or --fx FILE will do."
        )
    for name, value in given(args, "rate", "dividend").items():
        checks.rate(f"--{name}", value)
    if args.currency is not None:
        checked_code("--currency", args.currency)
    if not given(args, "implied_vols", "vols", "curves", "rates"):
        context = "a run without --vols or --rates, and without --implied-vols or --curves"
        refuse(args, ["percent"], context)
    if args.curves is None:
        refuse(args, ["par"], "a run without --curves")
    _given_currencies(args)
    settings(args)


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `Market.from_prices` that no file holds."""
    if args.estimator != "ewma":
        refuse(args, ["decay"], "a run without --estimator ewma")
        return given(args, *_SETTINGS)
    return given(args, *_SETTINGS) | {"estimator": hv.EWMA(**given(args, "decay"))}


class BookAndMarket(NamedTuple):
    """A book, and the histories of its own factors, whatever else the files may hold.

    Attributes
    ----------
    arguments : dict
        The other keyword arguments of `Market.from_prices`.
    vols : DataFrame or None
        Those that the method "historical" takes itself.
    unheld : set of str
        The assets that have prices, but are not in the book.
    trade : Book or None
        The positions whose addition is asked about. The histories cover them too.
    """

    book: hv.Book
    prices: "pd.DataFrame | None"
    arguments: dict[str, Any]
    vols: "pd.DataFrame | None"
    unheld: set[str]
    trade: hv.Book | None

    def market(self) -> hv.Market:
        """Estimate the market."""
        return hv.Market.from_prices(self.prices, **self.arguments)


def read(args: argparse.Namespace) -> BookAndMarket:
    """Read the files that checked flags name."""
    reading, percent = options.reading(args), bool(args.percent)
    held = hv.read_book(args.book, **reading)
    trade = hv.read_book(args.add, **reading) if given(args, "add") else None
    book = held if trade is None else held + trade
    prices, assets = _prices(args, book, trade)
    further: dict[str, Any] = {}
    if args.fx is not None:
        further["fx"] = hv.read_fx(args.fx, **reading)
    stated = set(book._stated_currencies.values())
    if (
        args.command == "xva"
        and len(codes := {*stated, *filter(None, [args.currency and args.currency.upper()])}) > 1
    ):
        raise InputError(f"xva takes one currency, not {listing(sorted(codes))}: split the book.")
    lone = next(iter(stated)) if len(stated) == 1 else None
    if args.curves is not None:
        own = {"currency": args.currency or lone, "percent": percent, "par": args.par}
        further["curves"] = hv.read_curves(args.curves, **own, **reading)
    with Source.of(args.book).blamed():
        currencies = _currencies(args, book, assets)
    stated |= set(further.get("curves", ()))
    if given(args, "currency", "currencies", "fx") or len(stated) > 1:  # else all is in one
        if args.currency is None:
            raise InputError(
                "With several currencies, name that of the results: add --currency USD, or another."
            )
        further |= {"currency": args.currency, "currencies": currencies}

    if not book.underlyings:
        refuse(args, ["implied_vols", "vols"], "a book of cash and bonds")
    if args.implied_vols is not None:
        further["vols"] = _implied_vols(args, book, assets)
    vols = None if args.vols is None else _proxies(args, book, assets)
    if vols is not None and (getattr(args, "method", "") != "historical" or "vols" in further):
        further["vol_proxy"], vols = vols, None
    elif vols is not None and _serves_all(args, vols, assets):
        vols = vols.iloc[:, [0] * len(book.underlyings)].set_axis(book.underlyings, axis="columns")
    unheld = set(assets) - set(book.underlyings)
    return BookAndMarket(held, prices, settings(args) | further, vols, unheld, trade)


def _prices(
    args: argparse.Namespace, book: hv.Book, trade: hv.Book | None
) -> "tuple[pd.DataFrame | None, list[str]]":
    """Return the prices of the assets of a book, which includes any trade, and the names of all."""
    if args.prices is None:
        if book.underlyings:
            raise InputError(f"The book holds {listing(book.underlyings)}: add --prices FILE.")
        return None, []
    prices = hv.read_prices(args.prices, column=args.column, **options.reading(args))
    assets = list(prices.columns)
    if not book.underlyings:  # they can only give the dates
        return None if given(args, "fx", "curves") else prices, assets
    # A market of bare names reports an unknown ticker with all the others to suggest from.
    names = hv.Market(dict.fromkeys(assets, 1.0), vol=0.0)
    if trade is not None:
        with Source.of(args.add).blamed():
            names._require(trade.underlyings)
    with Source.of(args.book).blamed():
        names._require(book.underlyings)
    return prices[list(book.underlyings)], assets


def _given_currencies(args: argparse.Namespace) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in args.currencies or ():
        asset, _, code = text.rpartition("=")
        if not asset or asset in found:
            raise InputError(
                f"--currencies cannot take {text!r}: give each asset once, as DAX=EUR."
            )
        found[asset] = checked_code(f"The currency of {asset!r} in --currencies", code)
    return found


def _currencies(args: argparse.Namespace, book: hv.Book, assets: list[str]) -> dict[str, str]:
    """Return the currency of each of a book's assets that the flag or the book gives one."""
    found = {asset: (code, "--currencies") for asset, code in _given_currencies(args).items()}
    for asset in found:
        _require_asset("--currencies", asset, assets)
    instruments = [instrument for _, instrument in book]
    for place, code in book._stated_currencies.items():
        where = f"position {book.ids[place]!r}"
        for asset in instruments[place]._assets:
            if (first := found.setdefault(asset, (code, where)))[0] != code:
                raise InputError(
                    f"{where} has {asset!r} in {code}, but {first[1]} has it in {first[0]}. An "
                    "asset in two currencies is a quanto, which hpvar cannot value: correct one."
                )
    return {asset: found[asset][0] for asset in book.underlyings if asset in found}


def _require_asset(option: str, name: str, assets: "list[str] | tuple[str, ...]") -> None:
    if name not in assets:
        raise InputError(
            f"{option} names {name!r}, but the assets are {listing(assets) or 'none'}: correct "
            f"the name.{checks.suggestion(name, assets)}"
        )


def _names(files: list[str]) -> list[str]:
    from hpvar._io.prices import split_name

    return [name for name, _ in map(split_name, files) if name]


def _implied_vols(args: argparse.Namespace, book: hv.Book, assets: list[str]) -> "pd.DataFrame":
    from hpvar._io.levels import split_tenor

    for name in _names(args.implied_vols):
        _require_asset("--implied-vols", split_tenor(name)[0], assets)
    vols = hv.read_vols(args.implied_vols, percent=bool(args.percent), **options.reading(args))
    owners = [label if isinstance(label, str) else label[0] for label in vols.columns]
    if not any(held := [asset in book.underlyings for asset in owners]):
        raise InputError(
            f"--implied-vols has {listing(dict.fromkeys(owners))}, and the book's assets are "
            f"{listing(book.underlyings)}: name each series after its asset, as in "
            f"{book.underlyings[0]}=FILE."
        )
    if unknown := [asset for asset in dict.fromkeys(owners) if asset not in assets]:
        warn(f"--implied-vols has {listing(unknown)}, with no price: check the names.")
    return vols.loc[:, held]


def _proxies(args: argparse.Namespace, book: hv.Book, assets: list[str]) -> "pd.DataFrame":
    from hpvar._io.levels import read_levels

    # Only differences have a unit.
    factor = Factor(FactorKind.VOL) if getattr(args, "vol_moves", "") == "absolute" else None
    percent = bool(args.percent and factor)
    vols = read_levels(args.vols, factor, percent=percent, **options.reading(args))
    if vols.shape[1] == 1 and not _serves_all(args, vols, assets):
        _require_asset("--vols", vols.columns[0], book.underlyings)
    return vols


def _serves_all(args: argparse.Namespace, vols: "pd.DataFrame", assets: list[str]) -> bool:
    return vols.shape[1] == 1 and not _names(args.vols) and vols.columns[0] not in assets
