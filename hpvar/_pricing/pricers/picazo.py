"""A rule for exercise by classification, as Picazo proposed."""

from dataclasses import dataclass, replace

import numpy as np

from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.motion import Motion
from hpvar._compute.inputs.paths import PathPlan, PathScenarios
from hpvar._compute.inputs.payoffs import observe
from hpvar._compute.sampling.stream import Stream
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers.exercise_rules import RuleLearning
from hpvar._pricing.pricers.monte_carlo import LEAST_PATHS
from hpvar._pricing.products.base import Product

_LEAST_POINTS, _MOST_POINTS, _MOST_INNER_PATHS = 32, 2**15, 2**18
_DRAWS_PER_POINT = 16  # after so many, a date makes do with the points that are in the money
_DRAWS_AT_ONCE = 2**12
_LEAST_VOL = 0.1  # for the head start, so that it spreads an asset that has no volatility too
_RIDGE = 1e-5  # with much less, a date with few points to exercise is overfitted
_NEWTON_STEPS, _HALVINGS = 50, 30


@public
@dataclass(frozen=True)
class Picazo(RuleLearning):
    """Settings for pricing a Bermudan with a rule for exercise learnt by classification.

    Parameters
    ----------
    paths, seed, generator
        For the pricing paths, as in `MonteCarlo`.
    training_points : int
        Prices in the money to learn from on each date, from 32 to 32,768.
    inner : int
        Sobol paths that value holding on at each training point, from 64 to 262,144.

    Notes
    -----
    This is Picazo's classification Monte Carlo method (2002). A holder needs only the sign of the
    payoff less the value of holding on, so only the sign is learnt. On each date, from the last
    but one to the first:

    1. Draw training prices for that date, and keep those in the money.
    2. Value holding on at each, on inner paths that follow the rules of the later dates.
    3. Label each point "exercise" or "hold", and weight it by what the wrong choice would cost.
    4. Fit a logistic classifier to the labels, in the polynomials that `LongstaffSchwartz` uses.
       A threshold on the payoff serves instead if it gets every label right. If all the labels
       agree, that choice is the rule, and with no point in the money the rule is to hold.

    The price is then taken on separate paths, so it errs on the low side, and its `error` is that
    of those paths. The fit's time goes as ``training_points * inner * dates**2``, so
    `LongstaffSchwartz` is the faster with many dates.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0, "B": 100.0}, vol=0.2, rate=0.05, dividend=0.1)
    >>> option = hv.BermudanBasket(["A", "B"], "call", 100, expiry=3.0, dates=9, basket="best")
    >>> round(hv.price(option, market, hv.Picazo()).value, 1)
    13.9
    """

    training_points: int = 2**10
    inner: int = 2**10

    name = "picazo"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_whole("training_points", _LEAST_POINTS, _MOST_POINTS)
        self._check_whole("inner", LEAST_PATHS, _MOST_INNER_PATHS)

    def _fit_cost(self, product: Product, state: MarketState) -> int:
        # On each date the inner paths run to the end, which is half of the way on average.
        paths = self.training_points * self.inner * (self._dates(product) - 1) // 2
        return self._cost(product, state) // self.paths * paths

    def _fit(
        self, plan: PathPlan, centre: PathScenarios, head_start: float, engine: Engine
    ) -> FloatArray:
        dates = len(plan.times)
        rules, seeds = np.zeros((dates, plan.features)), self._seeds(2 * dates)
        payoff = np.zeros(plan.features)
        payoff[:2] = plan.sign * (plan.centres[0] - plan.strike), plan.sign * plan.level
        for date in reversed(range(dates - 1)):
            time = plan.times[date]
            points, features = self._draw(plan, centre, time, head_start, seeds[2 * date], engine)
            times = plan.times[date + 1 :] - time
            rest = replace(plan, times=times, motion=Motion.bridged(times), terms=rules[date + 1 :])
            gains = features @ payoff - self._holding(rest, points, seeds[2 * date + 1], engine)
            # The kernels exercise where payoff ≥ rule·features, which is where the score is ≥ 0.
            rules[date] = payoff - plan.level * _classify(features, gains)
        return rules

    def _draw(
        self,
        plan: PathPlan,
        centre: PathScenarios,
        time: float,
        head_start: float,
        seed: int,
        engine: Engine,
    ) -> tuple[PathScenarios, FloatArray]:
        """Return training points in the money, as scenarios to start from, and their features."""
        count, draws = self.training_points, _DRAWS_PER_POINT * self.training_points
        stream = Stream("sobol", seed, plan.factors, draws.bit_length())
        variance = centre.vol**2 * time + np.maximum(centre.vol, _LEAST_VOL) ** 2 * head_start
        spread, bare = centre._replace(vol=np.sqrt(variance)), replace(plan, features=0)
        normals = np.empty((0, plan.factors))
        for start in range(0, draws, _DRAWS_AT_ONCE):
            drawn = engine.normals(stream, range(start, min(start + _DRAWS_AT_ONCE, draws)))
            normals = np.vstack([normals, drawn[observe(bare, spread, drawn, time).payoff > 0]])
            if len(normals) >= count:
                break
        seen = observe(plan, spread, normals[:count], time)
        rows = np.zeros(len(seen.prices), dtype=np.intp)
        geometric = np.broadcast_to(seen.geometric, len(rows))
        points = PathScenarios(*(column[rows] for column in centre))
        return points._replace(spot=seen.prices, geometric=geometric), seen.features

    def _holding(
        self, rest: PathPlan, points: PathScenarios, seed: int, engine: Engine
    ) -> FloatArray:
        """Value the rest of the option at each point, on the same inner paths."""
        if not len(points.spot):
            return np.empty(0)
        # No error is wanted, so the paths are a single replicate, which is the most even.
        paths = self.inner
        stream = replace(rest.stream("sobol", seed, paths), replicate_bits=(paths - 1).bit_length())
        return np.asarray(engine.path_sums(rest, points, stream, paths).sum(axis=1) / paths)


