"""What an instruction adds to the counts of a launch."""

from typing import NamedTuple

from .operation import FLOATS, INTEGERS, bits

READS, WRITES = ("ld", "atom", "red"), ("st", "atom", "red")
ONLY_MOVES = ("mov", "ld", "st", "selp")


class Counts(NamedTuple):
    """This mirrors kernel/interface.h."""

    instructions: int = 0
    float64: int = 0
    bytes_loaded: int = 0
    bytes_stored: int = 0
    local_accesses: int = 0

    def plus(self, other):
        return Counts(*(a + b for a, b in zip(self, other, strict=True)))


def work(instruction):
    """The counts of an instruction whose guard lets it run, but for the instruction itself.

    The space of a generic address is known only as it is used, so kernel/memory.h counts those.
    """
    opcode, modifiers = instruction.opcode, instruction.modifiers
    counts = Counts(float64=int("f64" in modifiers and opcode not in ONLY_MOVES))
    if opcode not in READS + WRITES:
        return counts
    if "global" not in modifiers:
        return counts._replace(local_accesses=int("local" in modifiers))
    (width,) = (bits(kind) // 8 for kind in modifiers if kind in FLOATS + INTEGERS)
    size = width * (4 if "v4" in modifiers else 2 if "v2" in modifiers else 1)
    return counts._replace(
        bytes_loaded=size * (opcode in READS), bytes_stored=size * (opcode in WRITES)
    )
