"""A cached property that is safe to fork.

Before Python 3.12 the standard one holds a lock while it computes. If another thread forks then,
the child waits for that lock for ever.
"""

import functools
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    def cached_property(function):
        """Return the standard property without its lock, as later Pythons have it."""
        unlocked = functools.cached_property(function)
        unlocked.lock = nullcontext()
        return unlocked


__all__ = ["cached_property"]