def _classify(features: FloatArray, gains: FloatArray) -> FloatArray:
    """Return the coefficients of a score that has the sign of `gains`, and a size of about one."""
    known = np.isfinite(gains)
    features, gains = features[known], gains[known]
    exercise, score = gains > 0, np.zeros(features.shape[1])
    if exercise.all() or not exercise.any():
        score[0] = 1.0 if exercise.any() else -1.0
        return score
    # Unlike a polynomial, a threshold cannot change sign again beyond the training points.
    for side in (1.0, -1.0):
        basket = side * features[:, 1]
        if (low := basket[~exercise].max()) < (high := basket[exercise].min()):
            score[:2] = -(low + high) / 2, side
            return score
    # Scaling a row keeps its sign, and stops the far points from ruling the fit.
    rows = features / np.abs(features).max(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(_gram(rows, np.full(len(rows), 1 / len(rows))))
    kept = values > 1e-12 * values[-1]  # the kernels' float32 cannot resolve the rest
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    signed = np.einsum("i,ij,jk->ik", np.where(exercise, 1.0, -1.0), rows, whitening)
    fitted = _logistic(signed, np.abs(gains) / np.abs(gains).sum())
    return np.asarray(whitening @ fitted / max(np.linalg.norm(fitted), 1.0))


def _gram(rows: FloatArray, weights: FloatArray) -> FloatArray:
    # Not by BLAS, whose threads would go on spinning on the cores that the kernels need.
    return np.asarray(np.einsum("ij,ik->jk", rows * weights[:, np.newaxis], rows))


def _logistic(signed: FloatArray, weights: FloatArray) -> FloatArray:
    """Minimise ``Σ weight·log(1 + exp(−row·x))`` by Newton's method with a line search.

    Each row is a point's features times its label, ±1. A slight ridge keeps the minimum finite
    where the labels are separable.
    """

    def loss(x: FloatArray) -> float:
        return float(weights @ np.logaddexp(0.0, -signed @ x) + _RIDGE / 2 * x @ x)

    x = np.zeros(signed.shape[1])
    for _ in range(_NEWTON_STEPS):
        wrong = (1 - np.tanh(signed @ x / 2)) / 2
        descent = (weights * wrong) @ signed - _RIDGE * x
        hessian = _gram(signed, weights * wrong * (1 - wrong)) + _RIDGE * np.eye(len(x))
        step, current = np.linalg.solve(hessian, descent), loss(x)
        if step @ descent < 1e-6 * current:
            break
        trials = (x + step / 2**halvings for halvings in range(_HALVINGS))
        x = next((trial for trial in trials if loss(trial) < current), x)
    return x
