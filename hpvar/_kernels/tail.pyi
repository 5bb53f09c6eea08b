from hpvar._base.typing import FloatArray, IntArray
from hpvar._kernels import Packed

def histogram(values: FloatArray, low: int, shift: int, counts: IntArray) -> None: ...
def gather(values: FloatArray, low: int, high: int, threads: int, out: FloatArray) -> None: ...
def excesses(
    values: FloatArray,
    threshold: float,
    group: int,
    threads: int,
    counts: IntArray,
    sums: FloatArray,
) -> None: ...
def weighted_tails(
    losses: FloatArray,
    weights: FloatArray,
    ends: IntArray,
    masses: FloatArray,
    threads: int,
    quantiles: FloatArray,
    excesses: FloatArray,
    squares: FloatArray,
) -> None: ...
def sweep(name: bytes, plan: Packed, count: int, threads: int, sums: FloatArray) -> None: ...
def select(name: bytes, plan: Packed, threads: int, out: IntArray) -> int: ...
