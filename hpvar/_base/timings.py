"""Seconds by stage."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

# These say where the stages ran, so their time is also in the stages' own.
PLACES = ("host", "transfer", "kernel")


class Timings(dict[str, float]):
    """Seconds spent in each stage of one call, in the order the stages began."""

    @property
    def total(self) -> float:
        """The time of all the stages."""
        return sum(seconds for name, seconds in self.items() if name not in PLACES)

    def add(self, stage: str, seconds: float) -> None:
        """Add to the time of a stage."""
        self[stage] = self.get(stage, 0.0) + seconds

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the wall time of a block to a stage, less that of any stages inside it."""
        self.add(name, 0.0)
        started, before = time.perf_counter(), self.total
        yield
        self.add(name, time.perf_counter() - started - (self.total - before))
