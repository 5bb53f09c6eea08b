"""Arrays that stay where an engine made them, so that its next stage can read them there."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray, IntArray


class DeviceMemory(Protocol):
    """A block of a device's memory. It is given up when nothing refers to it any more."""

    def read(self, address: int, out: NDArray[Any]) -> None:
        """Fill a contiguous array on the host."""


@dataclass(frozen=True, eq=False)
class DeviceArray:
    """A view of a device's memory. It takes integers and slices, and `np.asarray` copies it back.

    It has no arithmetic, so that nothing crosses to the host unasked.
    """

    memory: DeviceMemory
    address: int
    shape: tuple[int, ...]
    steps: tuple[int, ...]
    """The distance between neighbours along each axis, in items."""
    dtype: np.dtype[Any]

    __array_ufunc__ = None

    @property
    def size(self) -> int:
        """The number of items."""
        return math.prod(self.shape)

    @property
    def is_contiguous(self) -> bool:
        """Whether the items lie in C's order, with no gaps."""
        axes = zip(self.shape, self.steps, steps_of(self.shape), strict=True)
        return not self.size or all(size == 1 or step == packed for size, step, packed in axes)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, key: int | slice | tuple[int | slice, ...]) -> Self:
        offset, shape, steps = 0, [], []
        keys = key if isinstance(key, tuple) else (key,)
        for (size, step), own in zip_longest(zip(self.shape, self.steps, strict=True), keys):
            chosen = range(size)[slice(None) if own is None else own]
            if isinstance(chosen, range):
                assert chosen.step > 0
                shape.append(len(chosen))
                steps.append(step * chosen.step)
            offset += step * (chosen.start if isinstance(chosen, range) else chosen)
        address = self.address + offset * self.dtype.itemsize
        return replace(self, address=address, shape=tuple(shape), steps=tuple(steps))

    def reshape(self, *shape: int) -> Self:
        """Return another view of contiguous items. One length may be −1."""
        assert self.is_contiguous
        shape = np.broadcast_to(0, self.size).reshape(shape).shape
        return replace(self, shape=shape, steps=steps_of(shape))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        last = sum((size - 1) * step for size, step in zip(self.shape, self.steps, strict=True))
        span = np.empty(last + 1 if self.size else 0, self.dtype)
        if self.size:
            self.memory.read(self.address, span)
        strides = [step * self.dtype.itemsize for step in self.steps]
        return np.asarray(np.ndarray(self.shape, self.dtype, span, strides=strides), dtype, "C")


Resident = FloatArray | DeviceArray
"""An array on the host, or on the device of the engine that made it."""

Indexes = IntArray | DeviceArray
"""The same, of integers."""


def rows_on_host(table: Resident, rows: Sequence[int]) -> FloatArray:
    """Return some ascending rows of a table. Neighbours cross together, and no others do."""
    runs = np.split(np.asarray(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    return np.vstack([table[run[0] : run[-1] + 1] if len(run) else table[:0] for run in runs])


def steps_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the steps of a contiguous array."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
