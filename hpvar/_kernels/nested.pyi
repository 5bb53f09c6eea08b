import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute.sampling.stream import Stream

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
