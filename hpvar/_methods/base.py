"""What every method takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

from hpvar._backends.base import Backend
from hpvar._losses.base import Loss, Prepared
from hpvar._timings import Timings
from hpvar._typing import Precision


@dataclass(frozen=True)
class Job:
    """The checked arguments of one call, and the clock that times it."""

    loss: Loss
    trials: int
    seed: int
    backend: Backend
    timings: Timings = field(default_factory=lambda: Timings(prepare=0.0, simulate=0.0))

    def prepare(self) -> Prepared:
        """Prepare the loss, unless an earlier call has."""
        with self.timings.stage("prepare"):
            return self.loss._prepare(self.backend._host_threads())


class Level(NamedTuple):
    """The figures at one confidence."""

    var: float
    es: float
    var_error: float = 0.0
    es_error: float = 0.0


@dataclass(frozen=True)
class Estimate:
    """The figures at each confidence, and what made them."""

    levels: list[Level]
    backend: str
    precision: Precision
    details: dict[str, object]
    trials: int | None = None
    seed: int | None = None


class Method(ABC):
    """A way to estimate the tail of a loss."""

    name: str

    @abstractmethod
    def estimate(self, job: Job, confidences: list[float]) -> Estimate:
        """Return VaR and ES at each confidence."""
