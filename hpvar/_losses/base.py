"""What a method needs from a loss."""

from abc import ABC, abstractmethod

from hpvar._backends.base import Engine, Sample
from hpvar._forms import TridiagonalForm
from hpvar._sampling.stream import Stream


class Prepared(ABC):
    """A loss as a function of independent standard normals, ready for any backend."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of normals in a trial."""

    @property
    @abstractmethod
    def magnitude(self) -> float:
        """The size of the terms in a loss in the tail, which sets the size of its rounding."""

    @property
    @abstractmethod
    def quadratic(self) -> TridiagonalForm:
        """The loss as a quadratic form."""

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """Return the facts about the loss that a result records."""

    @abstractmethod
    def sample(self, engine: Engine, stream: Stream, trials: range) -> Sample:
        """Simulate a range of trials."""


class Loss(ABC):
    """A map from risk-factor moves to money lost."""

    @property
    @abstractmethod
    def _cost(self) -> int:
        """Roughly the work of one trial, in normals drawn. It is known without preparing."""

    @abstractmethod
    def _prepare(self, threads: int) -> Prepared:
        """Do the work that all trials share. It is done once, and then kept."""
