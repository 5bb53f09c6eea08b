import numpy as np
from numpy.typing import NDArray

from hpvar._sampling.stream import Stream
from hpvar._typing import FloatArray

def node_sums(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Stream,
    plan: FloatArray,
    nodes: FloatArray,
    scratch: NDArray[np.floating],
    start: int,
    out: FloatArray,
) -> None: ...
def solve(
    isa: str,
    cpus: NDArray[np.intc],
    solver: int,
    scratch: NDArray[np.floating],
    matrices: FloatArray,
    targets: FloatArray,
    out: FloatArray,
) -> None: ...
