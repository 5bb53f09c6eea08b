import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray, IntArray

def premiums(
    scheme: tuple[int, int, int],
    times: FloatArray,
    puts: FloatArray,
    runs: IntArray,
    x: FloatArray,
    out: FloatArray,
    threads: int,
) -> None: ...
def profiles(
    puts: FloatArray, calls: NDArray[np.uint8], multiples: FloatArray, out: FloatArray, threads: int
) -> None: ...
def derivatives(
    scheme: tuple[int, int, int], vol: float, rate: float, dividend: float, years: float, x: float
) -> tuple[float, float, float]: ...
def boundary(put: FloatArray) -> float: ...
def curve(
    scheme: tuple[int, int, int], times: FloatArray, put: FloatArray, low: float, high: float
) -> list[float]: ...
