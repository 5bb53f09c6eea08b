"""The dense preparation of a delta-gamma loss, on MKL or on SciPy's LAPACK."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from hpvar._base import checks, resources
from hpvar._base.errors import BackendError
from hpvar._compute.linalg import forks, mkl
from hpvar._compute.linalg.lapack import Lapack

LIBRARIES = ("auto", "mkl", "scipy")

# Below this size threads gain little, and on one thread every run rounds in the same way.
_THREADED_FROM = 600


def load(choice: str = "auto") -> Lapack:
    """Return the library named. ``"auto"`` follows ``HPVAR_LAPACK``, or else prefers MKL."""
    if choice == "auto":
        choice = checks.choice("HPVAR_LAPACK", os.environ.get("HPVAR_LAPACK") or "auto", LIBRARIES)
    if choice != "scipy" and (library := mkl.load()):
        return library
    if choice == "mkl":
        raise BackendError(
            "MKL was asked for and was not found: run `pip install mkl` (x86-64 Linux only), "
            "raise any `ulimit -v` by a gigabyte, or choose 'scipy'."
        )
    from hpvar._compute.linalg import scipy_lapack

    return scipy_lapack.load()


def useful(threads: int, n: int) -> int:
    """Return how many of `threads` to use on matrices of `n` rows."""
    return threads if n >= _THREADED_FROM else 1


@contextmanager
def working(lapack: Lapack, threads: int, n: int) -> Iterator[int]:
    """Run the block's calls on matrices of `n` rows on at most `threads`, with no fork between."""
    with forks.postponed(), lapack.threads(used := useful(threads, n)):
        yield used


def require_matrices(n: int, count: int) -> None:
    """Refuse a preparation whose `count` square matrices do not fit in memory."""
    resources.require_memory(8 * n * n * count, f"Preparing {n:,} factors", "use fewer factors")
