"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3")."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base.typing import WordArray

_WORD = 0xFFFFFFFF


class Purpose(IntEnum):
    """The last word of a counter, which keeps its uses apart."""

    VARIATES = 0
    SHIFTS = 1
    FITS = 2
    INNER = 3
    PILOTS = 4
    SCOUTS = 5
    OUTER = 6
    STRATA = 7


def derived_seeds(seed: int, purpose: Purpose, numbers: ArrayLike) -> list[int]:
    """Return a seed for each number, unrelated to `seed` and to each other."""
    words = philox((numbers, 0, 0, purpose), seed)
    return [low | high << 32 for low, high, _, _ in words.tolist()]


def philox(counter: tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike], key: int) -> WordArray:
    """Encrypt four broadcast 32-bit words under a 64-bit key. The outputs are the last axis."""
    a, b, c, d = np.broadcast_arrays(*(np.asarray(word, dtype=np.uint64) for word in counter))
    for step in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a = (second >> 32) ^ b ^ ((key + step * 0x9E3779B9) & _WORD)
        c = (first >> 32) ^ d ^ (((key >> 32) + step * 0xBB67AE85) & _WORD)
        b, d = second & _WORD, first & _WORD
    return np.stack([a, b, c, d], axis=-1).astype(np.uint32)
