"""Greeks as expectations of the payoff times a weight, for contracts that pay once.

Write x for the logarithms of today's prices. The final log prices are normal about x plus a drift,
so a derivative in x can fall on their density, and not on the payoff. With ``score`` the gradient
of the log density and ``precision`` the inverse covariance, the weights are ``score`` for the first
derivatives and ``score scoreᵀ − precision`` for the second.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpvar._base import checks, progress, resources
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.paths import PathPlan
from hpvar._finance.conventions import discount
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives, paid_at_expiry
from hpvar._pricing.pricers.monte_carlo import MonteCarlo
from hpvar._pricing.products.base import OnPaths, Product
from hpvar._pricing.values import Values

_NORMALS_AT_ONCE = 2**18
_LEAST_DEVIATION = 1e-8  # of a log price at expiry
_LEAST_EIGENVALUE = 1e-8  # of the correlations
_COPIES = 256  # of gamma: a few for each replicate


@public
@dataclass(frozen=True, kw_only=True)
class Malliavin:
    """Settings for Greeks by Malliavin weights, for contracts that pay once, at expiry.

    The paths and the seed are those of ``pricer=MonteCarlo(...)``.

    Parameters
    ----------
    localised : bool
        Round off the payoff's kink, differentiate that smooth part along each path, and weight only
        the rest, which is zero away from the strike. The errors are several times smaller.
    width : float, optional
        How far the rounding reaches on each side of the strike, in the units of the strike. It
        changes the errors, and adds no bias. By default, about one standard deviation of the final
        price or basket.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0}, vol=0.25, rate=0.04)
    >>> call = hv.European("A", "call", strike=100, expiry=1.0)
    >>> round(hv.greeks(call, market, hv.Malliavin(localised=True, width=20)).gamma, 4)
    0.0153
    """

    localised: bool = False
    width: float | None = None

    def __post_init__(self) -> None:
        checks.flag("localised", self.localised)
        if self.width is not None:
            object.__setattr__(self, "width", checks.positive("width", self.width))
            if not self.localised:
                raise InputError("width is for localised weights: pass localised=True as well.")


def obstacle(product: Product, state: MarketState) -> str | None:
    """Return the reason why no weights exist, or None if they do."""
    if not isinstance(product, OnPaths) or product.pays != "at expiry":
        kind = product.name
        return f"a known payoff of the prices at expiry alone, which this {kind} does not have"
    if state.vol.min() * math.sqrt(product.years(state)) < _LEAST_DEVIATION:
        return "time left to expiry, and a volatility above zero for every asset"
    if np.linalg.eigvalsh(state.correlation)[0] < _LEAST_EIGENVALUE:
        return "correlations that are not singular"
    return None


def derivatives(
    settings: Malliavin, product: OnPaths, state: MarketState, pricer: MonteCarlo, engine: Engine
) -> Derivatives:
    """Average over the pricer's own paths, a chunk at a time. There must be no `obstacle`."""
    assets = len(state.assets)
    job = f"Malliavin weights for {assets:,} assets"
    resources.require_memory(8 * _COPIES * assets**2, job, "use fewer assets")
    plan = product.plan(state, bridge=False)
    stream = plan.stream(pricer.generator, pricer.seed, pricer.paths)
    sizes, estimator = stream.replicate_sizes(pricer.paths), _WeightedPaths(settings, plan, state)
    sums = np.zeros((len(sizes), 1 + assets + assets**2))
    # Both are powers of two, so a chunk holds whole replicates or lies inside one.
    size, chunk = stream.replicate_size, 1 << (_NORMALS_AT_ONCE // assets).bit_length() - 1
    for start in range(0, pricer.paths, chunk):
        trials = range(start, min(start + chunk, pricer.paths))
        with progress.listening(lambda *_: None):  # the engine would count each chunk from zero
            normals = engine.normals(stream, trials)
        for row in range(0, len(trials), size):
            sums[(start + row) // size] += estimator.sums(normals[row : row + size])
        progress.report("simulate", trials.stop, pricer.paths)

    years = plan.times[0]
    means = Values.of_sums(sums.T, sizes).stacked * (product.scale * discount(state.rate, years))
    gamma = means[1 + assets :].reshape(assets, assets, -1)
    gamma = (gamma + gamma.swapaxes(0, 1)) / 2
    return paid_at_expiry(means[0], means[1 : 1 + assets], gamma, years, state)


class _WeightedPaths:
    """Turns normals into sums of the payoff, its delta and its gamma, as `Derivatives` has them."""

    def __init__(self, settings: Malliavin, plan: PathPlan, state: MarketState) -> None:
        years, vol = plan.times[0], state.vol[0]
        self._plan = plan
        self._centre = np.log(state.spot) + state.drift * years
        self._root = plan.loadings.T * vol * math.sqrt(years)
        self._to_score = np.linalg.inv(self._root).T
        self._precision = self._to_score.T @ self._to_score
        self._width = settings.width
        if settings.localised and settings.width is None:
            deviation = np.linalg.norm(self._root @ self._basket(self._centre)[1][0])
            self._width = float(deviation) or 1.0

    def sums(self, normals: FloatArray) -> FloatArray:
        """Return the three sums over some paths, end to end."""
        plan, score = self._plan, normals @ self._to_score
        basket, gradient = self._basket(self._centre + normals @ self._root)
        excess = plan.sign * (basket - plan.strike)
        payoff = np.maximum(excess, plan.floor)
        rough, slope, bend = self._split(excess, payoff)

        delta = rough @ score
        gamma = (score.T * rough) @ score - rough.sum() * self._precision - np.diag(delta)
        if self._width is not None:
            pathwise = slope @ gradient
            delta += pathwise
            if plan.average == "arithmetic":
                gamma += (gradient.T * bend) @ gradient
            elif plan.average == "geometric":
                gamma += (gradient.T * bend) @ gradient - np.diag(pathwise)
                gamma += np.outer(pathwise, plan.weights)
            else:  # the gradient jumps where the lead changes hands, so it takes a weight itself
                gamma += (gradient.T * slope) @ score - np.diag(pathwise)
        return np.concatenate([[payoff.sum()], delta, gamma.ravel()])

    def _basket(self, logs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the basket for each row of log prices, and its gradient in them."""
        average, weights = self._plan.average, self._plan.weights
        if average == "geometric":
            mean = np.exp(logs @ weights)
            return mean, np.outer(mean, weights)
        worth = np.exp(logs) * weights
        if average != "arithmetic":
            leader = worth.argmax(axis=1) if average == "best" else worth.argmin(axis=1)
            worth *= leader[:, np.newaxis] == np.arange(len(weights))
        return worth.sum(axis=1), worth

    def _split(
        self, excess: FloatArray, payoff: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the part of the payoff to weight, and the rest's two derivatives in the basket."""
        width, nothing = self._width, np.zeros_like(payoff)
        if width is None:
            return payoff, nothing, nothing
        if self._plan.floor < 0:  # a forward has no kink
            return nothing, nothing + 1, nothing
        inside = np.maximum(1 - np.abs(excess) / width, 0.0)
        slope = self._plan.sign * np.clip(0.5 + excess / (2 * width), 0.0, 1.0)
        return -width / 4 * inside**2, slope, (inside > 0) / (2 * width)
