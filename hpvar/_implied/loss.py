"""The loss on one underlying, under a model of stochastic volatility."""

from dataclasses import replace

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, warn
from hpvar._base.materiality import MATERIAL, miss
from hpvar._compute.backends.base import Engine, Sample
from hpvar._compute.backends.workspace import Workspace
from hpvar._compute.inputs.volatility import Scheme, VolatilityPlan
from hpvar._compute.sampling.stream import Stream
from hpvar._implied.dynamics import Dynamics
from hpvar._implied.fourier import LogReturn
from hpvar._implied.quoted_tails import QuotedTails
from hpvar._risk import caveats
from hpvar._risk.losses.base import Loss, LossDistribution, PreparedLoss
from hpvar._risk.valuations.base import ResidentLosses

SIDES = {"long": -1, "short": 1}  # the loss is this times the log return
MOST_STEPS = 20_000


class ImpliedLoss(Loss, PreparedLoss, LossDistribution):
    """The loss ∓log(S / forward), which needs no preparation. `facts` go into results."""

    dof = None  # the noise is normal
    quotes: QuotedTails | None = None
    """Those that its model was fitted to, if it was."""

    def __init__(
        self, model: Dynamics, years: float, side: str, scheme: str | None, steps: int | None
    ) -> None:
        self._log_return = LogReturn(model, years)
        self._sign = SIDES[checks.choice("side", side, SIDES)]
        scheme = next(iter(model._schemes)) if scheme is None else scheme
        chosen = model._schemes[checks.choice("scheme", scheme, model._schemes)]
        if steps is None:  # 32 for each time constant of the reversion, 1 / kappa
            steps = min(max(256, round(32 * model.kappa * float(years))), MOST_STEPS)
        steps = checks.integer("steps", steps, 1, MOST_STEPS)
        dt = float(years) / steps
        self._unchecked = VolatilityPlan(chosen, steps, dt, self._sign, *model._values)
        self.facts: dict[str, object] = {
            "model": model.name,
            "measure": "risk-neutral",
            "side": side,
            "years": float(years),
            "scheme": scheme,
            "steps": steps,
        }

    def __repr__(self) -> str:
        return f"ImpliedLoss({', '.join(f'{k}={v!r}' for k, v in self.facts.items())})"

    @property
    def _plan(self) -> VolatilityPlan:
        """The simulation. Only those who need it are refused for too few steps."""
        if not (plan := self._unchecked).is_stable:
            enough = plan
            while not enough.is_stable:
                enough = replace(enough, steps=2 * enough.steps, dt=enough.dt / 2)
            more = f"give steps={enough.steps} (--steps), or " * (enough.steps <= MOST_STEPS)
            raise InputError(
                f"{plan.steps:,} steps are too few for these parameters: {more}use the "
                "method 'exact'."
            )
        return plan

    @property
    def _cost(self) -> int:
        return self._unchecked.cost

    def _prepare(self, threads: int, workspace: Workspace | None = None) -> PreparedLoss:
        return self

    @property
    def dimension(self) -> int:
        """The number of normals in a trial."""
        return self._unchecked.steps + 1

    @property
    def magnitude(self) -> float:
        """The size of a loss in the tail."""
        return 4 * self._log_return.deviation

    @property
    def distribution(self) -> LossDistribution | None:
        """The distribution, if the model has a transform."""
        return None if self._unchecked.scheme is Scheme.OU_ABSOLUTE else self

    def tail(self, confidence: float) -> tuple[float, float]:
        """Return VaR and ES."""
        return self._log_return.tail(self._sign, confidence)

    def survival(self, threshold: float) -> float:
        """Return the probability of a greater loss."""
        return self._log_return.survival(self._sign, threshold)

    def describe(self) -> dict[str, object]:
        """Return the facts about the loss that a result records."""
        return dict(self.facts)

    def sample(self, engine: Engine, stream: Stream, trials: range) -> Sample:
        """Simulate a range of trials."""
        if (plan := self._plan).kappa * plan.dt > 0.25:
            warn(
                f"{plan.steps:,} steps are long beside the volatility's reversion, which biases "
                "the paths: give more, or use the method 'exact'."
            )
        return engine.losses(plan, stream, trials)

    def at(self, engine: Engine, points: Stream, first: int, seed: int) -> ResidentLosses:
        """Evaluate the loss on all of some given points."""
        return ResidentLosses(engine.run_resident(self._plan, points, points.picked)[0])


@caveats.check.register
def _review(loss: ImpliedLoss, found: caveats.Findings) -> None:
    if loss.quotes is not None:
        loss.quotes.warn_if_unsupported(found.confidences, found.losses)
    if found.method.name == "exact" or loss.distribution is None:
        return
    place = int(np.argmax(found.losses))
    figures = found.figures[place]
    if found.has_es:
        exact, floor = loss.tail(found.confidences[place])[0], loss._log_return.deviation
    else:
        exact, floor = loss.survival(found.losses[place]), 0.0
    if figures[0] and miss(figures[0], exact, floor) > MATERIAL + 3 * figures.relative_error:
        warn(
            f"{loss.facts['steps']:,} steps of the scheme {loss.facts['scheme']!r} bias the paths, "
            f"which give {figures[0]:.3g} where the model has {exact:.3g}: give more, or use the "
            "method 'exact'."
        )
