"""What a command tells its user: progress, warnings and results."""

import json
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from hpvar._base import progress
from hpvar._base.errors import HpvarWarning
from hpvar._cli import terminal
from hpvar._cli.progress import Progress


class Console:
    """Results go to standard output, and all else to standard error.

    Attributes
    ----------
    warnings : list of str
        The distinct `HpvarWarning` messages so far.
    """

    def __init__(self, bar: Progress) -> None:
        self.warnings: list[str] = []
        self._progress = bar
        self._show_other_warning = warnings.showwarning

    @classmethod
    @contextmanager
    def open(cls) -> Iterator[Self]:
        """Take over the package's warnings and progress reports inside the block."""
        with (
            Progress(sys.stderr) as bar,
            progress.listening(bar.update),
            warnings.catch_warnings(action="always", category=HpvarWarning),
        ):
            console = cls(bar)
            warnings.showwarning = console._show_warning
            yield console

    def stage(self, name: str) -> None:
        """Name the work that starts now."""
        self._progress.update(name)

    def show(self, lines: Iterable[str]) -> None:
        """Print the results as text."""
        self._progress.close()
        terminal.show(lines)

    def show_json(self, document: Mapping[str, object]) -> None:
        """Print the results and warnings as strict JSON, in which NaN and infinity are null."""
        lenient = json.dumps({**document, "warnings": self.warnings})
        strict = json.loads(lenient, parse_constant=lambda _: None)
        self.show(json.dumps(strict, indent=2).splitlines())

    def _show_warning(
        self, message: Warning | str, category: type[Warning], *place: Any, **named: Any
    ) -> None:
        with self._progress.hidden():
            if not issubclass(category, HpvarWarning):
                self._show_other_warning(message, category, *place, **named)
            elif str(message) not in self.warnings:
                self.warnings.append(str(message))
                terminal.notify(f"warning: {message}")
