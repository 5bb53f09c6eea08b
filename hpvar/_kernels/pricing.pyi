import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._kernels import Packed

def option_values(
    isa: str,
    cpus: NDArray[np.intc],
    terms: Packed,
    spot: FloatArray,
    vol: FloatArray,
    rate: FloatArray,
    out: FloatArray,
) -> None: ...
def interpolate(
    isa: str, cpus: NDArray[np.intc], cubic: Packed, x: FloatArray, out: FloatArray
) -> None: ...
def look_up(
    isa: str, cpus: NDArray[np.intc], table: Packed, x: FloatArray, out: FloatArray
) -> None: ...
def path_sums(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Packed,
    trials: int,
    length: int,
    plan: Packed,
    scenarios: Packed,
    kept: NDArray[np.floating],
    spare: NDArray[np.floating],
    first: int,
    out: FloatArray,
) -> None: ...
def path_moments(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Packed,
    trials: int,
    plan: Packed,
    scenario: Packed,
    step: Packed,
    kept: NDArray[np.floating],
    spare: NDArray[np.floating],
    out: FloatArray,
) -> None: ...
