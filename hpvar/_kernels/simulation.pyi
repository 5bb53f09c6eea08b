import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._kernels import Packed

def instruction_sets() -> tuple[str, ...]: ...
def normals(
    isa: str, cpus: NDArray[np.intc], stream: Packed, start: int, wide: bool, out: FloatArray
) -> None: ...
def quadratic_losses(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Packed,
    start: int,
    form: Packed,
    wide: bool,
    out: FloatArray,
) -> None: ...
def trials(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Packed,
    start: int,
    name: str,
    plan: Packed,
    scratch: NDArray[np.floating],
    given: FloatArray | None,
    out: FloatArray,
) -> None: ...
