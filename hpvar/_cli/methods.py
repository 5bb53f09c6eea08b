"""The flags that choose a method, and its settings."""

import argparse
from dataclasses import replace
from typing import Any, cast

import hpvar as hv
from hpvar._cli import options
from hpvar._cli.markets import BookAndMarket
from hpvar._cli.parsing import Call, Group, default, flag, given, number, refuse, whole_number
from hpvar._finance.factors import RATE
from hpvar._risk.methods import METHODS
from hpvar._risk.methods.analytic.method import Analytic
from hpvar._risk.methods.base import Method
from hpvar._risk.methods.historical import QUANTILES, VOL_MOVES
from hpvar._risk.tail import DEFAULT_TRIALS

_FLAGS = {
    "historical": ("non_overlapping", "rescale", "quantile"),
    "importance": ("strata",),
    "splitting": ("particles", "thresholds"),
}
_BY_RATIOS = "leave it out to move them by ratios, or give their levels to --implied-vols"


def add(
    parser: argparse.ArgumentParser, group: Group, call: Call, *, stressed: bool = False
) -> None:
    """Add the flags, with the defaults of a Python call, and perhaps those of a `stressed` VaR."""
    flag(group, "--method NAME", METHODS, "%(choices)s", call)
    parser.set_defaults(method=default(call, "method"))
    sized = f"{DEFAULT_TRIALS}, or fewer for a book that is costly to value"
    usual = default(call, "trials") or sized
    flag(group, "--trials N", whole_number, "as in 1000000 or 1e6", usual)
    flag(group, "--seed S", whole_number, "of the simulation", call)

    past = parser.add_argument_group("with --method historical")
    flag(past, "--non-overlapping", bool, "let no two scenarios share a day")
    text = "rescale returns by EWMA volatility, with a decay such as 0.94"
    flag(past, "--rescale DECAY", number, text)
    flag(past, "--quantile RULE", QUANTILES, "as in numpy.quantile: %(choices)s", hv.Historical)
    flag(past, "--vol-moves", VOL_MOVES, "how volatilities follow --vols", hv.Historical)
    flag(past, "--rates FILE", str, "a history of the interest rate")
    if stressed:
        flag(past, "--start DATE", str, "the first past move to apply to today's market")
        flag(past, "--end DATE", str, "the last, as in 2008-12-31")
        flag(past, "--worst", bool, "take the --window returns, or 252, with the highest VaR")

    deep = parser.add_argument_group("with --method importance or splitting")
    text = "for importance: of the quadratic; 1 for none"
    flag(deep, "--strata N", whole_number, text, hv.Importance)
    usual = "as many as --trials valuations allow"
    flag(deep, "--particles N", whole_number, "for splitting", usual)
    text = "for splitting: the losses to climb through, ascending"
    flag(deep, "--thresholds LOSS ...", number, text, "adaptive")


def check(args: argparse.Namespace) -> None:
    """Refuse flags that do not suit the method. No file is read."""
    context = f"--method {args.method}"
    for name, flags in _FLAGS.items():
        refuse(args, () if name == args.method else flags, context)
    if args.method != "historical":
        refuse(args, _period(args), context)
        refuse(args, ["vol_moves"] * (args.vol_moves == "absolute"), context, _BY_RATIOS)
        refuse(args, ["rates"], context, "give that history to --curves, as in USD=FILE")
        if isinstance(read(args), Analytic) and not given(args, "attribution"):
            refuse(args, ["trials"], f"{context}, which simulates nothing")
    else:
        refuse(args, ["trials"], f"{context}, which takes its scenarios from the prices")
        hv.Historical(**_settings(args))  # refuses a bad decay or date
    if args.vols is None:
        refuse(args, ["vol_moves"], "a run without --vols")
    if args.implied_vols is not None and args.vol_moves == "absolute":
        refuse(args, ["vol_moves"], "a run with --implied-vols, which move by ratios")
    if args.curves is not None:
        refuse(args, ["rates"], "a run with --curves")


def _period(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that choose past moves. A backtest's dates are its own."""
    return given(args, "start", "end", "worst") if "worst" in args else {}


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    settings = given(args, "rescale", "vol_moves", "quantile") | _period(args)
    return settings | (given(args, "window") if "worst" in settings else {})


def read(args: argparse.Namespace, inputs: BookAndMarket | None = None) -> Method:
    """Return the method that checked flags describe."""
    if args.method != "historical":
        usual: Any = METHODS[args.method]  # a dataclass, though `Method` is not
        return cast(Method, replace(usual, **given(args, *_FLAGS.get(args.method, ()))))
    settings = _settings(args)
    settings["vols"] = inputs.vols if inputs else None
    if args.rates is not None:
        from hpvar._io.levels import read_levels

        reading = {"percent": bool(args.percent), **options.reading(args)}
        settings["rates"] = read_levels([args.rates], RATE, **reading)
    return hv.Historical(overlapping=not args.non_overlapping, **settings)
