"""The exceptions and the warning that hpvar raises."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from hpvar._base.public import public

_PACKAGE = str(Path(__file__).parents[1] / "_")  # how the path of every private module starts


@public
class InputError(ValueError):
    """An argument or a file cannot be used. The message gives the cause and a remedy."""

    _is_users = False  # whether it came out of the user's own function, and so must pass unchanged


@public
class BackendError(RuntimeError):
    """A backend or library that was asked for by name cannot run the job on this machine."""


@public
class HpvarWarning(UserWarning):
    """A result was computed, but on repaired or incomplete input, or by a strained method."""


def _issue(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HpvarWarning, stacklevel=level)


_handler: ContextVar[Callable[[str], None]] = ContextVar("handler", default=_issue)


def warn(message: str) -> None:
    """Issue an `HpvarWarning` that points at the first caller outside the package."""
    _handler.get()(message)


@contextmanager
def _handled(handler: Callable[[str], None]) -> Iterator[None]:
    token = _handler.set(handler)
    try:
        yield
    finally:
        _handler.reset(token)


@contextmanager
def unrepeated(given: list[str]) -> Iterator[None]:
    """Leave out the warnings that were `given` before the block, and add the rest to those."""
    before, outer = set(given), _handler.get()

    def handle(message: str) -> None:
        if message not in before:
            given.append(message)
            outer(message)

    with _handled(handle):
        yield


@contextmanager
def collected() -> Iterator[list[str]]:
    """Hold back the warnings of the block, and list their messages."""
    messages: list[str] = []
    with _handled(messages.append):
        yield messages


@contextmanager
def once_each() -> Iterator[None]:
    """After the block, give only the first of its warnings that differ just in figures."""
    with collected() as messages:
        yield
    kinds: dict[str, str] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"[-+\d.,%]+", "", message), message)
    for message in kinds.values():
        warn(message)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items for a message, as in ``'A', 'B' and 7 more``."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
