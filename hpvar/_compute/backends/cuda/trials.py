"""Runs a kernel over a range of trials."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpvar._base.typing import FloatArray, Precision
from hpvar._compute.backends.batches import rows
from hpvar._compute.backends.cuda.device import THREADS, Kernel
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.resident import DeviceArray
from hpvar._compute.sampling.stream import Stream

WIDE_TILE = 2 * THREADS  # as in cuda/normal_tile.cuh


@dataclass(frozen=True)
class Launch:
    """A kernel that takes `arguments` and then ``start, count, out, stride``, and fills ``out``.

    It must be used inside the session's `stage`.

    Attributes
    ----------
    width, cost : int
        The numbers that a trial gives, and its work in normals drawn.
    tile : int
        The trials that a block takes at once.
    shares : int
        The blocks that share the work of each tile.
    """

    session: Session
    kernel: Kernel
    arguments: list[Any]
    width: int
    cost: int
    tile: int
    precision: Precision | None = None
    shares: int = 1

    @classmethod
    def of(cls, session: Session, plan: TrialPlan, stream: Stream, trials: int) -> Self:
        """Set up a trial kernel."""
        precision, tile = plan.precision or session.precision, stream.tile_length(THREADS)
        kernel = session.kernel(plan.kernel, f"{plan.kernel}_{precision}")
        source, packed = session.stream(stream), session.pack(plan, precision)
        kernel, scratch = session.scratch(kernel, trials // tile + 2, plan.rows, precision)
        return cls(
            session, kernel, [source, scratch, packed], plan.width, plan.cost, tile, precision
        )

    def batches(self, trials: range, most: int | None = None) -> Iterator[range]:
        """Cut the trials into launches."""
        tiles = self.kernel._replace(blocks=-(-self.kernel.blocks // self.shares))
        return self.session.launches(
            trials, tiles, self.cost, per_block=self.tile, most=most, precision=self.precision
        )

    def run(self, batch: range, out: DeviceArray) -> None:
        """Write one batch, as ``[row, trial]``."""
        job = *self.arguments, batch.start, len(batch), out, out.steps[0]
        tiles = (batch.stop - 1) // self.tile - batch.start // self.tile + 1
        self.session.launch(self.kernel, tiles * self.shares, *job)

    def on_device(self, trials: range) -> DeviceArray:
        """Return all the trials as ``[row, trial]``."""
        out = self.session.array(self.width, len(trials))
        for batch in self.batches(trials):
            self.run(batch, out[:, rows(batch, trials)])
        return out

    def to_host(self, trials: range) -> FloatArray:
        """Return the same, through a buffer that fits the device."""
        out = np.empty((self.width, len(trials)))
        capacity = self.session.capacity(8 * self.width, len(trials))
        buffer = self.session.array(self.width * capacity)
        for batch in self.batches(trials, capacity):
            own = buffer[: self.width * len(batch)].reshape(self.width, -1)
            self.run(batch, own)
            out[:, rows(batch, trials)] = np.asarray(own)
        return out
