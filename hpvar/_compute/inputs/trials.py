"""What the plans have in common that one kernel runs from a stream's normals alone."""

from abc import ABC, abstractmethod
from typing import ClassVar

from hpvar._base.typing import FloatArray, Precision
from hpvar._compute.packing import Fields


class TrialPlan(ABC):
    """A plan that turns the normals of each trial into a column of numbers."""

    kernel: ClassVar[str]
    """The name of its header, of its file in ``cuda``, and of its entry in ``cpu/kernels.cpp``."""

    precision: ClassVar[Precision | None] = None
    """The one that it always runs in, if not the backend's."""

    is_reused: ClassVar[bool] = True
    """Whether it is worth keeping packed."""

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

    @abstractmethod
    def fields(self) -> Fields:
        """Return the fields of its struct."""

    @abstractmethod
    def evaluate(self, normals: FloatArray) -> FloatArray:
        """Turn normals as ``[trial, coordinate]`` into ``[width, trial]``, in plain NumPy."""

    def evaluate_at(self, normals: FloatArray, trials: range) -> FloatArray:
        """Do the same for a plan that may need to know which trials they are."""
        return self.evaluate(normals)
