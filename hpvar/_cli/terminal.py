"""Writing to standard output and standard error, whatever they are connected to."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from hpvar._base.formatting import aligned
from hpvar._report.summary import printable

_PLAIN = {"±": "+/-", "×": "x", "≈": "~"}


def show(lines: Iterable[str]) -> None:
    """Write lines to standard output."""
    _write(sys.stdout, lines)


def notify(message: str) -> None:
    """Write a line to standard error, if that can be done: there is nowhere else to complain."""
    with suppress(OSError):
        _write(sys.stderr, [message])


def table(rows: Iterable[Iterable[str]], left: int = 0) -> list[str]:
    """Lay out `aligned` columns, as wide as they will be on standard output."""
    return aligned(
        [[_encodable(printable(cell), sys.stdout) for cell in row] for row in rows], left
    ).splitlines()


def labelled(pairs: Iterable[tuple[str, str]]) -> list[str]:
    """Lay out labels, each with its text."""
    return table(pairs, left=2)


def _encodable(text: str, stream: TextIO | None) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for sign, plain in _PLAIN.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _write(stream: TextIO | None, lines: Iterable[str]) -> None:
    if stream is None:  # closed before Python started
        return
    try:
        stream.write("".join(_encodable(printable(line), stream) + "\n" for line in lines))
        stream.flush()
    except OSError:
        # Python flushes again at exit, and would report the same failure in its own words.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
