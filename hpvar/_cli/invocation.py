"""What the commands that read files and measure risk share: stages, the report and the output."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import hpvar as hv
from hpvar._base.destination import Destination
from hpvar._base.timings import Timings
from hpvar._cli import losses, terminal
from hpvar._cli.console import Console
from hpvar._cli.parsing import default, given
from hpvar._io.source import Source
from hpvar._report import summary

if TYPE_CHECKING:
    from hpvar._report.page import Inputs
    from hpvar._report.stress import StressFigures

# Flags that shape the figures, and that a result does not record.
_UNRECORDED = (
    *("rate", "dividend", "window", "decay", "trades", "repair", "vol_moves", "percent"),
    *("par", "currencies", "worst", "vol"),
    *("encoding", "decimal", "day_first", "month_first", "sheet", "column"),
    *("root", "spot", "exercise", "days", "smooth", "weights", "paths", "scheme", "steps"),
    *("hazard", "recovery", "wrong_way", "own_hazard", "own_recovery", "own_wrong_way"),
    *("borrowing", "lending", "nested", "solver", "calibration_steps"),
    *("budget", "strategy", "strata", "particles", "thresholds", "tolerance", "max_trials"),
)


class Invocation:
    """One command's way from checked flags to its output.

    Attributes
    ----------
    timings : Timings
    files : list of (str, Path)
        The role and the path of each file that the command opens.
    report : Destination or None
        Where the report goes, if one is asked for. The path is checked at once.
    """

    def __init__(self, args: argparse.Namespace, console: Console) -> None:
        self._args, self._console, self.timings = args, console, Timings()
        self.files = _files(args)
        self.report = None if args.report is None else self.destination(args.report)

    def destination(self, name: str, kind: str = "report.html") -> Destination:
        """Check the path of an output, which must not be an input."""
        return Destination(name, [path for _, path in self.files], kind)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Name and time the work inside the block."""
        self._console.stage(name)
        with self.timings.stage(name):
            yield

    def inputs(self) -> "Inputs":
        """Return what a report says of the run, beside its result."""
        from hpvar._report.page import Inputs

        values = given(self._args, *_UNRECORDED)
        if given(self._args, "book"):
            usual = {name: default(hv.Market.from_prices, name) for name in ("rate", "dividend")}
            if given(self._args, "curves"):  # which take its place
                del usual["rate"]
            values = usual | values
        if "trades" in dict(self.files):  # listed among the files, without its folder
            del values["trades"]
        settings = [
            (name.replace("_", " "), summary.text(value))
            for name, value in values.items()
            if value is not False
        ]
        return Inputs(self.files, settings, self.timings, self._console.warnings)

    def show(
        self,
        result: "summary.AnyResult | StressFigures",
        blocks: Iterable[list[str]],
        facts: Iterable[tuple[str, str]],
    ) -> None:
        """Print the result as JSON, or else blocks of lines, the facts and the time."""
        if self._args.json:
            self._console.show_json(result.to_dict())
            return
        lines = [line for block in blocks for line in (*block, "")]
        time = "time", summary.duration(self.timings.total)
        self._console.show([*lines, *terminal.labelled([*facts, time])])


def _files(args: argparse.Namespace) -> list[tuple[str, Path]]:
    several = given(args, "chain", "fit").items()
    found = [(role, Source.of(name).path) for role, names in several for name in names]
    return found or losses.files(args)
