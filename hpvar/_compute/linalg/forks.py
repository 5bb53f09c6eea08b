"""Holds a fork back until no thread is inside LAPACK, whose locks and threads would not survive."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_idle = threading.Condition(threading.Lock())
_running = 0


@contextmanager
def postponed() -> Iterator[None]:
    """Make any fork wait for the end of the block. Blocks in several threads may overlap."""
    global _running
    with _idle:
        _running += 1
    try:
        yield
    finally:
        with _idle:
            _running -= 1
            _idle.notify_all()


def _wait() -> None:
    _idle.acquire()
    _idle.wait_for(lambda: not _running)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_wait, after_in_parent=_idle.release, after_in_child=_idle.release)
