"""What the commands that write a report share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import hpvar as hv
from hpvar._cli import losses
from hpvar._cli.console import Console
from hpvar._cli.parsing import default, given
from hpvar._io.source import Source
from hpvar._report import summary
from hpvar._report.destination import Destination
from hpvar._timings import Timings

if TYPE_CHECKING:
    from hpvar._report.page import Inputs

# Flags that shape the figures, and that a result does not record.
_UNRECORDED = (
    *("rate", "dividend", "window", "decay", "trades", "repair", "vol_moves", "percent"),
    *("encoding", "decimal", "day_first", "month_first", "sheet", "column"),
    *("root", "spot", "exercise", "days", "smooth", "weights", "paths", "scheme", "steps"),
    *("hazard", "recovery", "wrong_way", "own_hazard", "own_recovery", "own_wrong_way"),
    *("borrowing", "lending", "nested", "solver"),
)


def files(args: argparse.Namespace) -> list[tuple[str, Path]]:
    """Return the role and the path of each file that a command opens."""
    several = given(args, "chain", "fit").items()
    found = [(role, Source.of(name).path) for role, names in several for name in names]
    return found or losses.files(args)


def destination(args: argparse.Namespace) -> Destination | None:
    """Check the path of the report, if one is asked for."""
    if args.report is None:
        return None
    return Destination(args.report, inputs=[path for _, path in files(args)])


def inputs(args: argparse.Namespace, console: Console, timings: Timings) -> "Inputs":
    """Return what a report says of the run, beside its result."""
    from hpvar._report.page import Inputs

    opened, values = files(args), given(args, *_UNRECORDED)
    if given(args, "book"):
        usual = {name: default(hv.Market.from_prices, name) for name in ("rate", "dividend")}
        values = usual | values
    if "trades" in dict(opened):  # listed among the files, without its folder
        del values["trades"]
    settings = [
        (name.replace("_", " "), summary.text(value))
        for name, value in values.items()
        if value is not False
    ]
    return Inputs(opened, settings, timings, console.warnings)
