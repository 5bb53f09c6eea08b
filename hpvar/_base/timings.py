"""Seconds by stage."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

# These say where the stages ran, so their time is also in the stages' own.
PLACES = ("host", "transfer", "kernel")


class Timings(dict[str, float]):
    """Seconds spent in each stage of one call, in the order the stages began."""

    _prepared_on_device = 0.0

    @property
    def total(self) -> float:
        """The time of all the stages."""
        return sum(seconds for name, seconds in self.items() if name not in PLACES)

    def add(self, stage: str, seconds: float) -> None:
        """Add to the time of a stage."""
        self[stage] = self.get(stage, 0.0) + seconds

    def use_device(self) -> None:
        """From now on, also say where the time goes. "host" is the host's part of "prepare"."""
        for name in ("compile", "transfer", "kernel"):
            self.add(name, 0.0)
        self._update_host()

    @property
    def _on_device(self) -> float:
        return self.get("transfer", 0.0) + self.get("kernel", 0.0)

    def _update_host(self) -> None:
        if "prepare" in self and "kernel" in self:
            self["host"] = max(self["prepare"] - self._prepared_on_device, 0.0)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the wall time of a block to a stage, less that of any stages inside it."""
        self.add(name, 0.0)
        started, before = time.perf_counter(), self.total
        otherwise = self._on_device - self._prepared_on_device
        yield
        self.add(name, time.perf_counter() - started - (self.total - before))
        if name == "prepare":
            self._prepared_on_device = self._on_device - otherwise
            self._update_host()
