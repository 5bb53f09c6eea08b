"""The flags that choose a method, and its settings."""

import argparse
from dataclasses import replace
from typing import Any, cast

import hpvar as hv
from hpvar._cli import options
from hpvar._cli.parsing import (
    SEVERAL,
    SWITCH,
    Call,
    Once,
    default,
    given,
    number,
    refuse,
    whole_number,
)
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


def add(parser: argparse.ArgumentParser, group: argparse._ArgumentGroup, call: Call) -> None:
    """Add the flags, with the defaults of a Python call."""
    group.add_argument(
        "--method",
        choices=list(METHODS),
        default=default(call, "method"),
        metavar="NAME",
        help="%(choices)s (default: %(default)s)",
    )
    usual = f"{DEFAULT_TRIALS}, or fewer for a book that is costly to value"
    text = f"as in 1000000 or 1e6 (default: {default(call, 'trials') or usual})"
    group.add_argument("--trials", type=whole_number, metavar="N", help=text)
    text = f"of the simulation (default: {default(call, 'seed')})"
    group.add_argument("--seed", type=whole_number, metavar="S", help=text)

    past = parser.add_argument_group("with --method historical")
    past.add_argument("--non-overlapping", **SWITCH, help="let no two scenarios share a day")
    text = "rescale returns by EWMA volatility, with a decay such as 0.94"
    past.add_argument("--rescale", type=number, metavar="DECAY", help=text)
    text = "histories of volatility, named after their assets, as in SPX=vix.csv"
    past.add_argument("--vols", metavar="FILE", help=text, **SEVERAL)
    text = f"how volatilities follow them (default: {default(hv.Historical, 'vol_moves')})"
    past.add_argument("--vol-moves", choices=VOL_MOVES, help=text)
    past.add_argument("--rates", action=Once, metavar="FILE", help="a history of the interest rate")
    past.add_argument("--percent", **SWITCH, help="those histories are in percent")

    deep = parser.add_argument_group("with --method importance or splitting")
    text = f"for importance: of the quadratic; 1 for none (default: {hv.Importance.strata})"
    deep.add_argument("--strata", type=whole_number, metavar="N", help=text)
    text = "for splitting (default: as many as --trials valuations allow)"
    deep.add_argument("--particles", type=whole_number, metavar="N", help=text)
    text = "for splitting: the losses to climb through, ascending (default: adaptive)"
    deep.add_argument("--thresholds", type=number, metavar="LOSS", help=text, **SEVERAL)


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
