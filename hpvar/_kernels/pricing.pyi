import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.sampling.stream import Stream

def option_values(
    isa: str,
    cpus: NDArray[np.intc],
    terms: OptionTerms,
    spot: FloatArray,
    vol: FloatArray,
    rate: FloatArray,
    out: FloatArray,
) -> None: ...
def interpolate(
    isa: str,
    cpus: NDArray[np.intc],
    knots: FloatArray,
    coefficients: FloatArray,
    x: FloatArray,
    out: FloatArray,
) -> None: ...
def look_up(
    isa: str, cpus: NDArray[np.intc], grid: FloatArray, x: FloatArray, out: FloatArray
) -> None: ...
def path_sums(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Stream,
    trials: int,
    length: int,
    plan: FloatArray,
    scenarios: FloatArray,
    kept: NDArray[np.floating],
    spare: NDArray[np.floating],
    first: int,
    out: FloatArray,
) -> None: ...
def path_moments(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Stream,
    trials: int,
    plan: FloatArray,
    scenario: FloatArray,
    step: FloatArray,
    kept: NDArray[np.floating],
    spare: NDArray[np.floating],
    out: FloatArray,
) -> None: ...
