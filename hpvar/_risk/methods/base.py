"""What every method takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray, Precision
from hpvar._compute.backends import host_engine
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.backends.workspace import Workspace
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.factors import Factors
from hpvar._finance.moves import Moves
from hpvar._risk.figures import Figures, RiskFigures, TailProbability
from hpvar._risk.losses.base import Loss, PreparedLoss
from hpvar._risk.losses.factor_loss import FactorLoss, with_factors
from hpvar._risk.losses.revaluation import Revaluation
from hpvar._risk.valuations.base import PilotScenarios, Valuation

_PILOT_SIZE = 2**12
_THRESHOLD_STRETCH = 1.3  # a threshold's depth is not known beforehand: this reaches to 99.9%


@dataclass(frozen=True)
class Job:
    """The checked arguments of one call, and the clock that times it."""

    loss: Loss
    trials: int
    seed: int
    backend: Backend
    timings: Timings
    workspace: Workspace
    prepared: PreparedLoss | None = None
    """An approximation to use in place of the loss's own preparation."""

    @property
    def cost(self) -> int:
        """Roughly the work of one trial, in normals drawn."""
        return self.prepared.dimension if self.prepared else self.loss._cost

    def prepare(self) -> PreparedLoss:
        """Prepare the loss, unless an earlier call has."""
        with self.timings.stage("prepare"):
            threads = self.backend._host_threads()
            prepared = self.prepared or self.loss._prepare(threads, self.workspace)
            return prepared.sized(self.trials)


@dataclass(frozen=True)
class Estimate(Generic[Figures]):
    """The figures at each confidence or threshold, and what made them."""

    levels: list[Figures]
    backend: str
    precision: Precision
    details: dict[str, object]
    trials: int | None = None
    seed: int | None = None
    effective_sample_size: float | None = None


class ScenarioSet(NamedTuple):
    """Equally likely scenarios. `chunks` yields them in parts of at most a given size."""

    valuation: Valuation
    engine: Engine
    size: int
    chunks: Callable[[int], Iterator[Moves]]


class Method(ABC):
    """A way to estimate the tail of a loss."""

    name: str

    _prepares = True
    """Whether it works on `Job.prepare`."""

    _simulates = True

    @property
    def _further_factors(self) -> Factors:
        """The factors that it moves beyond those of the loss."""
        return Factors([])

    def _narrowed(self, job: Job, confidence: float) -> "Method":
        """Return the method to run: this one, unless it first searches among its scenarios."""
        return self

    def _usual_trials(self, most: int, confidences: list[float]) -> int:
        """Return the trials of a call that names none, given those that the loss can afford."""
        return most

    def _least_trials(self, confidences: list[float]) -> int:
        """Return the trials from which to work towards a tolerance."""
        raise InputError(
            f"The method {self.name!r} cannot draw more trials, so it takes no tolerance: leave "
            "that out, or use a Monte Carlo method."
        )

    def _check(self, trials: int, confidences: list[float]) -> None:
        """Refuse what is plain without a look at the loss."""
        return

    @abstractmethod
    def _estimate(self, job: Job, confidences: list[float]) -> Estimate[RiskFigures]:
        """Return VaR and ES at each confidence."""

    @abstractmethod
    def _probabilities(self, job: Job, thresholds: list[float]) -> Estimate[TailProbability]:
        """Return the probability of a loss beyond each threshold."""

    def _pilot(
        self, loss: FactorLoss, confidences: list[float], thresholds: list[float]
    ) -> PilotScenarios:
        """Return scenarios like those that the method will meet, to fit a valuation to.

        For a tail beyond 99% they are spread out, until it starts at their own 99%.
        """
        from scipy import special  # scipy.stats takes longer to load than a small job to run

        model = loss._model(threads=1)
        cdf: Callable[..., Any]
        ppf: Callable[..., Any]
        cdf, ppf = (
            (special.ndtr, special.ndtri)
            if model.dof is None
            else (partial(special.stdtr, model.dof), partial(special.stdtrit, model.dof))
        )
        depths = ppf(confidences)
        spread = max(
            np.abs(depths).max(initial=0) / ppf(0.99),
            _THRESHOLD_STRETCH if thresholds else 1.0,
        )
        stream = Stream.for_trials("sobol", 0, model.dimension, _PILOT_SIZE, replicates=1)
        with host_engine(work=0) as engine:
            moves = engine.moves(model, stream, range(_PILOT_SIZE))
        moves += (spread - 1) * (moves - model.centre[:, np.newaxis])
        levels: Any = cdf(depths / spread)
        return PilotScenarios(
            Moves.of(loss._valuation.drawn, moves), levels.tolist(), thresholds, final=False
        )

    @property
    def _pilot_key(self) -> Hashable:
        """What methods with the same `_pilot` share."""
        return None

    def _simulate(self, job: Job) -> FloatArray:
        """Return the equally likely losses that `_estimate` reads its figures from."""
        raise InputError(
            f"The method {self.name!r} has no sample of equally likely losses: choose from "
            "'sobol', 'random' and 'historical'."
        )

    @contextmanager
    def _scenarios(self, job: Job, count: int) -> Iterator[ScenarioSet]:
        """Return `count` scenarios, a power of two, in which the loss can be taken apart."""
        loss = with_factors(job.loss)
        valuation = loss._valuation.sized(job.trials)
        with job.backend._open(Demand(count, valuation.cost), job.timings) as engine:
            with job.timings.stage("prepare"):
                drawn = Revaluation(loss._model(job.backend._host_threads()), valuation, {})
            stream = drawn.stream("random" if self.name == "random" else "sobol", job.seed, count)
            chunks = partial(drawn.scenarios, engine, stream, range(count))
            yield ScenarioSet(valuation, engine, count, chunks)
