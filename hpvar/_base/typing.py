"""Type aliases shared across the package."""

import os
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]
WordArray: TypeAlias = NDArray[np.uint32]
Precision: TypeAlias = Literal["float32", "float64"]
File: TypeAlias = str | os.PathLike[str]

Figure_co = TypeVar("Figure_co", bound=float | FloatArray, covariant=True)
"""A figure of a result: one number, or an array if several were asked for."""

PRECISIONS = ("float32", "float64")
