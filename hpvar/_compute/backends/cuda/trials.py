"""Runs a kernel over a range of trials."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray, Precision
from hpvar._compute.backends import batches
from hpvar._compute.backends.cuda.device import Kernel
from hpvar._compute.backends.cuda.session import FIRST_BATCH, TILE, Session
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.sampling.stream import Stream


class Launch(NamedTuple):
    """A kernel that takes `arguments` and then ``start, count, out``, and fills ``out[·][trial]``.

    `cost` is the work of a trial, in normals drawn. It must be used inside the session's `stage`.
    """

    session: Session
    kernel: Kernel
    arguments: list[Any]
    stream: Stream
    cost: int

    @classmethod
    def of(
        cls, session: Session, plan: TrialPlan, stream: Stream, trials: int, given: int = 0
    ) -> "Launch":
        """Set up a trial kernel. `given` is the address of moves, for a book that draws none."""
        precision = plan.precision or session.precision
        kernel = session.kernel(plan.kernel, f"{plan.kernel}_{precision}")
        arguments = [session.stream(stream), session.pack(plan, precision), given]
        job = cls(session, kernel, arguments, stream, plan.cost)
        return job.with_scratch(plan.rows, trials, precision)

    def with_scratch(self, rows: int, trials: int, precision: Precision | None = None) -> "Launch":
        """Add the arguments ``scratch, rows``, and run no more blocks than there is room for."""
        size = rows * TILE * np.dtype(precision or self.session.precision).itemsize
        tiles = trials // self.stream.tile_length(TILE) + 2
        blocks = max(min(tiles, self.kernel.blocks, self.session.room() // (4 * size)), 1)
        arguments = [*self.arguments, self.session.allocate(blocks * size, zero=True), rows]
        return self._replace(kernel=self.kernel._replace(blocks=blocks), arguments=arguments)

    def batches(self, trials: range, most: int | None = None) -> Iterator[range]:
        """Cut the trials into whole waves of blocks."""
        wave = self.stream.tile_length(TILE) * self.kernel.blocks
        first = wave * (FIRST_BATCH // (TILE * self.cost))
        return batches.batches(trials, min(wave, most or wave), first, most)

    def run(self, batch: range, out: int) -> None:
        """Leave one batch on the device."""
        tile = self.stream.tile_length(TILE)
        tiles = (batch.stop - 1) // tile - batch.start // tile + 1
        self.session.launch(self.kernel, tiles, *self.arguments, batch.start, len(batch), out)

    def fetch(self, batch: range, buffer: int, width: int) -> FloatArray:
        """Return one batch, by way of a buffer on the device."""
        self.run(batch, buffer)
        chunk = np.empty((width, len(batch)))
        self.session.download(buffer, chunk)
        return chunk

    def to_host(self, trials: range, width: int) -> FloatArray:
        """Return `width` rows for all the trials, through a buffer that fits the device."""
        out = np.empty((width, len(trials)))
        capacity = self.session.capacity(8 * width, len(trials))
        buffer = self.session.allocate(8 * width * capacity)
        for batch in self.batches(trials, capacity):
            out[:, batches.rows(batch, trials)] = self.fetch(batch, buffer, width)
        return out
