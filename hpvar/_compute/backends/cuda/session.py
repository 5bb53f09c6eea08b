"""One call's use of a device: its precision, its clock, and the memory that it holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpvar._base.timings import Timings
from hpvar._base.typing import Precision
from hpvar._compute.backends.cuda.device import THREADS, Allocation, Device, Kernel
from hpvar._compute.packing import KernelInput, pack
from hpvar._compute.sampling.stream import Stream

TILE = 2 * THREADS  # as in cuda/normal_tile.cuh
FIRST_BATCH = 2**19  # normals for each resident block
_MEMORY_SHARE = 0.8  # of what is free: the rest is for small arrays, and for other processes
_LARGEST_CHUNK = 2**28  # bytes, where an array has to cross in parts


class Session:
    """Everything here must be used inside `stage`."""

    def __init__(self, device: Device, precision: Precision, timings: Timings) -> None:
        self.device, self.precision, self.timings = device, precision, timings
        self._held: list[Allocation] = []
        self._passing: list[Allocation] = []

    @contextmanager
    def stage(self) -> Iterator[None]:
        """Make the device current. Memory allocated inside the block is freed at its end."""
        with self.device.active():
            try:
                yield
            finally:
                while self._passing:
                    self._passing.pop().free()

    def close(self) -> None:
        """Free the memory that was held between stages."""
        with self.stage():
            self._passing, self._held = self._held, []

    def kernel(self, module: str, name: str) -> Kernel:
        """Return a kernel. ``{}`` in its name stands for the precision."""
        return self.device.kernel(module, name.format(self.precision), self.timings)

    def launch(self, kernel: Kernel, blocks: int, *arguments: Any) -> None:
        """Run a kernel, and wait for it. Integers are passed as 64 bits wide."""
        typed = [np.int64(value) if type(value) is int else value for value in arguments]
        self.device.launch(kernel, blocks, typed, self.timings)

    def room(self) -> int:
        """Return the bytes that one large array may take."""
        return int(_MEMORY_SHARE * self.device.free_bytes())

    def capacity(self, row_bytes: int, rows: int) -> int:
        """Return how many of `rows` rows to have on the device at once."""
        return min(max(min(self.room(), _LARGEST_CHUNK) // row_bytes, TILE), rows)

    def allocate(self, size: int, *, hold: bool = False, zero: bool = False) -> int:
        """Return the address of new memory. If `hold`, it lasts until the session is closed."""
        (self._held if hold else self._passing).append(allocation := self.device.allocate(size))
        if zero:
            self.device.zero(allocation, size)
        return int(allocation)

    def free(self, *addresses: int | None) -> None:
        """Free held memory at the end of this stage."""
        self._passing += [held for held in self._held if int(held) in addresses]
        self._held = [held for held in self._held if int(held) not in addresses]

    def upload(self, array: NDArray[Any], to: int | None = None, *, hold: bool = False) -> int:
        """Copy an array to the device, by default into new memory, and return its address."""
        address = self.allocate(array.nbytes, hold=hold) if to is None else to
        self.device.upload(address, np.ascontiguousarray(array), self.timings)
        return address

    def download(self, address: int, out: NDArray[Any]) -> None:
        """Fill a contiguous array from the device."""
        self.device.download(address, out, self.timings)

    def pack(
        self,
        given: KernelInput,
        precision: Precision | None = None,
        *,
        hold: bool = False,
        **placed: int,
    ) -> np.void:
        """Return an input's struct, and copy its arrays to the device together, but those `placed`.

        PyCUDA does not align a struct, so among a kernel's arguments they must come first.
        """
        fields, image, base = given.fields() | placed, bytearray(), 0

        def place(array: NDArray[Any]) -> int:
            address = base + len(image)
            image.extend(array.tobytes() + bytes(-array.nbytes % 8))  # which aligns the next
            return address

        job = type(given).__name__, fields, precision or self.precision, place
        struct = pack(*job)
        if image:  # its size is now known, so allocate that and pack again with true addresses
            base = self.allocate(len(image), hold=hold)
            image.clear()
            struct = pack(*job)
            self.upload(np.frombuffer(image, np.uint8), base)
        return np.void(struct.tobytes())

    def stream(self, stream: Stream) -> np.void:
        """Return a stream's struct. Its direction numbers stay on the device between calls."""
        key = ("directions", stream.sobol_dimension, stream.directions.shape, stream.order)
        address = self.device.kept(key, lambda: stream.directions, self.timings)
        return self.pack(stream, directions=address)
