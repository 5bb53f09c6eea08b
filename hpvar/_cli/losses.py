"""The flags that describe a loss, and reading it from its files."""

import argparse
import os
from pathlib import Path
from typing import Any

import hpvar as hv
from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._cli import markets, options
from hpvar._cli.parsing import Call, Group, flag, given, number, refuse, whole_number
from hpvar._io.source import Source
from hpvar._risk.losses.book import DRIFTS
from hpvar._risk.losses.delta_gamma import REDUCTIONS
from hpvar._risk.losses.distributions import DISTRIBUTIONS
from hpvar._risk.valuations.registry import VALUATIONS
from hpvar._risk.valuations.smart.settings import STRATEGIES

_MODEL = ("horizon_days", "valuation", "drift")
_ONLY_FOR_BOOKS = (
    *(*markets.FLAGS, *_MODEL),
    *("inner", "budget", "strategy", "day_first", "month_first", "column"),
)
_FACTOR_MODEL = ("loadings", "specific", "factor_covariance")
_ONLY_FOR_SENSITIVITIES = ("covariance", *_FACTOR_MODEL, "trades")


def add_book(parser: argparse.ArgumentParser, market: Call, loss: Call) -> None:
    """Add the flags of a book, its market and its loss, with the defaults of those calls."""
    group = markets.add(parser, market)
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
    text = "in place of --covariance: a row for each factor, a column for each common factor"
    flag(group, "--loadings FILE", str, text)
    flag(group, "--specific FILE", str, "with --loadings: each factor's own variance", "zero")
    text = "with --loadings: that of the common factors"
    flag(group, "--factor-covariance FILE", str, text, "the identity")
    text = "the trades to take from ORE's report, or its portfolio.xml"
    flag(group, "--trades ID ...", str, text, "all")
    text = "krylov is quicker for many factors, and adds a small error to those shown"
    flag(group, "--reduction", REDUCTIONS, text, hv.DeltaGamma)


def check(args: argparse.Namespace) -> None:
    """Refuse flags that do not describe one loss. No file is read."""
    if args.sensitivities is not None:
        refuse(args, _ONLY_FOR_BOOKS, "--sensitivities")
        if args.covariance is not None:
            refuse(args, _FACTOR_MODEL, "a run with --covariance", "leave one out")
        elif args.loadings is None:
            raise InputError(
                "--sensitivities needs their covariance: add --covariance FILE, or a factor "
                "model's --loadings FILE."
            )
        _distribution(args)
        return
    if args.book is None:
        raise InputError(
            "There is nothing to measure: give --book FILE with --prices FILE, "
            "or --sensitivities FILE with --covariance FILE."
        )
    refuse(args, _ONLY_FOR_SENSITIVITIES, "--book")
    check_book(args)


def check_book(args: argparse.Namespace) -> None:
    """Refuse flags that do not describe a book's loss. No file is read."""
    markets.check(args)
    if args.horizon_days is not None:
        checks.positive("--horizon-days", args.horizon_days)
    model_settings(args)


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
    """Return the role, with any options, and the path of each file that the command opens."""
    named = given(args, "book", "add", "sensitivities", "covariance", *_FACTOR_MODEL, "shocks")
    if portfolio := _portfolio(args):
        named["trades"] = portfolio
    found = [(role.replace("_", " "), Source.of(file)) for role, file in named.items()]
    for option, names in given(args, *markets.HISTORIES).items():
        from hpvar._io.prices import split_name

        role = option.replace("_", " ")
        for name, source in map(split_name, [names] if isinstance(names, str) else names):
            found.append((f"{role} of {name}" if name else role, source))
    return [(", ".join([role, *source.suffixes]), source.path) for role, source in found]


def read(
    args: argparse.Namespace, inputs: markets.BookAndMarket | None
) -> hv.BookLoss | hv.DeltaGamma:
    """Return the loss of a book, or else read that of the sensitivities."""
    if inputs is None:
        settings = {"repair": args.repair, **_distribution(args), **options.reading(args)}
        settings |= given(args, "reduction", *_FACTOR_MODEL)
        trades = _portfolio(args) or args.trades
        return hv.read_delta_gamma(args.sensitivities, args.covariance, trades=trades, **settings)
    market = inputs.market()
    with Source.of(args.book).blamed():
        settings = model_settings(args) | given(args, "reduction")
        return hv.BookLoss(inputs.book, market, repair=args.repair, **settings)


def _portfolio(args: argparse.Namespace) -> str | None:
    """Return the file that --trades names, unless it lists ids."""
    match getattr(args, "trades", None):
        case [str(name)] if name.lower().endswith(".xml") or os.path.isfile(name):  # noqa: PTH113
            return name
    return None
