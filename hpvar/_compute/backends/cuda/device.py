"""One GPU: its primary context, its loaded kernels, and the arrays kept on it between calls."""

import atexit
import ctypes
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpvar._base.errors import BackendError
from hpvar._base.timings import Timings
from hpvar._compute.backends import fallback
from hpvar._compute.backends.cuda import compiler, requirements

Allocation = Any  # PyCUDA has no type stubs

THREADS, WARP = 256, 32  # in a block and in a warp, as in cuda/block.cuh
_LEAST_GRID = 512  # blocks: with more than can be resident, the GPU evens out their lengths
_KEPT_ARRAYS = 16  # each is 3 MB at the most


class Kernel(NamedTuple):
    """A loaded kernel, and its largest grid. `shared` is the bytes of an ``extern`` array."""

    function: Any
    blocks: int
    threads: int = THREADS
    shared: int = 0


class Device:
    """A GPU. All but its attributes must be used inside `active`, which threads take in turn.

    PyCUDA can free an object only while its context is current, so nothing on the device is left
    to the garbage collector, which may run in any thread.
    """

    def __init__(self, driver: Any, number: int) -> None:
        self._driver, self._nvcc = driver, requirements.require_nvcc()
        self._lock = threading.Lock()
        self._modules: dict[str, Any] = {}
        self._kernels: dict[str, Kernel] = {}
        self._kept: OrderedDict[Hashable, Allocation] = OrderedDict()
        self._events: list[Any] = []
        self._context: Any = None
        self.name = f"device {number}"
        with self._explained():
            self._device = driver.Device(number)
            self.name = self._device.name()
            self.capability: tuple[int, int] = self._device.compute_capability()
            self.multiprocessors = self._attribute("MULTIPROCESSOR_COUNT")
            self._context = self._device.retain_primary_context()

    def _attribute(self, name: str) -> int:
        return int(self._device.get_attribute(getattr(self._driver.device_attribute, name)))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except self._driver.MemoryError:
            shortage = BackendError(
                f"The GPU ({self.name}) is out of memory: stop other work on it (`nvidia-smi` "
                "lists it), or use the backend 'cpu'."
            )
            fallback.after_shortage(shortage)
            raise shortage from None
        except self._driver.Error as error:
            remedy = (
                "Check the installation with `hpvar info --self-test`."
                if self._responds()
                else "After such an error CUDA cannot be used again until the process restarts."
            )
            raise BackendError(f"CUDA failed on {self.name}: {error}. {remedy}") from error

    def _responds(self) -> bool:
        """Tell whether the last error was one that the context survives."""
        try:
            if self._is_current():
                self._driver.mem_get_info()
        except self._driver.Error:
            return False
        return True

    def _is_current(self) -> bool:
        # Equality would also match a user's own handle on the primary context; the hash does not.
        return self._context is not None and hash(self._driver.Context.get_current()) == hash(
            self._context
        )

    def release(self) -> None:
        """Pop our context off this thread's stack: PyCUDA aborts a process that ends with it on."""
        while self._is_current():
            try:
                self._driver.Context.pop()
            except self._driver.Error:  # a failed kernel can surface even here
                self._context.detach()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make the context current in this thread, and turn CUDA's errors into ours."""
        with self._lock:
            try:
                with self._explained():
                    self._context.push()
                    yield
            finally:
                self.release()

    def kernel(self, module: str, name: str, timings: Timings) -> Kernel:
        """Return a kernel, compiling and loading its module on first use."""
        if name not in self._kernels:
            with timings.stage("compile"):
                self._kernels[name] = self._shaped(self._function(module, name))
        return self._kernels[name]

    def _function(self, module: str, name: str) -> Any:
        try:
            with self._explained():
                if not self.has(module):
                    fallback.before_compiling()
                if module not in self._modules:
                    image = compiler.image(module, self._nvcc, self.capability)
                    self._modules[module] = self._driver.module_from_buffer(image)
                return self._modules[module].get_function(name)
        except BackendError as error:
            fallback.after_failure(error)
            raise

    def has(self, module: str) -> bool:
        """Tell whether a module is loaded or in the cache. It needs no context."""
        return module in self._modules or bool(compiler.cached(module, self._nvcc, self.capability))

    def _shaped(self, function: Any) -> Kernel:
        """Size the grid in whole waves of resident blocks. PyCUDA lacks the occupancy calls."""
        registers = -(-function.num_regs // 8) * 8 * THREADS  # allotted eight to a thread
        shared = function.shared_size_bytes + self._attribute("RESERVED_SHARED_MEMORY_PER_BLOCK")
        resident = min(
            self._attribute("MAX_THREADS_PER_MULTIPROCESSOR") // THREADS,
            self._attribute("MAX_REGISTERS_PER_MULTIPROCESSOR") // registers,
            self._attribute("MAX_SHARED_MEMORY_PER_MULTIPROCESSOR") // max(shared, 1),
        )
        wave = max(resident, 1) * self.multiprocessors
        return Kernel(function, -(-_LEAST_GRID // wave) * wave)

    @contextmanager
    def _timed(self, part: str, timings: Timings) -> Iterator[None]:
        """Time the work queued inside the block by CUDA events, and wait for it without the GIL."""
        while len(self._events) < 2:
            self._events.append(self._driver.Event())
        start, end = self._events
        start.record()
        yield
        end.record().synchronize()
        timings.add(part, end.time_since(start) / 1e3)

    def launch(self, kernel: Kernel, blocks: int, arguments: list[Any], timings: Timings) -> None:
        """Run a kernel that strides over `blocks` blocks of work. Arguments are NumPy scalars."""
        grid = (min(blocks, kernel.blocks), 1, 1)
        with self._timed("kernel", timings):
            kernel.function(
                *arguments, grid=grid, block=(kernel.threads, 1, 1), shared=kernel.shared
            )

    def free_bytes(self) -> int:
        """Return the memory that is free now."""
        return int(self._driver.mem_get_info()[0])

    def allocate(self, size: int) -> Allocation:
        """Allocate memory, which the caller must free."""
        return self._driver.mem_alloc(size)

    def zero(self, allocation: Allocation, size: int) -> None:
        """Clear the first `size` bytes."""
        self._driver.memset_d8(allocation, 0, size)

    def upload(self, to: Allocation, array: NDArray[Any], timings: Timings) -> None:
        """Copy a contiguous array to the device."""
        with self._timed("transfer", timings):
            self._driver.memcpy_htod(to, array)

    def download(self, source: Allocation, out: NDArray[Any], timings: Timings) -> None:
        """Fill a contiguous array from the device."""
        with self._timed("transfer", timings):
            self._driver.memcpy_dtoh(out, source)

    def kept(self, key: Hashable, make: Callable[[], NDArray[Any]], timings: Timings) -> int:
        """Return the address of an array that is uploaded once, and stays while it is in use."""
        if key not in self._kept:
            while len(self._kept) >= _KEPT_ARRAYS:
                self._kept.popitem(last=False)[1].free()
            array = np.ascontiguousarray(make())
            allocation = self.allocate(array.nbytes)
            try:
                self.upload(allocation, array, timings)
            except BaseException:
                allocation.free()
                raise
            self._kept[key] = allocation
        self._kept.move_to_end(key)
        return int(self._kept[key])


_devices: dict[tuple[int, int], Device] = {}
_opening = threading.Lock()


def running(number: int) -> Device | None:
    """Return a device, if this process has started it."""
    return _devices.get((os.getpid(), number))


def get(number: int) -> Device:
    """Return a device, starting it on first use."""
    key = (os.getpid(), number)  # a forked child must not find its parent's
    if key not in _devices:
        driver = requirements.require(number)
        with _opening:
            if key not in _devices:
                _devices[key] = Device(driver, number)
                # Never finalised: PyCUDA's destructors fail in another thread or a forked child,
                # and the driver reclaims everything when the process ends.
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(_devices[key]))
                atexit.register(_devices[key].release)  # in case Ctrl-C fell between push and pop
    return _devices[key]
