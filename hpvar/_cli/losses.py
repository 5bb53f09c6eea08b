"""The flags that describe a loss, and reading it from its files."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hpvar as hv
from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._cli import options
from hpvar._cli.parsing import SEVERAL, Call, Once, default, given, number, refuse, whole_number
from hpvar._finance.estimators import ESTIMATORS
from hpvar._io.source import Source
from hpvar._risk.losses.book import DRIFTS
from hpvar._risk.losses.distributions import DISTRIBUTIONS
from hpvar._risk.valuations.registry import VALUATIONS
from hpvar._risk.valuations.smart.settings import STRATEGIES

if TYPE_CHECKING:
    import pandas as pd

_MARKET = ("rate", "dividend", "window", "estimator")
_MODEL = ("horizon_days", "valuation", "drift")
_ONLY_FOR_BOOKS = (
    *("book", "prices", *_MARKET, *_MODEL),
    *("decay", "inner", "budget", "strategy", "day_first", "month_first", "column"),
)
_ONLY_FOR_SENSITIVITIES = ("covariance", "trades")


def add_market(parser: argparse.ArgumentParser, market: Call) -> argparse._ArgumentGroup:
    """Add the flags of a book and its market, with the defaults of the call `market`."""
    group = parser.add_argument_group("a book and its prices")
    group.add_argument("--book", action=Once, metavar="FILE", help="a table of positions")
    text = "daily prices, joined on date; NAME=FILE names a file's one asset"
    group.add_argument("--prices", metavar="FILE", help=text, **SEVERAL)
    for name, metavar, meaning in (("rate", "R", "risk-free rate"), ("dividend", "Q", "yield")):
        value = default(market, name)
        text = f"the continuous {meaning}, as a fraction (default: {value:g})"
        group.add_argument(f"--{name}", type=number, metavar=metavar, help=text)
    text = f"use the latest N returns (default: {default(market, 'window') or 'all'})"
    group.add_argument("--window", type=whole_number, metavar="N", help=text)
    text = f"of the covariance (default: {default(market, 'estimator')})"
    group.add_argument("--estimator", choices=ESTIMATORS, help=text)
    text = f"of --estimator ewma (default: {hv.EWMA.decay})"
    group.add_argument("--decay", type=number, metavar="D", help=text)
    return group


def add_book(parser: argparse.ArgumentParser, market: Call, loss: Call) -> None:
    """Add those, and the flags that make a loss of the book, with the defaults of `loss`."""
    group = add_market(parser, market)
    text = f"how to value the book at the horizon (default: {default(loss, 'valuation')})"
    group.add_argument("--valuation", choices=VALUATIONS, help=text)
    text = "inner paths for each scenario, a power of two from 64 (default: about 2 sqrt(trials))"
    group.add_argument("--inner", type=whole_number, metavar="N", help=text)
    text = "for smart: the most calls to each position's pricer (default: 24 for each factor)"
    group.add_argument("--budget", type=whole_number, metavar="N", help=text)
    text = f"for smart: how to place scouts and interpolate (default: {hv.Smart.strategy})"
    group.add_argument("--strategy", choices=STRATEGIES, help=text)
    text = f"in trading days (default: {default(loss, 'horizon_days')})"
    group.add_argument("--horizon-days", type=number, metavar="DAYS", help=text)
    text = f"the mean of log returns (default: {default(loss, 'drift')})"
    group.add_argument("--drift", choices=DRIFTS, help=text)


def add_distribution(group: argparse._ArgumentGroup) -> None:
    """Add the flags of the distribution of the factors."""
    text = f"of the factors (default: {default(hv.BookLoss, 'distribution')})"
    group.add_argument("--distribution", choices=DISTRIBUTIONS, help=text)
    text = f"the degrees of freedom of student-t (default: {hv.StudentT.dof:g})"
    group.add_argument("--dof", type=number, metavar="N", help=text)


def add_sensitivities(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ready-made sensitivities."""
    group = parser.add_argument_group("sensitivities and their covariance")
    text = "deltas and gammas, or ORE's report"
    group.add_argument("--sensitivities", action=Once, metavar="FILE", help=text)
    text = "of the factors, over the horizon"
    group.add_argument("--covariance", action=Once, metavar="FILE", help=text)
    text = "the trades to take from ORE's report, or its portfolio.xml (default: all)"
    group.add_argument("--trades", metavar="ID", help=text, **SEVERAL)


