"""The groups of flags that commands share, and the settings that they stand for."""

import argparse
import dataclasses
from typing import Any

from hpvar._base.typing import PRECISIONS
from hpvar._cli.parsing import SWITCH, default, given, refuse, whole_number
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend
from hpvar._compute.backends.cluster import Cluster
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.backends.cuda import CUDA
from hpvar._risk import api

SETTINGS = ("threads", "device", "precision")


def add_reading(parser: argparse.ArgumentParser, *, prices: bool = True) -> None:
    """Add the flags that say how files are written."""
    group = parser.add_argument_group("reading files", "Needed only where a file leaves doubt.")
    group.add_argument("--encoding", metavar="NAME", help="of text files, such as cp1252")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    order = group.add_mutually_exclusive_group()
    for flag, month in (("--day-first", "February"), ("--month-first", "January")):
        order.add_argument(flag, **SWITCH, help=f"01/02/2030 is in {month}")
    group.add_argument("--sheet", metavar="NAME", help="the sheet to read in workbooks")
    if prices:
        text = "the column to read in files of prices"
        group.add_argument("--column", metavar="NAME", help=text)


def reading(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments that the readers share."""
    order = {"day_first": bool(args.day_first)} if args.day_first or args.month_first else {}
    return given(args, "encoding", "decimal", "sheet") | order


def add_backend(parser: argparse.ArgumentParser, *, cluster: bool = False) -> None:
    """Add the flags that say where the work runs."""
    group = parser.add_argument_group("backend")
    group.add_argument(
        "--backend",
        choices=list(backends.BACKENDS),
        default=default(api.var, "backend"),
        help="where the simulation runs (default: %(default)s)",
    )
    add_settings(group)
    if cluster:
        text = "spread the work over this Dask scheduler's workers, which the flags above then set"
        group.add_argument("--scheduler", metavar="ADDRESS", help=text)


def add_settings(group: argparse._ActionsContainer) -> None:
    """Add the flags for the `SETTINGS` of backends."""
    text = "the most to use (default: all usable)"
    group.add_argument("--threads", type=whole_number, metavar="N", help=text)
    add_device(group)
    text = f"of the simulated normals (default: {default(CPU, 'precision')})"
    group.add_argument("--precision", choices=PRECISIONS, help=text)


def add_device(group: argparse._ActionsContainer) -> None:
    """Add the flag that picks a GPU."""
    text = f"the GPU's number (default: {default(CUDA, 'device')})"
    group.add_argument("--device", type=whole_number, metavar="N", help=text)


def backend(args: argparse.Namespace) -> Backend:
    """Return the ``backend`` argument of a Python call."""
    chosen, settings = backends.resolve(args.backend), given(args, *SETTINGS)
    known = {field.name for field in dataclasses.fields(chosen)}
    refuse(args, [name for name in settings if name not in known], f"--backend {args.backend}")
    chosen = dataclasses.replace(chosen, **settings)
    return Cluster(args.scheduler, chosen) if given(args, "scheduler") else chosen


def add_output(parser: argparse.ArgumentParser, *, report: bool) -> None:
    """Add the flags that choose the form of the results."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object, not text")
    if report:
        group.add_argument("--report", metavar="FILE.html", help="also write an HTML report")
