"""The flags that describe a loss, and reading it from its files."""

import argparse
import os
from pathlib import Path

import hpvar as hv
from hpvar import _checks
from hpvar._cli import options
from hpvar._cli.parsing import Once, default, given, number, refuse, whole_number
from hpvar._errors import InputError
from hpvar._io.source import Source
from hpvar._losses.book import DEFAULT_HORIZON_DAYS, DRIFTS, VALUATIONS

_MARKET = ("rate", "dividend", "window")
_MODEL = ("horizon_days", "valuation", "drift")
_ONLY_FOR_BOOKS = ("book", "prices", *_MARKET, *_MODEL, "day_first", "month_first", "column")
_ONLY_FOR_SENSITIVITIES = ("covariance", "trades")


def add_book(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a book and its market."""
    group = parser.add_argument_group("a book and its prices")
    group.add_argument("--book", action=Once, metavar="FILE", help="a table of positions")
    group.add_argument(
        "--prices",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="daily prices, joined on date; NAME=FILE names a file's one asset",
    )
    group.add_argument(
        "--valuation", choices=VALUATIONS, help="how to value the book at the horizon (required)"
    )
    for name, metavar, meaning in (("rate", "R", "risk-free rate"), ("dividend", "Q", "yield")):
        usual = default(hv.Market.from_prices, name)
        text = f"the continuous {meaning}, as a fraction (default: {usual:g})"
        group.add_argument(f"--{name}", type=number, metavar=metavar, help=text)
    group.add_argument(
        "--window", type=whole_number, metavar="N", help="use the latest N returns (default: all)"
    )
    group.add_argument(
        "--horizon-days",
        type=number,
        metavar="DAYS",
        help=f"in trading days (default: {DEFAULT_HORIZON_DAYS})",
    )
    group.add_argument(
        "--drift",
        choices=DRIFTS,
        help=f"the mean of log returns (default: {default(hv.BookLoss, 'drift')})",
    )


def add_sensitivities(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ready-made sensitivities."""
    group = parser.add_argument_group("sensitivities and their covariance")
    group.add_argument(
        "--sensitivities", action=Once, metavar="FILE", help="deltas and gammas, or ORE's report"
    )
    group.add_argument(
        "--covariance", action=Once, metavar="FILE", help="of the factors, over the horizon"
    )
    group.add_argument(
        "--trades",
        nargs="+",
        action="extend",
        metavar="ID",
        help="the trades to take from ORE's report, or its portfolio.xml (default: all)",
    )


def check(args: argparse.Namespace) -> None:
    """Refuse flags that do not describe one loss. No file is read."""
    if args.sensitivities is not None:
        refuse(args, _ONLY_FOR_BOOKS, "--sensitivities")
        if args.covariance is None:
            raise InputError("--sensitivities needs their covariance: add --covariance FILE.")
        return
    if args.book is None:
        raise InputError(
            "There is nothing to measure: give --book FILE with --prices FILE, "
            "or --sensitivities FILE with --covariance FILE."
        )
    refuse(args, _ONLY_FOR_SENSITIVITIES, "--book")
    if args.prices is None:
        raise InputError("--book needs a history of prices: add --prices FILE.")
    if args.valuation is None:
        flags = " or ".join(f"--valuation {name}" for name in VALUATIONS)
        raise InputError(f"--book needs a way to value it at the horizon: add {flags}.")
    for name, value in given(args, "rate", "dividend").items():
        _checks.rate(f"--{name}", value)
    if args.horizon_days is not None:
        _checks.positive("--horizon-days", args.horizon_days)


def files(args: argparse.Namespace) -> list[tuple[str, Path]]:
    """Return the role and the path of each file that `read` opens."""
    named = given(args, "book", "sensitivities", "covariance")
    if portfolio := _portfolio(args):
        named["trades"] = portfolio
    found = [(role, Source.of(file).path) for role, file in named.items()]
    if args.prices:
        from hpvar._io.prices import _split_name

        for name, source in map(_split_name, args.prices):
            found.append((f"prices of {name}" if name else "prices", source.path))
    return found


def read(args: argparse.Namespace) -> hv.BookLoss | hv.DeltaGamma:
    """Read the loss that checked flags describe."""
    reading = options.reading(args)
    if args.sensitivities is not None:
        trades = _portfolio(args) or args.trades
        return hv.read_delta_gamma(
            args.sensitivities, args.covariance, trades=trades, repair=args.repair, **reading
        )
    book = hv.read_book(args.book, **reading)
    prices = hv.read_prices(args.prices, column=args.column, **reading)
    try:
        # A market of bare names reports an unknown ticker with all the others to suggest from.
        # The real one is then estimated from the book's columns, whatever the rest may hold.
        hv.Market(dict.fromkeys(prices.columns, 1.0), vol=0.0)._require(book.underlyings)
    except InputError as error:
        raise Source.of(args.book).error(str(error)) from None
    market = hv.Market.from_prices(prices[list(book.underlyings)], **given(args, *_MARKET))
    try:
        return hv.BookLoss(book, market, repair=args.repair, **given(args, *_MODEL))
    except InputError as error:
        raise Source.of(args.book).error(str(error)) from None


def _portfolio(args: argparse.Namespace) -> str | None:
    """Return the file that --trades names, unless it lists ids."""
    match args.trades:
        case [str(name)] if name.lower().endswith(".xml") or os.path.isfile(name):  # noqa: PTH113
            return name
    return None
