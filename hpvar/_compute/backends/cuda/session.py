"""One call's use of a device: its precision, its clock, and the memory that it holds."""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hpvar._base.timings import Timings
from hpvar._base.typing import Precision
from hpvar._compute.backends.batches import batches
from hpvar._compute.backends.cuda.device import THREADS, Allocation, Device, Kernel
from hpvar._compute.packing import Fields, KernelInput, pack
from hpvar._compute.resident import DeviceArray, steps_of
from hpvar._compute.sampling.stream import Stream

_MEMORY_SHARE = 0.8  # of what is free: the rest is for small arrays, and for other processes
_LARGEST_CHUNK = 2**28  # bytes, where an array has to cross in parts
_ALIGNMENT = 16  # bytes: the widest load
_UNTIMED_WORK = 2**33  # normals, or their worth: the most in a launch that no clock has sized
_FLOAT64_COST = 32  # on a consumer's card


class _Memory:
    def __init__(self, session: "Session") -> None:
        self._session = session

    def read(self, address: int, out: NDArray[Any]) -> None:
        if self._session.is_closed:
            raise RuntimeError("An array on the device was read after its engine had closed.")
        with self._session.stage():
            self._session.download(address, out)


class Session:
    """Everything here must be used inside `stage`. A session belongs to one thread at a time."""

    def __init__(self, device: Device, precision: Precision, timings: Timings) -> None:
        self.device, self.precision, self.timings = device, precision, timings
        self._held: dict[int, Allocation] = {}
        self._passing: list[Allocation] = []
        self._dropped: list[int] = []  # held memory that is wanted no more
        self._is_active = self.is_closed = False

    @contextmanager
    def stage(self) -> Iterator[None]:
        """Make the device current. Memory allocated inside is freed when the outermost one ends."""
        if self._is_active:
            yield
            return
        with self.device.active():
            self._is_active = True
            try:
                yield
            finally:
                self._is_active = False
                self._collect()
                while self._passing:
                    self._passing.pop().free()

    def _collect(self) -> None:
        while self._dropped:
            if (allocation := self._held.pop(self._dropped.pop(), None)) is not None:
                allocation.free()

    def close(self) -> None:
        """Free the memory that was held between stages."""
        with self.stage():
            self._dropped += self._held
            self.is_closed = True

    def kernel(self, module: str, name: str) -> Kernel:
        """Return a kernel. ``{}`` in its name stands for the precision."""
        return self.device.kernel(module, name.format(self.precision), self.timings)

    def launch(self, kernel: Kernel, blocks: int, *arguments: Any) -> None:
        """Run a kernel, and wait for it. Python's numbers are passed as 64 bits wide."""
        self.device.launch(kernel, blocks, list(map(_typed, arguments)), self.timings)

    def launches(
        self,
        work: range,
        kernel: Kernel,
        cost: int,
        *,
        per_block: int = 1,
        most: int | None = None,
        precision: Precision | None = None,
    ) -> Iterator[range]:
        """Cut work into launches that let Ctrl-C through, and stay under a display's watchdog.

        A block takes `per_block` items, and `cost` is the work of each in normals drawn. A launch
        has a whole grid of blocks, unless they are too long for that or it may take only `most`.
        """
        cost *= per_block * (_FLOAT64_COST if (precision or self.precision) == "float64" else 1)
        unit = min(max(_UNTIMED_WORK // max(cost, 1), 1), kernel.blocks) * per_block
        return batches(work, min(unit, most or unit), unit, most)

    def room(self) -> int:
        """Return the bytes that one large array may take."""
        self._collect()
        return int(_MEMORY_SHARE * self.device.free_bytes())

    def capacity(self, row_bytes: int, rows: int) -> int:
        """Return how many of `rows` rows to have on the device at once."""
        return min(max(min(self.room(), _LARGEST_CHUNK) // row_bytes, 2 * THREADS), rows)

    def allocate(self, size: int, *, zero: bool = False) -> int:
        """Return the address of new memory, which lasts until the end of the stage."""
        self._collect()
        self._passing.append(allocation := self.device.allocate(size))
        if zero:
            self.device.zero(allocation, size)
        return int(allocation)

    def array(self, *shape: int, dtype: DTypeLike = np.float64, zero: bool = False) -> DeviceArray:
        """Return a new array, which lasts while it is in use, but not beyond the session."""
        kind, memory = np.dtype(dtype), _Memory(self)
        address = self.allocate(max(math.prod(shape), 1) * kind.itemsize, zero=zero)
        self._held[address] = self._passing.pop()
        # The collector may run in any thread, where nothing can be freed.
        weakref.finalize(memory, self._dropped.append, address)
        return DeviceArray(memory, address, shape, steps_of(shape), kind)

    def resident(self, array: NDArray[Any] | DeviceArray) -> DeviceArray:
        """Return an array on the device: the same one if it is there, and otherwise a copy."""
        if isinstance(array, DeviceArray):
            return array
        copy = self.array(*array.shape, dtype=array.dtype)
        if array.size:
            self.upload(array, copy.address)
        return copy

    def upload(self, array: NDArray[Any], to: int | None = None) -> int:
        """Copy an array to the device, by default into new memory, and return its address."""
        address = self.allocate(array.nbytes) if to is None else to
        self.device.upload(address, np.ascontiguousarray(array), self.timings)
        return address

    def download(self, address: int, out: NDArray[Any]) -> None:
        """Fill a contiguous array from the device."""
        self.device.download(address, out, self.timings)

    def pack(self, given: KernelInput, precision: Precision | None = None, **own: Any) -> np.void:
        """Return an input's struct, with some fields of one's `own`."""
        return self.struct(type(given).__name__, given.fields() | own, precision)

    def struct(self, name: str, fields: Fields, precision: Precision | None = None) -> np.void:
        """Return a struct, and copy the arrays that it has on the host to the device together.

        PyCUDA does not align a struct, so among a kernel's arguments they must come first, and
        one that has no field of 8 bytes must be the last of them.
        """
        image, base = bytearray(), 0

        def place(array: NDArray[Any]) -> int:
            address = base + len(image)
            image.extend(array.tobytes() + bytes(-array.nbytes % _ALIGNMENT))
            return address

        job = name, fields, precision or self.precision, place
        struct = pack(*job)
        if image:  # its size is now known, so allocate that and pack again with true addresses
            base = self.allocate(len(image))
            image.clear()
            struct = pack(*job)
            self.upload(np.frombuffer(image, np.uint8), base)
        return np.void(struct.tobytes())

    def stream(self, stream: Stream) -> np.void:
        """Return a stream's struct. Its direction numbers stay on the device between calls."""
        key = ("directions", stream.sobol_dimension, stream.directions.shape, stream.order)
        address = self.device.kept(key, lambda: stream.directions, self.timings)
        return self.pack(stream, directions=address)

    def scratch(
        self, kernel: Kernel, blocks: int, rows: int, precision: Precision | None = None
    ) -> tuple[Kernel, np.void]:
        """Return a kernel with no more blocks than there is room for, and their `TrialScratch`."""
        size = rows * THREADS * np.dtype(precision or self.precision).itemsize
        blocks = max(min(blocks, kernel.blocks, self.room() // (4 * size)), 1)
        fields = {"at": self.allocate(blocks * size, zero=True), "rows": rows}
        return kernel._replace(blocks=blocks), self.struct("TrialScratch", fields, precision)


def _typed(value: Any) -> Any:
    if isinstance(value, DeviceArray):
        return np.int64(value.address)
    return {int: np.int64, float: np.float64}.get(type(value), lambda same: same)(value)
