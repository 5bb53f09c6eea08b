"""The way back from the GPU to the CPU, for a call in which "auto" chose the GPU.

A job builds its modules as it comes to them, and by then its state may be on the device. The CPU
cannot take over there, so the whole call runs again, and "auto" chooses again with what it learnt.
That happens at most twice: once for a module that is not built, and once for a failure.
"""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from itertools import tee
from typing import Any, ParamSpec, TypeVar

from hpvar._base.errors import BackendError, unrepeated, warn

P = ParamSpec("P")
T = TypeVar("T")

failures: list[str] = []
"""Why the GPU did not start, or a module did not build. After that it is not tried again."""


@dataclass
class _Attempt:
    """One run of a call. `took_gpu` tells whether "auto" has given the GPU any of its work."""

    is_first: bool
    took_gpu: bool = False
    may_compile: bool = False
    lacks_room: bool = False


class _Restart(BaseException):
    """Abandons an attempt, past any handler of errors. Its arguments are warnings to give."""


class _Shortage(_Restart):
    """Abandons one for which the GPU has too little memory."""


_attempt: ContextVar[_Attempt | None] = ContextVar("attempt", default=None)


def restartable(call: Callable[P, T]) -> Callable[P, T]:
    """Mark a call that can be run again. Only inside one does "auto" take a GPU."""

    @wraps(call)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        again: Callable[..., T] = call
        given: list[str] = []
        placed, named = list(map(_repeated, args)), {k: _repeated(x) for k, x in kwargs.items()}
        attempt = _Attempt(is_first=True)
        while True:
            token = _attempt.set(attempt)
            try:
                with unrepeated(given):
                    return again(*map(next, placed), **{k: next(x) for k, x in named.items()})
            except _Restart as restart:
                messages = restart.args
                attempt = _Attempt(is_first=False, lacks_room=isinstance(restart, _Shortage))
            finally:
                _attempt.reset(token)
            for message in messages:
                warn(message)

    return run


def _repeated(argument: Any) -> Iterator[Any]:
    """Yield an argument for each attempt. An iterator starts again each time."""
    while isinstance(argument, Iterator):
        argument, own = tee(argument)
        yield own
    while True:
        yield argument


def is_possible() -> bool:
    """Tell whether there is a call to run again, which has not already outgrown the GPU."""
    return (attempt := _attempt.get()) is not None and not attempt.lacks_room


def has_turned_back() -> bool:
    """Tell whether this call has begun again. It then compiles whatever its work on a GPU needs."""
    return (attempt := _attempt.get()) is not None and not attempt.is_first


def expect(*, may_compile: bool) -> None:
    """Note that "auto" gives some work to the GPU, and whether it is worth compiling for."""
    attempt = _attempt.get()
    assert attempt is not None
    attempt.took_gpu = True
    attempt.may_compile |= may_compile


def before_compiling() -> None:
    """Start the call again, if "auto" took the GPU only for the modules that are built."""
    if (
        (attempt := _attempt.get())
        and attempt.is_first
        and attempt.took_gpu
        and not attempt.may_compile
    ):
        raise _Restart


def after_failure(error: BackendError) -> None:
    """Start the call again, unless the GPU was asked for by name."""
    if (attempt := _attempt.get()) and attempt.took_gpu:
        failures.append(f"Jobs will run on the CPU, as the GPU could not be made ready. {error}")
        raise _Restart(*failures) if len(failures) == 1 else _Restart()


def after_shortage(error: BackendError) -> None:
    """Do the same for want of memory, which keeps only this call from the GPU."""
    if (attempt := _attempt.get()) and attempt.took_gpu:
        raise _Shortage(f"This job runs on the CPU, as it does not fit the GPU. {error}")
