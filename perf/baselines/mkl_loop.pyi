import numpy as np
from numpy.typing import NDArray

def run(
    gaussian: int,
    method: int,
    stream: int,
    linear: NDArray[np.float32],
    quadratic: NDArray[np.float32],
    z: NDArray[np.float32],
    out: NDArray[np.float64],
) -> int: ...
