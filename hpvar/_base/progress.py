"""Lets a front end watch long work without a callback passed through every layer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]
"""Called with the name of a stage, the steps done and the steps in all."""

WITHIN = "within"

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of this thread's work to `listener` inside the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(stage: str, done: int, total: int) -> None:
    """Tell the listener, if there is one, how far a stage has come."""
    if listener := _listener.get():
        listener(stage, done, total)


@contextmanager
def part(stage: str, done: int, total: int, size: int = 0) -> Iterator[None]:
    """Report a step of a stage. Of the work inside the block, only the stage `WITHIN` is passed on.

    That covers the `size` steps after `done`.
    """
    report(stage, done, total)
    listener = _listener.get()

    def within(name: str, steps: int, of: int) -> None:
        if listener and name == WITHIN:
            listener(stage, done + size * steps // of, total)

    _listener.set(within)
    try:
        yield
    finally:
        _listener.set(listener)  # a generator may be closed in another context than it began in
