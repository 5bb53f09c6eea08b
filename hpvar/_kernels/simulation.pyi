import numpy as np
from numpy.typing import NDArray

from hpvar._base.typing import FloatArray
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.sampling.stream import Stream

def instruction_sets() -> tuple[str, ...]: ...
def normals(
    isa: str, cpus: NDArray[np.intc], stream: Stream, start: int, wide: bool, out: FloatArray
) -> None: ...
def quadratic_losses(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Stream,
    start: int,
    form: TridiagonalForm,
    coefficients: NDArray[np.floating],
    out: FloatArray,
) -> None: ...
def book(
    isa: str,
    cpus: NDArray[np.intc],
    stream: Stream,
    start: int,
    model: FloatArray | None,
    panels: NDArray[np.floating],
    terms: FloatArray | None,
    given: FloatArray | None,
    scratch: NDArray[np.floating],
    out: FloatArray,
) -> None: ...
def program(
    isa: str,
    cpus: NDArray[np.intc],
    kernel: int,
    stream: Stream,
    start: int,
    plan: FloatArray,
    scratch: NDArray[np.floating],
    out: FloatArray,
) -> None: ...
