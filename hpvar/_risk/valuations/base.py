"""What every valuation takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends import arrays, host_sample
from hpvar._compute.backends.base import Engine, Sample
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.resident import Resident
from hpvar._finance.factors import Factors
from hpvar._finance.moves import Moves
from hpvar._finance.scenarios import Scenarios
from hpvar._risk.valuations.resident import ResidentMoves

TIME, JOINT = "(time)", "(joint)"
"""The parts of a loss that belong to no one factor."""

Split = tuple[list[str], FloatArray]
"""The names of the parts of a loss, and their losses as ``[part, scenario]``."""


class Losses(NamedTuple):
    """A loss in each scenario.

    With inner paths, their two independent halves give ``total + gap`` and ``total − gap``.
    """

    total: FloatArray
    gap: FloatArray | None = None

    @classmethod
    def joined(cls, parts: Sequence["Losses"]) -> "Losses":
        """Put batches end to end."""
        gaps = [part.gap for part in parts if part.gap is not None]
        return cls(np.concatenate([p.total for p in parts]), np.concatenate(gaps) if gaps else None)

    @property
    def halves(self) -> list[FloatArray]:
        """The losses from each half of the inner paths, if there are any."""
        return [] if self.gap is None else [self.total + self.gap, self.total - self.gap]

    def plus(self, other: "Losses") -> "Losses":
        """Add another loss, on the same scenarios."""
        gaps = [each.gap for each in (self, other) if each.gap is not None]
        return Losses(self.total + other.total, np.sum(gaps, axis=0) if gaps else None)

    def as_sample(self) -> Sample:
        """Return them in the form that figures are read from."""
        sample = host_sample(self.total)
        sample.halves = tuple(map(host_sample, self.halves))
        return sample


class ResidentLosses(NamedTuple):
    """The same, where an engine has left them."""

    total: Resident
    gap: Resident | None = None

    @classmethod
    def joined(cls, engine: Engine, parts: Sequence["ResidentLosses"]) -> "ResidentLosses":
        """Put batches end to end."""
        return cls(*arrays.joined(engine, parts))

    def halves(self, engine: Engine) -> list[Resident]:
        """Return the losses from each half of the inner paths, if there are any."""
        if self.gap is None:
            return []
        return [arrays.plus(engine, self.total, self.gap, side) for side in (1.0, -1.0)]

    def as_sample(self, engine: Engine) -> Sample:
        """Return them in the form that figures are read from."""
        sample = engine.sample(self.total)
        sample.halves = tuple(map(engine.sample, self.halves(engine)))
        return sample

    def on_host(self) -> Losses:
        """Bring them to the host."""
        return Losses(np.asarray(self.total), None if self.gap is None else np.asarray(self.gap))


class PilotScenarios(NamedTuple):
    """Equally likely scenarios, and the tails among them that a call is about.

    They are `final` if the call's figures come from just these, and not from others like them.
    """

    moves: Moves
    confidences: list[float]
    thresholds: list[float]
    final: bool


class Interpolation(NamedTuple):
    """What Smart Monte Carlo adds to a result. `errors` is ``[level, (VaR, ES)]``."""

    errors: FloatArray
    pricer_calls: dict[str, int]
    var_scenarios: Scenarios


class Valuation(ABC):
    """A map from moves to losses. A scenario's loss does not depend on its batch."""

    factors: Factors
    """Those that a simulation moves. A scenario from the past may move further ones."""

    path_points = Factors([])
    """The points on the paths of the prices that the loss depends on as well."""

    @property
    def shared_error(self) -> float:
        """The standard error that all the losses share: of today's value, and of any tables."""
        return 0.0

    interpolation: Interpolation | None = None

    @cached_property
    def drawn(self) -> Factors:
        """The rows of a simulated scenario."""
        return self.factors + self.path_points

    @property
    @abstractmethod
    def cost(self) -> int:
        """Roughly the work of one scenario, in normals drawn."""

    def fused(self, model: FactorDistribution) -> FormulaPlan | None:
        """Return the plan for one kernel, if that covers the whole loss on a model's moves."""
        return None

    def fused_split(
        self, model: FactorDistribution, by: str, only: IntArray | None
    ) -> tuple[list[str], FormulaPlan] | None:
        """Return the same with a row for each part, or for `only` some and then any others."""
        return None

    @property
    def has_quick_greeks(self) -> bool:
        """Whether they take no simulation, and no call to the user's code."""
        return True

    def warn_before_attribution(self) -> None:
        """Warn if the parts of the loss are less accurate than the whole."""
        return

    def sized(self, scenarios: int, *, generous: bool = False) -> Self:
        """Settle whatever depends on the size of the job.

        `generous` is for scenarios that are given, and so cannot be traded for inner paths.
        """
        return self

    def fitted(self, pilot: Callable[["Valuation"], PilotScenarios], key: Hashable) -> "Valuation":
        """Return the valuation to run a call on: this one, unless it is fitted to each call.

        `pilot` gives scenarios like the call's, given a valuation that costs nothing. `key` tells
        apart the calls that would give other scenarios.
        """
        return self

    def warn_of_unseen_paths(self, reason: str) -> None:
        """Warn of the positions whose `path_points` matter, where those are not drawn."""
        return

    def magnitude(self, deviations: FloatArray) -> float:
        """Return the size of the terms that are rounded in the backend's precision."""
        return 0.0

    def exposures(self, loadings: FloatArray) -> FloatArray | None:
        """Return the loadings of the sums of moves that the loss depends on, given the factors'.

        None means that the loss is not a function of the moves alone.
        """
        return loadings

    def baskets(self) -> Iterator[FloatArray]:
        """Yield blocks of weights on the factors, along which the loss may change suddenly."""
        yield np.ones((1, len(self.factors)))

    def describe(self) -> dict[str, object]:
        """Return the facts about the valuation that a result records."""
        return {}

    @abstractmethod
    def losses(self, engine: Engine, moves: Moves) -> Losses:
        """Return the loss in each scenario."""

    def resident_losses(self, engine: Engine, moves: ResidentMoves) -> ResidentLosses:
        """Return the same, and bring to the host only the moves that must be valued there."""
        return ResidentLosses(*self.losses(engine, moves.on_host()))

    @abstractmethod
    def slopes(self, engine: Engine, steps: FloatArray) -> FloatArray:
        """Return the slope of the loss in each factor, between its step down and its step up."""

    @property
    def groupings(self) -> list[str]:
        """What the loss can be split by."""
        return ["factor"]

    def require_grouping(self, by: object) -> None:
        """Refuse a grouping that `split` does not offer."""
        if by not in self.groupings:
            choices = ", ".join(map(repr, self.groupings))
            raise InputError(f"This loss cannot be attributed by {by!r}: choose from {choices}.")

    def parts(self, by: str) -> int:
        """Return about how many parts `split` gives."""
        return len(self.factors)

    @abstractmethod
    def split(self, engine: Engine, moves: Moves, by: str) -> Split:
        """Return parts that add up to the loss. Their names do not depend on the batch."""
