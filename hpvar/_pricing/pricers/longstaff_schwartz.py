"""A rule for exercise by regression, as Longstaff and Schwartz proposed."""

import math
from dataclasses import dataclass

import numpy as np

from hpvar._base.errors import warn
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs import systems
from hpvar._compute.inputs.paths import BackwardStep, PathPlan, PathScenarios
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.conventions import discount
from hpvar._pricing.pricers.exercise_rules import RuleLearning
from hpvar._pricing.pricers.monte_carlo import LEAST_PATHS, MOST_PATHS

_PATHS_PER_FEATURE = 4  # with fewer in the money, a date has no regression and no exercise
_NEVER = 1e30
_CUTOFF = 1e-9  # of the largest eigenvalue
_WIDEST = 2.0  # of vol·√years: a few huge payoffs of a call then dominate its regressions


@public
@dataclass(frozen=True)
class LongstaffSchwartz(RuleLearning):
    """Settings for pricing a Bermudan with a rule for exercise fitted by least squares.

    The rule is fitted and the price is taken on separate paths, so the price errs on the low side.
    Its `error` is that of the pricing paths.

    Parameters
    ----------
    paths, seed, generator
        For the pricing paths, as in `MonteCarlo`.
    fit_paths : int
        Pseudo-random paths to fit the rule on. They are built backwards, a date at a time.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 36.0}, vol=0.2, rate=0.06)
    >>> put = hv.Bermudan("A", "put", strike=40, expiry=1.0, dates=50)
    >>> round(hv.price(put, market, hv.LongstaffSchwartz()).value, 1)
    4.5
    """

    fit_paths: int = 2**18

    name = "longstaff-schwartz"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_whole("fit_paths", LEAST_PATHS, MOST_PATHS)

    def _fit(
        self, plan: PathPlan, centre: PathScenarios, head_start: float, engine: Engine
    ) -> FloatArray:
        spread = centre.vol.max() * math.sqrt(plan.times[-1])
        if spread > _WIDEST and (plan.sign * plan.weights > 0).any():
            warn(
                f"Volatility times the root of time is {spread:.3g}. Beyond {_WIDEST:g}, least "
                "squares finds a poor rule for a call, whose price can be over 10% too low: use "
                "the pricer 'picazo' (in a book, through hv.Custom)."
            )
        dates = len(plan.times)
        rules = np.zeros((dates, plan.features))
        step_back = engine.regression(plan, centre, self.fit_paths)
        clock, discounts = plan.times + head_start, discount(centre.rate[0], plan.times)
        for date, seed in zip(reversed(range(dates)), self._seeds(dates), strict=True):
            time, stream = plan.times[date], Stream("random", seed, plan.factors, replicate_bits=0)
            if date == dates - 1:
                step_back(BackwardStep(0.0, math.sqrt(clock[date]), time, 0.0, rules[date]), stream)
                continue
            carry = clock[date] / clock[date + 1]
            noise = math.sqrt(clock[date] * (1 - carry))
            step = BackwardStep(carry, noise, time, discounts[date + 1], rules[date + 1])
            rules[date] = _least_squares(step_back(step, stream), plan.features) / discounts[date]
        return rules


def _least_squares(moments: FloatArray, features: int) -> FloatArray:
    """Solve the normal equations, leaving out the directions in which the paths do not vary."""
    rows = np.zeros((features, features + 1))
    rows[np.tri(features, features + 1, k=1, dtype=bool)] = moments
    gram, targets = np.tril(rows[:, :-1]), np.diagonal(rows, offset=1)
    if not gram[0, 0] >= _PATHS_PER_FEATURE * features or not np.isfinite(moments).all():
        return np.append(_NEVER, np.zeros(features - 1))
    # A feature that is only rounding noise must not be scaled up to look like a signal.
    lengths = np.sqrt(np.maximum(np.diagonal(gram), 1e-24 * gram[0, 0]))
    solution, _ = systems.truncated(gram / np.outer(lengths, lengths), targets / lengths, _CUTOFF)
    return np.asarray(solution / lengths)
