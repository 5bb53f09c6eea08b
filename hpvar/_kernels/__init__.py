"""The compiled modules. Their source is in ``cpu/``; only their type stubs are here."""

import os
from collections.abc import Sequence
from typing import NamedTuple

try:
    from hpvar._kernels.runtime import release_threads
except ModuleNotFoundError as error:
    raise ImportError(
        "hpvar was imported from its source folder, which has no compiled kernels. "
        "Run Python from another folder, or use the environment that `make setup` builds."
    ) from error

# GNU OpenMP would wait in a forked child for workers that exist only in the parent.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=release_threads)


class Packed(NamedTuple):
    """The address of a struct of ``include/hpvar/inputs.h``, and the arrays that hold it all."""

    address: int
    arrays: Sequence[object]