def check(args: argparse.Namespace) -> None:
    """Refuse flags that do not describe one loss. No file is read."""
    if args.sensitivities is not None:
        refuse(args, _ONLY_FOR_BOOKS, "--sensitivities")
        if args.covariance is None:
            raise InputError("--sensitivities needs their covariance: add --covariance FILE.")
        _distribution(args)
        return
    if args.book is None:
        raise InputError(
            "There is nothing to measure: give --book FILE with --prices FILE, "
            "or --sensitivities FILE with --covariance FILE."
        )
    refuse(args, _ONLY_FOR_SENSITIVITIES, "--book")
    check_book(args)


def check_market(args: argparse.Namespace) -> None:
    """Refuse flags that do not describe a market. No file is read."""
    if args.prices is None:
        raise InputError("--book needs a history of prices: add --prices FILE.")
    for name, value in given(args, "rate", "dividend").items():
        checks.rate(f"--{name}", value)
    market_settings(args)


def check_book(args: argparse.Namespace) -> None:
    """Refuse flags that do not describe a book's loss. No file is read."""
    check_market(args)
    if args.horizon_days is not None:
        checks.positive("--horizon-days", args.horizon_days)
    model_settings(args)


def market_settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `Market.from_prices`."""
    if args.estimator != "ewma":
        refuse(args, ["decay"], "a run without --estimator ewma")
        return given(args, *_MARKET)
    return given(args, *_MARKET) | {"estimator": hv.EWMA(**given(args, "decay"))}


def model_settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `BookLoss`."""
    settings = given(args, *_MODEL) | _distribution(args)
    if args.valuation in ("delta-gamma", "smart"):
        refuse(args, ["inner"], f"--valuation {args.valuation}")
    if args.valuation == "smart":
        return settings | {"valuation": hv.Smart(**given(args, "budget", "strategy"))}
    refuse(args, ["budget", "strategy"], "a run without --valuation smart")
    if args.inner is None:
        return settings
    kind = hv.Nested if args.valuation == "nested" else hv.Full
    return settings | {"valuation": kind(args.inner)}


def _distribution(args: argparse.Namespace) -> dict[str, Any]:
    if args.distribution != "student-t":
        refuse(args, ["dof"], "a run without --distribution student-t")
        return {}
    return {"distribution": hv.StudentT(**given(args, "dof"))}


def files(args: argparse.Namespace) -> list[tuple[str, Path]]:
    """Return the role and the path of each file that the command opens."""
    named = given(args, "book", "sensitivities", "covariance")
    if portfolio := _portfolio(args):
        named["trades"] = portfolio
    found = [(role, Source.of(file).path) for role, file in named.items()]
    for role, names in given(args, "prices", "vols", "rates").items():
        from hpvar._io.prices import split_name

        for name, source in map(split_name, [names] if isinstance(names, str) else names):
            found.append((f"{role} of {name}" if name else role, source.path))
    return found


def read(args: argparse.Namespace) -> hv.BookLoss | hv.DeltaGamma:
    """Read the loss that checked flags describe."""
    if args.sensitivities is not None:
        settings = {"repair": args.repair, **_distribution(args), **options.reading(args)}
        trades = _portfolio(args) or args.trades
        return hv.read_delta_gamma(args.sensitivities, args.covariance, trades=trades, **settings)
    book, prices = read_book(args)
    market = hv.Market.from_prices(prices, **market_settings(args))
    with Source.of(args.book).blamed():
        return hv.BookLoss(book, market, repair=args.repair, **model_settings(args))


def read_book(args: argparse.Namespace) -> tuple[hv.Book, "pd.DataFrame"]:
    """Read a book, and the prices of its own assets, whatever the other columns may hold."""
    reading = options.reading(args)
    book = hv.read_book(args.book, **reading)
    prices = hv.read_prices(args.prices, column=args.column, **reading)
    with Source.of(args.book).blamed():
        # A market of bare names reports an unknown ticker with all the others to suggest from.
        hv.Market(dict.fromkeys(prices.columns, 1.0), vol=0.0)._require(book.underlyings)
    return book, prices[list(book.underlyings)]


def _portfolio(args: argparse.Namespace) -> str | None:
    """Return the file that --trades names, unless it lists ids."""
    match getattr(args, "trades", None):
        case [str(name)] if name.lower().endswith(".xml") or os.path.isfile(name):  # noqa: PTH113
            return name
    return None
