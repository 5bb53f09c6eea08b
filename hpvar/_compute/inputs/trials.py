"""What the plans have in common that one kernel runs from a stream's normals alone."""

from abc import ABC, abstractmethod
from typing import ClassVar

from hpvar._base.typing import FloatArray, Precision

KERNELS = ("twisted", "volatility_paths", "peak", "outer_paths")
"""In the order of ``Kernels.programs`` in ``cpu/kernels.h``."""


class TrialPlan(ABC):
    """A plan that turns the normals of each trial into a column of numbers."""

    kernel: ClassVar[str]
    """The function in ``include/hpvar``."""

    module: ClassVar[str]
    """The file in ``cuda``."""

    precision: ClassVar[Precision | None] = None
    """The one that it always runs in, if not the backend's."""

    @property
    @abstractmethod
    def width(self) -> int:
        """The numbers that a trial gives."""

    @property
    @abstractmethod
    def rows(self) -> int:
        """The rows of scratch that a tile needs."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""

    @property
    @abstractmethod
    def packed(self) -> FloatArray:
        """The numbers that the kernel reads."""

    @abstractmethod
    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into ``[width, trial]``, in plain NumPy."""
