"""Losses that stay on the device."""

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.base import Demand
from hpvar._compute.backends.batches import batches
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.backends.selection import RADIX_BITS, RadixSample
from hpvar._compute.resident import DeviceArray

_PIECE = 8192  # losses that one block sums; a change to it changes the last bits of ES
_FIRST_COPY = 2**24


class DeviceSample(RadixSample):
    """Only histograms, small bins and partial sums cross to the host, unless all is asked for."""

    small_bin = 2**10

    def __init__(self, session: Session, losses: DeviceArray) -> None:
        self.size = len(losses)
        self._session, self._losses = session, losses
        self._buffer: DeviceArray | None = None

    def values(self) -> FloatArray:
        """Return the losses."""
        Demand(self.size, cost=0).require_host_memory()
        out = np.empty(self.size)
        with self._session.stage():
            for batch in batches(range(self.size), unit=1, first=_FIRST_COPY):
                self._session.download(
                    self._losses[batch.start].address, out[batch.start : batch.stop]
                )
        return out

    def resident(self) -> DeviceArray:
        """Return the losses where they are."""
        return self._losses

    def release(self) -> None:
        """Free the losses."""
        with self._session.stage():
            del self._losses
            self._buffer = None

    def excesses(self, threshold: float, group: int) -> tuple[IntArray, FloatArray]:
        """Count the losses above `threshold`, and sum their excess, in each run of `group`."""
        shape, session = (-(-self.size // group), -(-group // _PIECE)), self._session
        counts, sums = np.empty(shape, dtype=np.int64), np.empty(shape)
        with session.stage():
            outputs = session.allocate(counts.nbytes), session.allocate(sums.nbytes)
            layout = group, _PIECE, shape[1], sums.size
            self._pass("excesses", sums.size, np.float64(threshold), *layout, *outputs)
            session.download(outputs[0], counts)
            session.download(outputs[1], sums)
        return counts.sum(axis=1), sums.sum(axis=1)

    def _histogram(self, low: int, shift: int, bins: int) -> IntArray:
        counts = np.empty(bins, dtype=np.int64)
        with self._session.stage():
            window, out = (np.uint64(low), np.int32(shift), np.int32(bins)), self._cleared()
            self._pass("histogram", -(-self.size // _PIECE), *window, out)
            self._session.download(out, counts)
        return counts

    def _gather(self, low: int, high: int, size: int) -> FloatArray:
        members = np.empty(size)
        with self._session.stage():
            window, taken = (np.uint64(low), np.uint64(high)), self._cleared()
            self._pass("gather", -(-self.size // _PIECE), *window, size, taken, taken + 8)
            self._session.download(taken + 8, members)
        return members

    def _pass(self, name: str, blocks: int, *arguments: object) -> None:
        kernel = self._session.kernel("tail", name)
        self._session.launch(kernel, blocks, self._losses, self.size, *arguments)

    def _cleared(self) -> int:
        """Return the one buffer that serves every pass of a selection, filled with zeros."""
        self._buffer = self._buffer or self._session.array(1 << RADIX_BITS)
        self._session.device.zero(self._buffer.address, 8 * len(self._buffer))
        return self._buffer.address
