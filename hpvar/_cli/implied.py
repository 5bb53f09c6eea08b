"""``hpvar implied``."""

import argparse
from typing import TYPE_CHECKING

import hpvar as hv
from hpvar._base import checks
from hpvar._base.errors import InputError, once_each
from hpvar._base.version import __version__
from hpvar._cli import chains, options, terminal
from hpvar._cli.console import Console
from hpvar._cli.invocation import Invocation
from hpvar._cli.parsing import Once, default, flag, given, number, refuse, whole_number
from hpvar._risk.results import SCHEMA
from hpvar._risk.tail import DEFAULT_TRIALS

if TYPE_CHECKING:
    from hpvar._report.implied_tables import FitRisk

HELP = "Fit stochastic volatility to option chains, and give the risk that they imply."


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = "%(prog)s --chain FILE... [--expiry DATE... | --days N] [options]"
    chains.add(parser)
    group = parser.add_argument_group("risk")
    levels = " ".join(map(str, default(hv.Fit.risk, "confidence")))
    flag(group, "--confidence C ...", number, "one or more fractions", levels)
    flag(group, "--horizon-days DAYS", number, "in trading days", "each fit's last expiry")
    methods = "exact", "sobol", "random"
    flag(group, "--method", methods, "exact is by Fourier inversion", hv.Fit.risk)
    parser.set_defaults(method=default(hv.Fit.risk, "method"))
    flag(group, "--trials N", whole_number, "", DEFAULT_TRIALS)
    flag(group, "--seed S", whole_number, "", hv.var)
    flag(group, "--scheme NAME", str, "qe or euler; for ou, euler or absolute")
    flag(group, "--steps N", whole_number, "", "256 or more")
    group.add_argument("--save", action=Once, metavar="FILE.json", help="write the fit")
    options.add_backend(parser)
    options.add_reading(parser, prices=False)
    options.add_output(parser, report=True)


def run(args: argparse.Namespace, console: Console) -> None:
    """Check all that is cheap to check, then fit, measure and report."""
    chains.check(args)
    if args.method == "exact":
        unused = () if args.calibration == "nelder-mead" else ("seed",)
        refuse(args, ["trials", "scheme", "steps", *unused], "--method exact")
    settings = given(args, "horizon_days", "method", "trials", "seed", "scheme", "steps")
    if args.confidence:
        settings["confidence"] = list(dict.fromkeys(map(checks.confidence, args.confidence)))
    settings["backend"] = options.backend(args)
    invocation = Invocation(args, console)
    saved = None if args.save is None else invocation.destination(args.save, "fit.json")
    if saved and invocation.report and saved.path == invocation.report.path:
        raise InputError("--save and --report name the same file: give each its own.")

    from hpvar._report import implied_tables as tables

    with invocation.stage("calibrate"):
        fits = list(chains.fits(args))
    if saved is not None and len(fits) > 1:
        raise InputError(
            f"--save writes one fit, not {len(fits)}: give one chain, underlying and model."
        )
    with invocation.stage("risk"), once_each():
        measured = [tables.FitRisk.of(fit, **settings) for fit in fits]
    if invocation.report is not None:
        console.stage("report")
        from hpvar._report.implied import render

        invocation.report.write(render(measured, invocation.inputs()))
    if saved is not None:
        fits[0].save(args.save)
    if args.json:
        how = {"method": args.method} | {str(k): v for k, v in measured[0].risk.attrs.items()}
        document = {"schema": SCHEMA, "fits": [each.to_dict() for each in measured]}
        console.show_json(document | how | {"timings": invocation.timings, "version": __version__})
    else:
        console.show([*_lines(measured), "", tables.MEANING])


def _lines(measured: "list[FitRisk]") -> list[str]:
    from hpvar._report.implied_tables import side_by_side

    if len(measured) > 1:
        tables = side_by_side(measured).items()
        return [line for title, rows in tables for line in ("", title, *terminal.table(rows))][1:]
    return [*terminal.table(measured[0].table()), "", *terminal.labelled(measured[0].facts())]
