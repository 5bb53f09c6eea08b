"""Sobol direction numbers."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from hpvar._base.typing import WordArray

MAX_DIMENSION = 21_201


@lru_cache(maxsize=8)
def direction_numbers(dimension: int, bits: int) -> WordArray:
    """Return the first `bits` direction numbers of each coordinate, as ``[bit, coordinate]``.

    Point i of the sequence is the XOR of the rows for the set bits of i, over 2³².
    """
    # A row of the table is a primitive polynomial, as a bit mask, then its initial numbers.
    table = np.array(np.load(Path(__file__).with_name("joe_kuo.npy"), mmap_mode="r")[:dimension])
    polynomial, initial = table[:, 0], table[:, 1:].T
    degree = (np.frexp(polynomial)[1] - 1).astype(np.uint32)
    columns = np.arange(dimension)

    numbers = np.zeros((bits, dimension), dtype=np.uint32)
    for bit in range(bits):
        value = numbers[np.maximum(bit - degree.astype(int), 0), columns] >> degree
        for lag in range(1, min(bit, len(initial)) + 1):
            tap = (lag <= degree) & (polynomial >> (np.maximum(degree, lag) - lag) & 1)
            value ^= tap * numbers[bit - lag]
        if bit < len(initial):
            value = np.where(bit < degree, initial[bit] << (31 - bit), value)
        numbers[bit] = np.where(degree == 0, np.uint32(1 << (31 - bit)), value)
    numbers.flags.writeable = False
    return numbers
