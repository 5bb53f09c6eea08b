"""The flags that choose a method, and its settings."""

import argparse
from dataclasses import replace
from typing import Any, cast

import hpvar as hv
from hpvar._cli import options
from hpvar._cli.parsing import Call, Group, default, flag, given, number, refuse, whole_number
from hpvar._risk.methods import METHODS
from hpvar._risk.methods.analytic.method import Analytic
from hpvar._risk.methods.base import Method
from hpvar._risk.methods.historical import VOL_MOVES
from hpvar._risk.tail import DEFAULT_TRIALS

_FLAGS = {
    "historical": ("non_overlapping", "rescale", "vols", "vol_moves", "rates", "percent"),
    "importance": ("strata",),
    "splitting": ("particles", "thresholds"),
}


def add(parser: argparse.ArgumentParser, group: Group, call: Call) -> None:
    """Add the flags, with the defaults of a Python call."""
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
    text = "histories of volatility, named after their assets, as in SPX=vix.csv"
    flag(past, "--vols FILE ...", str, text)
    flag(past, "--vol-moves", VOL_MOVES, "how volatilities follow them", hv.Historical)
    flag(past, "--rates FILE", str, "a history of the interest rate")
    flag(past, "--percent", bool, "those histories are in percent")

    deep = parser.add_argument_group("with --method importance or splitting")
    text = "for importance: of the quadratic; 1 for none"
    flag(deep, "--strata N", whole_number, text, hv.Importance)
    usual = "as many as --trials valuations allow"
    flag(deep, "--particles N", whole_number, "for splitting", usual)
    text = "for splitting: the losses to climb through, ascending"
    flag(deep, "--thresholds LOSS ...", number, text, "adaptive")


def check(args: argparse.Namespace) -> None:
    """Refuse flags that do not suit the method. No file is read."""
    for name, flags in _FLAGS.items():
        refuse(args, () if name == args.method else flags, f"--method {args.method}")
    if args.method != "historical":
        if isinstance(read(args), Analytic) and not given(args, "attribution"):
            refuse(args, ["trials"], f"--method {args.method}, which simulates nothing")
        return
    refuse(args, ["trials"], "--method historical, which takes its scenarios from the prices")
    if args.vols is None:
        refuse(args, ["vol_moves"], "a run without --vols")
    if args.vols is None and args.rates is None:
        refuse(args, ["percent"], "a run without --vols or --rates")
    hv.Historical(rescale=args.rescale)  # refuses a bad decay


def read(args: argparse.Namespace) -> Method:
    """Return the method that checked flags describe."""
    if args.method != "historical":
        usual: Any = METHODS[args.method]  # a dataclass, though `Method` is not
        return cast(Method, replace(usual, **given(args, *_FLAGS.get(args.method, ()))))
    settings = given(args, "rescale", "vol_moves", "percent")
    for name, files in given(args, "vols", "rates").items():
        settings[name] = hv.read_prices(files, **options.reading(args))
    return hv.Historical(overlapping=not args.non_overlapping, **settings)
