"""Losses that stay on the device."""

import numpy as np

from hpvar._backends.base import Workload
from hpvar._backends.cuda.device import Allocation, Device, Kernel
from hpvar._backends.selection import RadixSample
from hpvar._timings import Timings
from hpvar._typing import FloatArray, IntArray

_PIECE = 8192  # losses that one block sums; a change to it changes the last bits of ES


class DeviceSample(RadixSample):
    """Only histograms and partial sums cross to the host, unless the losses are asked for."""

    def __init__(self, device: Device, losses: Allocation, size: int, timings: Timings) -> None:
        self.size = size
        self._device, self._losses, self._timings = device, losses, timings
        self._count_keys, self._sum_excesses = self.kernels(device, timings)

    @staticmethod
    def kernels(device: Device, timings: Timings) -> list[Kernel]:
        """Load the kernels that a sample needs."""
        return [device.kernel("tail", name, timings) for name in ("histogram", "excesses")]

    def values(self) -> FloatArray:
        """Return the losses."""
        Workload(self.size, cost=0).require_host_memory()
        out = np.empty(self.size)
        with self._device.active():
            self._device.download(self._losses, out, self._timings)
        return out

    def excesses(self, threshold: float, group: int) -> tuple[IntArray, FloatArray]:
        """Count the losses above `threshold`, and sum their excess, in each run of `group`."""
        shape = -(-self.size // group), -(-group // _PIECE)
        counts, sums, device = np.empty(shape, dtype=np.int64), np.empty(shape), self._device
        with (
            device.active(),
            device.scratch(sums.nbytes) as one,
            device.scratch(sums.nbytes) as two,
        ):
            layout = map(np.int64, (group, _PIECE, shape[1], sums.size))
            arguments = [
                self._losses,
                np.int64(self.size),
                np.float64(threshold),
                *layout,
                one,
                two,
            ]
            device.launch(self._sum_excesses, sums.size, arguments, self._timings)
            device.download(one, counts, self._timings)
            device.download(two, sums, self._timings)
        return counts.sum(axis=1), sums.sum(axis=1)

    def _histogram(self, low: int, shift: int, bins: int) -> IntArray:
        counts, device = np.empty(bins, dtype=np.int64), self._device
        with device.active(), device.scratch(counts.nbytes) as out:
            device.zero(out, counts.nbytes)
            window = np.uint64(low), np.int32(shift), np.int32(bins)
            arguments = [self._losses, np.int64(self.size), *window, out]
            device.launch(self._count_keys, -(-self.size // _PIECE), arguments, self._timings)
            device.download(out, counts, self._timings)
        return counts
