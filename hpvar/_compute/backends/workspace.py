"""Where one call prepares its loss."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from hpvar._base.timings import Timings
from hpvar._compute import linalg
from hpvar._compute.backends.base import Backend
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import Curvature
from hpvar._compute.linalg.products import Products


class Workspace:
    """Keeps a backend's `Products` open between refinements, so that the matrices cross once."""

    def __init__(self, backend: Backend, timings: Timings) -> None:
        self._backend, self._timings = backend, timings
        self._stack, self._holders = ExitStack(), 0
        self._open: tuple[Curvature, Products[Any]] | None = None

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep what is opened inside the block until the outermost such block ends."""
        self._holders += 1
        try:
            yield
        finally:
            self._holders -= 1
            if not self._holders:
                self.release()

    def release(self) -> None:
        """Close whatever is open."""
        self._open = None
        self._stack.close()

    @contextmanager
    def products(self, curvature: Curvature, lapack: Lapack) -> Iterator[Products[Any]]:
        """Work on a loss, with the host's threads set for it."""
        with self.held():
            if self._open is None or self._open[0] is not curvature:
                self.release()
                opened = self._backend._products(curvature, lapack, self._timings)
                self._open = curvature, self._stack.enter_context(opened)
            with linalg.working(lapack, self._backend._host_threads(), curvature.factors):
                yield self._open[1]
