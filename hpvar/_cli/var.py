"""``hpvar var``."""

import argparse
from collections.abc import Mapping
from typing import Any

import hpvar as hv
from hpvar import _api, _checks, _methods
from hpvar._cli import losses, options, terminal
from hpvar._cli.console import Console
from hpvar._cli.parsing import default, given, number, whole_number
from hpvar._methods import tail
from hpvar._methods.monte_carlo import MonteCarlo
from hpvar._report import summary
from hpvar._report.destination import Destination
from hpvar._timings import Timings

HELP = "Compute VaR and expected shortfall, of a book or of sensitivities."

_USAGE = """\
%(prog)s --book FILE --prices FILE... --valuation NAME [options]
       %(prog)s --sensitivities FILE --covariance FILE [options]"""
_ILLUSTRATION_TRIALS = 2**18
# Flags that shape the figures, and that a result does not record.
_UNRECORDED = (
    *("rate", "dividend", "window", "trades", "repair"),
    *("encoding", "decimal", "day_first", "month_first", "sheet", "column"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = _USAGE
    losses.add_book(parser)
    losses.add_sensitivities(parser)
    group = parser.add_argument_group("estimate")
    group.add_argument(
        "--confidence",
        type=number,
        nargs="+",
        action="extend",
        metavar="C",
        help=f"one or more fractions; may be repeated (default: {_api.DEFAULT_CONFIDENCE})",
    )
    group.add_argument(
        "--method",
        choices=list(_methods.METHODS),
        default=_api.DEFAULT_METHOD,
        metavar="NAME",
        help="%(choices)s (default: %(default)s)",
    )
    group.add_argument(
        "--trials",
        type=whole_number,
        metavar="N",
        help=f"as in 1000000 or 1e6 (default: {_api.DEFAULT_TRIALS})",
    )
    group.add_argument(
        "--seed",
        type=whole_number,
        metavar="S",
        help=f"of the simulation (default: {default(hv.var, 'seed')})",
    )
    group.add_argument("--repair", action="store_true", help="repair a badly indefinite covariance")
    options.add_backend(parser)
    options.add_reading(parser)
    options.add_output(parser, report=True)


def run(args: argparse.Namespace, console: Console) -> None:
    """Check all that is cheap to check, then read, measure and report."""
    losses.check(args)
    confidences = [_api._confidence(c) for c in args.confidence or [_api.DEFAULT_CONFIDENCE]]
    settings = _settings(args, confidences)
    destination = None
    if args.report is not None:
        destination = Destination(args.report, inputs=[path for _, path in losses.files(args)])

    timings = Timings()
    console.stage("read")
    with timings.stage("read"):
        loss = losses.read(args)
    console.stage("prepare")
    result = hv.var(loss, confidences, **settings)
    timings.update(result.timings)

    if destination is not None:
        console.stage("report")
        destination.write(_report(args, console, loss, settings, result, timings))
    if args.json:
        console.show_json(result.to_dict())
    else:
        facts = [*summary.facts(result), ("time", summary.duration(timings.total))]
        console.show([*terminal.table(result._table()), "", *terminal.labelled(facts)])


def _settings(args: argparse.Namespace, confidences: list[float]) -> dict[str, Any]:
    """Return the checked arguments that `var` and `simulate` share."""
    if isinstance(_methods.resolve(args.method), MonteCarlo):
        trials = _api.DEFAULT_TRIALS if args.trials is None else args.trials
        tail.require_enough(_checks.integer("--trials", trials, 1, _api.MOST_TRIALS), confidences)
    return given(args, "method", "trials", "seed") | {"backend": options.backend(args)}


def _report(
    args: argparse.Namespace,
    console: Console,
    loss: hv.BookLoss | hv.DeltaGamma,
    settings: Mapping[str, Any],
    result: hv.VaRResult[Any],
    timings: Timings,
) -> str:
    if result.trials is None:
        settings = {"trials": _ILLUSTRATION_TRIALS, "backend": settings["backend"]}
    sample = hv.simulate(loss, **settings)
    console.stage("report")
    from hpvar._report.var import render

    return render(
        result,
        sample,
        files=losses.files(args),
        settings=_unrecorded(args),
        timings=timings,
        warnings=console.warnings,
    )


def _unrecorded(args: argparse.Namespace) -> list[tuple[str, str]]:
    values = given(args, *_UNRECORDED)
    if args.book is not None:
        usual = {name: default(hv.Market.from_prices, name) for name in ("rate", "dividend")}
        values = usual | values
    if "trades" in dict(losses.files(args)):  # listed among the files, without its folder
        del values["trades"]
    return [
        (name.replace("_", " "), summary.text(value))
        for name, value in values.items()
        if value is not False
    ]
