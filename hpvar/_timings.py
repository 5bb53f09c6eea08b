"""Seconds by stage."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Timings(dict[str, float]):
    """Seconds spent in each stage of one call, in the order the stages began."""

    def add(self, stage: str, seconds: float) -> None:
        """Add to the time of a stage."""
        self[stage] = self.get(stage, 0.0) + seconds

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the wall time of a block to a stage."""
        self.add(name, 0.0)
        started = time.perf_counter()
        yield
        self.add(name, time.perf_counter() - started)
