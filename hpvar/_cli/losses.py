"""The flags that describe a loss, and reading it from its files."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hpvar as hv
from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._cli import options
from hpvar._cli.parsing import Call, Group, default, flag, given, number, refuse, whole_number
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


def add_market(parser: argparse.ArgumentParser, market: Call) -> Group:
    """Add the flags of a book and its market, with the defaults of the call `market`."""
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
    return group


def add_book(parser: argparse.ArgumentParser, market: Call, loss: Call) -> None:
    """Add those, and the flags that make a loss of the book, with the defaults of `loss`."""
    group = add_market(parser, market)
    flag(group, "--valuation", VALUATIONS, "how to value the book at the horizon", loss)
    text = "inner paths for each scenario, a power of two from 64"
    flag(group, "--inner N", whole_number, text, "about 2 sqrt(trials)")
    text = "for smart: the most calls to each position's pricer"
    flag(group, "--budget N", whole_number, text, "24 for each factor")
    text = "for smart: how to place scouts and interpolate"
    flag(group, "--strategy", STRATEGIES, text, hv.Smart)
    flag(group, "--horizon-days DAYS", number, "in trading days", loss)
    flag(group, "--drift", DRIFTS, "the mean of log returns", loss)


def add_distribution(group: Group) -> None:
    """Add the flags of the distribution of the factors."""
    flag(group, "--distribution", DISTRIBUTIONS, "of the factors", hv.BookLoss)
    flag(group, "--dof N", number, "the degrees of freedom of student-t", hv.StudentT)


def add_sensitivities(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ready-made sensitivities."""
    group = parser.add_argument_group("sensitivities and their covariance")
    flag(group, "--sensitivities FILE", str, "deltas and gammas, or ORE's report")
    flag(group, "--covariance FILE", str, "of the factors, over the horizon")
    text = "the trades to take from ORE's report, or its portfolio.xml"
    flag(group, "--trades ID ...", str, text, "all")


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
