"""The 64-bit keys of ``include/hpvar/order.h``, which sort as the floats that they stand for."""

import struct

import numpy as np
from numpy.typing import ArrayLike, NDArray

LAST_KEY = 2**64 - 1


def keys_of(values: ArrayLike) -> NDArray[np.uint64]:
    """Return the key of each value. That of −0 is that of 0."""
    bits = np.asarray(np.add(values, 0.0)).view(np.int64)
    return np.asarray(bits ^ (bits >> 63 | np.int64(-(2**63)))).view(np.uint64)


def value_of(key: int) -> float:
    """Return the value that has a key."""
    bits = key ^ (1 << 63) if key >> 63 else key ^ LAST_KEY
    return float(struct.unpack("<d", struct.pack("<Q", bits))[0])
