import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._kernels import Packed

def node_sums(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Packed,
    plan: Packed,
    nodes: Packed,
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
