"""What a method needs from a loss."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.typing import Precision
from hpvar._compute.backends.base import Engine, Sample
from hpvar._compute.backends.workspace import Workspace
from hpvar._compute.forms import DiagonalForm, TridiagonalForm
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.sampling.sobol import MAX_DIMENSION
from hpvar._compute.sampling.stream import Generator, Stream
from hpvar._risk.tail import DEFAULT_TRIALS
from hpvar._risk.valuations.base import ResidentLosses


class LossDistribution(ABC):
    """The distribution of a loss, where it is known without simulation."""

    error = 0.0
    """That of VaR and ES, where the valuation is not exact."""

    @abstractmethod
    def tail(self, confidence: float) -> tuple[float, float]:
        """Return VaR and ES."""

    @abstractmethod
    def survival(self, threshold: float) -> float:
        """Return the probability of a greater loss."""


class QuadraticApproximation(NamedTuple):
    """A quadratic in standardised factors that is close to a loss.

    `model` turns those into the moves of the loss's own factors. It is None if the quadratic is the
    loss itself. `specific` has the terms of that model's specific moves, without cross terms.
    """

    form: DiagonalForm
    dof: float | None
    model: FactorDistribution | None
    specific: DiagonalForm | None = None

    @property
    def whole(self) -> DiagonalForm:
        """The form, and then any specific terms."""
        if (own := self.specific) is None:
            return self.form
        linear = np.append(self.form.linear, own.linear)
        return DiagonalForm(
            self.form.constant, linear, np.append(self.form.quadratic, own.quadratic)
        )


class PreparedLoss(ABC):
    """A loss as a function of independent standard normals, ready for any backend."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of normals in a trial."""

    @property
    @abstractmethod
    def dof(self) -> float | None:
        """The degrees of freedom of Student t factors, whose multiplier takes one normal."""

    @property
    def extra_dimension(self) -> int:
        """How many normals, at the end, draw specific moves and the path within the horizon."""
        return 0

    @property
    @abstractmethod
    def magnitude(self) -> float:
        """The size of the terms in a loss in the tail, which sets the size of its rounding."""

    @property
    def quadratic(self) -> TridiagonalForm | None:
        """The loss as a quadratic form, if it is one."""
        return None

    @property
    def approximation(self) -> QuadraticApproximation | None:
        """The same in the basis that makes it diagonal."""
        if self.quadratic is None:
            return None
        form = self.quadratic.diagonalised
        return QuadraticApproximation(form.taken(form.order), self.dof, None)

    @property
    def distribution(self) -> LossDistribution | None:
        """The distribution, if the loss has its own way to it."""
        return None

    def least_error(self, precision: Precision) -> float:
        """Return the error that all losses share, and so that no number of trials removes."""
        return float(np.finfo(precision).eps) * self.magnitude

    def sized(self, trials: int) -> Self:
        """Settle whatever depends on the size of the whole job."""
        return self

    def stream(self, generator: Generator, seed: int, trials: int) -> Stream:
        """Return the stream for a job. A Student t multiplier gets the second Sobol dimension."""
        n, order = self.dimension, None
        if self.dof is not None and generator == "sobol" and n <= MAX_DIMENSION:
            last = n - self.extra_dimension
            order = (0, *range(2, last), 1, *range(last, n))
        return Stream.for_trials(generator, seed, n, trials, order=order)

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """Return the facts about the loss that a result records."""

    @abstractmethod
    def sample(self, engine: Engine, stream: Stream, trials: range) -> Sample:
        """Simulate a range of trials."""

    @abstractmethod
    def at(self, engine: Engine, points: Stream, first: int, seed: int) -> ResidentLosses:
        """Evaluate the loss on given points. `first` and `seed` pick any inner paths."""


class RoughlyPrepared(NamedTuple):
    """A first approximation of a loss, whether `Loss._prepare` can replace it, and who chose it."""

    first: PreparedLoss
    can_fall_back: bool
    is_named: bool


class Loss(ABC):
    """A random amount of money lost."""

    _caveats: Sequence[str] = ()
    """What it leaves out that may matter. Every call that measures it gives these warnings."""

    @property
    @abstractmethod
    def _cost(self) -> int:
        """Roughly the work of one trial, in normals drawn. It is known without preparing."""

    @property
    def _usual_trials(self) -> int:
        """The trials of a call that names none."""
        return DEFAULT_TRIALS

    @abstractmethod
    def _prepare(self, threads: int, workspace: Workspace | None = None) -> PreparedLoss:
        """Do the work that all trials share. It is done once, and then kept.

        What a backend has stages for is done in its `workspace`, and the rest on `threads`.
        """

    def _prepare_roughly(self, workspace: Workspace, *, simulated: bool) -> RoughlyPrepared | None:
        """Return a quicker preparation with an error of its own, if one is to be tried first."""
        return None

    def _describe(self) -> dict[str, object]:
        """Return the facts that a result records, of those that need no preparation."""
        return {}
