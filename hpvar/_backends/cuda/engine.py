"""The hot stages on a GPU."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpvar._backends import threads
from hpvar._backends.base import Engine, Sample, Workload
from hpvar._backends.batches import batches, rows
from hpvar._backends.cpu import CpuSample
from hpvar._backends.cuda.device import Allocation, Device, Kernel
from hpvar._backends.cuda.sample import DeviceSample
from hpvar._forms import TridiagonalForm
from hpvar._sampling.stream import Stream
from hpvar._timings import Timings
from hpvar._typing import FloatArray, Precision

_TILE = 512  # as in cuda/normal_tile.cuh
_FIRST_BATCH = 2**20  # normals a multiprocessor
_MEMORY_SHARE = 0.8  # of what is free: the rest is for small arrays, and for other programs
_LARGEST_CHUNK = 2**28  # bytes, where a result has to cross to the host in parts


class CudaEngine(Engine):
    """Runs the kernels of ``cuda/`` a batch at a time, and frees its samples when it is closed."""

    name = "cuda"

    def __init__(
        self, device: Device, precision: Precision, workload: Workload, timings: Timings
    ) -> None:
        self.precision = precision
        self._device, self._timings = device, timings
        self._samples: list[Allocation] = []
        self._selection = "device"
        for name in ("compile", "transfer", "kernel"):
            timings.add(name, 0.0)
        with device.active():
            if 8 * workload.trials > self._room():
                workload.require_host_memory()
            # Here, so that a compiler that fails does so before the preparation, and is not timed
            # as simulation.
            self._kernel("quadratic", "quadratic_losses")
            DeviceSample.kernels(device, timings)

    def close(self) -> None:
        """Free the samples."""
        with self._device.active():
            while self._samples:
                self._samples.pop().free()

    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""
        return {"device": self._device.name, "prepared_on": "host", "selected_on": self._selection}

    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""
        out = np.empty((len(trials), stream.dimension))
        with self._device.active():
            arguments = [self._stream(stream), np.int32(stream.dimension)]
            self._to_host(self._kernel("normals", "normals"), arguments, stream, trials, out)
        return out

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        with self._device.active():
            arguments = [self._stream(stream), self._quadratic(form)]
            return self._sample(
                self._kernel("quadratic", "quadratic_losses"), arguments, stream, trials
            )

    def _kernel(self, module: str, name: str) -> Kernel:
        return self._device.kernel(module, f"{name}_{self.precision}", self._timings)

    def _room(self) -> int:
        return int(_MEMORY_SHARE * self._device.free_bytes())

    def _stream(self, stream: Stream) -> np.void:
        """Pack the ``Stream`` of ``include/hpvar/stream.h``."""
        key = ("directions", stream.sobol_dimension, stream.directions.shape)
        address = self._device.kept(key, lambda: stream.directions, self._timings)
        sizes = stream.directions.shape[1], stream.sobol_dimension, stream.replicate_bits
        return np.void(struct.pack("QQiii4x", stream.seed, address, *sizes))

    def _quadratic(self, form: TridiagonalForm) -> np.void:
        """Pack the ``Quadratic`` of ``include/hpvar/quadratic.h``."""
        key = (form, self.precision)
        diagonal = self._device.kept(key, lambda: form.coefficients(self.precision), self._timings)
        coupling = diagonal + form.dimension * np.dtype(self.precision).itemsize
        scalars = form.constant, form.slope, form.scale
        return np.void(struct.pack("dddQQi4x", *scalars, diagonal, coupling, form.dimension))

    def _sample(
        self, kernel: Kernel, arguments: list[Any], stream: Stream, trials: range
    ) -> Sample:
        """Run a kernel that gives one loss a trial. The losses stay on the device if they fit."""
        if 8 * len(trials) > self._room():
            self._selection = "host"
            Workload(len(trials), stream.dimension).require_host_memory()
            losses = np.empty(len(trials))
            self._to_host(kernel, arguments, stream, trials, losses[:, np.newaxis])
            return CpuSample(losses, threads.default_count())
        self._samples.append(buffer := self._device.allocate(8 * len(trials)))
        for batch in self._batches(stream, trials):
            self._launch(
                kernel, arguments, stream, batch, int(buffer) + 8 * rows(batch, trials).start
            )
        return DeviceSample(self._device, buffer, len(trials), self._timings)

    def _to_host(
        self, kernel: Kernel, arguments: list[Any], stream: Stream, trials: range, out: FloatArray
    ) -> None:
        """Fill ``out[trial, value]``, through a buffer that fits the device."""
        width = out.shape[1]
        capacity = min(max(min(self._room(), _LARGEST_CHUNK) // (8 * width), _TILE), len(trials))
        with self._device.scratch(8 * width * capacity) as buffer:
            for batch in self._batches(stream, trials, capacity):
                self._launch(kernel, arguments, stream, batch, int(buffer))
                chunk = np.empty((width, len(batch)))
                self._device.download(buffer, chunk, self._timings)
                out[rows(batch, trials)] = chunk.T

    def _batches(self, stream: Stream, trials: range, most: int | None = None) -> Iterator[range]:
        unit = stream.tile_length(_TILE) * self._device.multiprocessors
        first = unit * (_FIRST_BATCH // (_TILE * stream.dimension))
        return batches(trials, min(unit, most or unit), first, most)

    def _launch(
        self, kernel: Kernel, arguments: list[Any], stream: Stream, batch: range, out: int
    ) -> None:
        tile = stream.tile_length(_TILE)
        tiles = (batch.stop - 1) // tile - batch.start // tile + 1
        where = [np.int64(batch.start), np.int64(len(batch)), np.uintp(out)]
        self._device.launch(kernel, tiles, [*arguments, *where], self._timings)
