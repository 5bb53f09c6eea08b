"""The exceptions and the warning that hpvar raises."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent / "_")
_seen: ContextVar[set[str] | None] = ContextVar("seen", default=None)


class InputError(ValueError):
    """An argument or a file cannot be used. The message gives the cause and a remedy."""


class BackendError(RuntimeError):
    """A backend or library that was asked for by name cannot run the job on this machine."""


class HpvarWarning(UserWarning):
    """A result was computed, but on repaired or incomplete input, or by a strained method."""


def warn(message: str) -> None:
    """Issue an `HpvarWarning` that points at the first caller outside the package."""
    if (seen := _seen.get()) is not None:
        if (kind := re.sub(r"[-+\d.,%]+|'[^']*'", "", message)) in seen:
            return
        seen.add(kind)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HpvarWarning, stacklevel=level)


@contextmanager
def once_each() -> Iterator[None]:
    """Inside the block, give only the first of warnings that differ just in figures and names."""
    token = _seen.set(set())
    try:
        yield
    finally:
        _seen.reset(token)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items for a message, as in ``'A', 'B' and 7 more``."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
