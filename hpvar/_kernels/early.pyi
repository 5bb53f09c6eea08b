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
def boundary(put: FloatArray) -> float: ...
def curve(
    scheme: tuple[int, int, int], times: FloatArray, put: FloatArray, low: float, high: float
) -> list[float]: ...
