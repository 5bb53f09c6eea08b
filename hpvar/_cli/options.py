"""The groups of flags that commands share, and the settings that they stand for."""

import argparse
import dataclasses
from typing import Any

from hpvar._base.typing import PRECISIONS
from hpvar._cli.parsing import Group, default, flag, given, refuse, whole_number
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend
from hpvar._compute.backends.cluster import Cluster
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.backends.cuda import CUDA
from hpvar._risk import api

SETTINGS = ("threads", "device", "precision")


def add_reading(parser: argparse.ArgumentParser, *, prices: bool = True) -> None:
    """Add the flags that say how files are written."""
    group = parser.add_argument_group(
        "reading files",
        "Needed only where a file leaves doubt. One file takes its own as suffixes, as in "
        "FILE::sheet=Prices::day-first.",
    )
    flag(group, "--encoding NAME", str, "of text files, such as cp1252")
    flag(group, "--decimal MARK", str, "the decimal mark: . or ,")
    order = group.add_mutually_exclusive_group()
    flag(order, "--day-first", bool, "01/02/2030 is in February")
    flag(order, "--month-first", bool, "01/02/2030 is in January")
    flag(group, "--sheet NAME", str, "the sheet to read in workbooks")
    if prices:
        flag(group, "--column NAME", str, "the column to read in the files of prices that have it")


def reading(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments that the readers share."""
    order = {"day_first": bool(args.day_first)} if args.day_first or args.month_first else {}
    return given(args, "encoding", "decimal", "sheet") | order


def add_backend(parser: argparse.ArgumentParser, *, cluster: bool = False) -> None:
    """Add the flags that say where the work runs."""
    group = parser.add_argument_group("backend")
    flag(group, "--backend", backends.BACKENDS, "where the simulation runs", api.var)
    parser.set_defaults(backend=default(api.var, "backend"))
    add_settings(group)
    if cluster:
        text = "spread the work over this Dask scheduler's workers, which the flags above then set"
        flag(group, "--scheduler ADDRESS", str, text)


def add_settings(group: Group) -> None:
    """Add the flags for the `SETTINGS` of backends."""
    flag(group, "--threads N", whole_number, "the most to use", "all usable")
    add_device(group)
    flag(group, "--precision", PRECISIONS, "of the simulated normals", CPU)


def add_device(group: Group) -> None:
    """Add the flag that picks a GPU."""
    flag(group, "--device N", whole_number, "the GPU's number", CUDA)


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
        flag(group, "--report FILE.html", str, "also write an HTML report")
