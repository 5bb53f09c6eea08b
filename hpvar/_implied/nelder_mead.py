"""Calibration as in Zhao's paper: simulated prices, Nelder and Mead's simplex, and penalties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from hpvar._base import checks, progress
from hpvar._base.errors import collected, warn
from hpvar._base.public import public
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.backends.fallback import restartable
from hpvar._implied.loss import MOST_STEPS
from hpvar._implied.models import VolatilityModel
from hpvar._implied.objective import WEIGHTS, Fitter, SearchSpace, TargetQuotes
from hpvar._implied.smile import Smile

_PENALTY = 1e-2  # a tenth past a limit counts as a point of volatility in every quote
_SIMPLEX = 0.25  # the edge of the first one, in the coordinates of the search


@public
@dataclass(frozen=True)
class NelderMead(Fitter):
    """Settings for a calibration by Euler paths on common random numbers, as in Zhao's paper.

    The parameters are unconstrained. Those beyond their bounds are penalised, and so is a
    positive correlation. The paper used a million paths of 256 steps.

    Parameters
    ----------
    paths, steps : int
        For each expiry, and each value of the objective.
    evaluations : int
        The most values of the objective.
    weights : {"spread", "equal"}
    seed : int
    backend : str, CPU or CUDA
    """

    paths: int = 2**16
    steps: int = 64
    evaluations: int = 1200
    weights: str = "spread"
    seed: int = 0
    backend: str | Backend = "auto"

    name = "nelder-mead"

    def __post_init__(self) -> None:
        limits = {"paths": (256, 2**30), "steps": (2, MOST_STEPS), "evaluations": (10, 10**6)}
        for name, limit in (limits | {"seed": (0, 2**64 - 1)}).items():
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), *limit))
        checks.choice("weights", self.weights, WEIGHTS)
        backends.resolve(self.backend)

    def _prices(
        self, engine: Engine, model: VolatilityModel, k: FloatArray, years: float
    ) -> FloatArray:
        """Simulate the prices out of the money, for a forward of one."""
        loss = model.loss(years=years, side="short", scheme="euler", steps=self.steps)
        sample = loss.sample(engine, loss.stream("sobol", self.seed, self.paths), range(self.paths))
        finals = np.sort(np.exp(sample.values()))
        sample.release()
        finals /= finals.mean()  # so that put-call parity holds in the sample
        strikes = np.exp(k)
        below = np.searchsorted(finals, strikes)
        puts = (strikes * below - np.append(0.0, np.cumsum(finals))[below]) / self.paths
        return np.asarray(puts - np.maximum(strikes - 1, 0))

    @restartable
    def _solve(self, smiles: Sequence[Smile], space: SearchSpace) -> FloatArray:
        quotes, done = TargetQuotes(smiles, self.weights), 0
        fastest = 0.999 * self.steps / max(quotes.years)  # reversion that Euler steps can follow

        def objective(point: FloatArray, engine: Engine) -> float:
            nonlocal done
            model = space.model(point)
            outside = point - np.clip(point, space.low, space.high)
            excess = [*outside, max(model.rho, 0), max(np.log(model.kappa / fastest), 0)]
            model = replace(model, kappa=min(model.kappa, fastest))
            with progress.part("calibrate", done := done + 1, self.evaluations), collected():
                expiries = zip(quotes.k, quotes.years, strict=True)
                prices = np.concatenate([self._prices(engine, model, *each) for each in expiries])
            return float(np.sum(quotes.residuals(prices) ** 2) + _PENALTY * np.dot(excess, excess))

        [start] = space.starts(quotes, 1)
        options: Any = {
            "initial_simplex": start + _SIMPLEX * np.eye(len(start) + 1, len(start), -1),
            "maxfev": self.evaluations,
            "xatol": 0.02,
            "fatol": 1e-9,
        }
        cost, simulations = 4 * self.steps, self.evaluations * len(quotes.years)
        demand = Demand(self.paths, cost, further=(simulations - 1) * self.paths * cost)
        with backends.resolve(self.backend)._open(demand, Timings()) as engine:
            found = optimize.minimize(objective, start, (engine,), "Nelder-Mead", options=options)
        if not found.success:
            warn(f"The simplex had not settled after {done:,} evaluations: allow more.")
        return np.asarray(np.clip(found.x, space.low, space.high))
