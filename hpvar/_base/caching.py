"""A cached property that is safe to fork.

Before Python 3.12 the standard one holds a lock while it computes. If another thread forks then,
the child waits for that lock for ever.
"""

import functools
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

_T = TypeVar("_T")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    def cached_property(function):
        """Return the standard property without its lock, as later Pythons have it."""
        unlocked = functools.cached_property(function)
        unlocked.lock = nullcontext()
        return unlocked


__all__ = ["cached_property"]


class Deferred(Generic[_T]):
    """An attribute that may be set to a function, which then gives its value. It starts as None."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> _T:
        if instance is None:
            return cast("_T", self)
        value: Any = vars(instance).get(self._name)
        return cast("_T", value() if callable(value) else value)

    def __set__(self, instance: object, value: _T | Callable[[], _T]) -> None:
        vars(instance)[self._name] = value
