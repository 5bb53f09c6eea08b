"""One unit of a contract on outer paths: the rule that it follows, and its value at a node."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.outer import ByPlan, ByRegion, ByTouch, Rule, Vanilla
from hpvar._compute.inputs.paths import PathPlan, Payoff
from hpvar._finance.conventions import discount, sign
from hpvar._finance.instruments.options import Option
from hpvar._finance.state import MarketState
from hpvar._kernels import early
from hpvar._pricing import path_plans, pricers
from hpvar._pricing.api import Valuer
from hpvar._pricing.path_plans import Basket
from hpvar._pricing.products.barrier import BarrierProduct
from hpvar._pricing.products.base import Exercisable, OnBasket, Product
from hpvar._pricing.products.vanilla import ExercisableOption

_AT_PAYOFF = 1e-7  # of the strike
_REACH, _POINTS = 8.0, 512  # deviations each way, and points, in the search for a region
_SLIGHT = 1e-6  # of interest, or of a deviation, to expiry: too little to solve for a boundary


def on_clock(times: ArrayLike) -> FloatArray:
    """Round times, so that those which are meant to be one are equal."""
    return np.asarray(np.round(np.asarray(times, dtype=np.float64), 10))


def priced(product: Product, state: MarketState, engine: Engine) -> FloatArray:
    """Value a product by its usual pricer."""
    return Valuer(product, pricers.resolve("auto", product), engine).values(state).value


class Nodes(NamedTuple):
    """A contract on the outer `paths` at one time. Its log returns are ``[asset, path]``."""

    time: float
    paths: range
    logs: FloatArray
    mark: FloatArray
    alive: FloatArray

    @classmethod
    def stateless(cls, time: float, paths: range, logs: FloatArray) -> "Nodes":
        """Return those of a contract that remembers nothing of its path."""
        return cls(time, paths, logs, np.zeros(len(paths)), np.ones(len(paths)))

    def take(self, start: int, stop: int) -> "Nodes":
        """Return some of the paths, counted from the first of these."""
        arrays = (array[..., start:stop] for array in (self.logs, self.mark, self.alive))
        return Nodes(self.time, self.paths[start:stop], *arrays)


class InnerPaths(NamedTuple):
    """The inner paths of a date: all of them, or one `half`."""

    paths: int
    seed: int
    half: int | None = None


@dataclass(frozen=True, eq=False)
class Contract(ABC):
    """A product, and the rule by which it pays and changes, if it ever does."""

    product: Product
    today: MarketState
    rule: Rule | None

    @property
    def end(self) -> float:
        """The years until it pays for the last time."""
        return float(self.rule.times[-1]) if self.rule else math.inf

    @property
    def payments(self) -> FloatArray:
        """The years to each set date on which it may pay. Its value jumps on those."""
        product, expiry = self.product, self.product.instrument._expiry
        is_note = isinstance(self.rule, ByPlan) and self.rule.plan.payoff == Payoff.AUTOCALL
        if expiry is not None and (is_note or isinstance(product, Exercisable)):
            return on_clock(self.today.times(product.schedules[0], expiry))
        return np.array([self.end])

    @property
    def scale(self) -> float:
        """What one of the rule's units of cash is worth."""
        return self.product.scale if isinstance(self.product, OnBasket) else 1.0

    @abstractmethod
    def value(self, engine: Engine, nodes: Nodes, inner: InnerPaths) -> FloatArray:
        """Value all that is paid later, at nodes before the end."""

    def _at(self, nodes: Nodes) -> MarketState:
        # Prices are kept where their products are finite: exp(460) is about 1e200.
        spot = np.clip(self.today.spot * np.exp(np.minimum(nodes.logs.T, 460)), 1e-200, 1e200)
        return replace(self.today, spot=spot, elapsed=nodes.time)


def waits_for_expiry(basket: Basket, today: MarketState) -> bool:
    """Tell whether a payoff is convex, and its forward never falls: early exercise cannot pay."""
    average, weights, side, strike, _ = basket
    earns = side * strike * today.rate.item() < 0 or (side * weights * today.dividend > 0).any()
    return average in ("arithmetic", "best" if side > 0 else "worst") and not earns


def by_plan(plan: PathPlan, today: MarketState) -> ByPlan:
    """Return the rule that follows a plan for the path kernels."""
    return ByPlan(on_clock(plan.times), plan, path_plans.scenarios(plan, today))


def _vanilla(option: Option, today: MarketState) -> Vanilla:
    return Vanilla(today.spot.item(), sign(option.right), option.strike)


def _outer_vol(today: MarketState) -> float:
    """Return the volatility of an option's asset on outer paths, which is never its own."""
    return today.market.vol[today.assets[0]]


class FormulaContract(Contract):
    """One whose value is a known function of the prices and the time."""

    def value(self, engine: Engine, nodes: Nodes, inner: InnerPaths) -> FloatArray:
        """Value what is paid later."""
        return priced(self.product, self._at(nodes), engine)


class SettledByFormula(FormulaContract):
    """One whose payoff at expiry no kernel knows. Its formula gives that too, on the host."""

    @property
    def end(self) -> float:
        """The years to its expiry."""
        return float(on_clock(self.product.years(self.today)))

    def payoff(self, engine: Engine, nodes: Nodes) -> FloatArray:
        """Return what it pays, at nodes on its expiry."""
        at_expiry = replace(self._at(nodes), elapsed=self.product.years(self.today))
        return priced(self.product, at_expiry, engine)


class BarrierContract(Contract):
    """A barrier option. Whether it was touched between two steps is drawn from the bridge."""

    product: BarrierProduct

    @classmethod
    def of(cls, product: BarrierProduct, today: MarketState, times: FloatArray) -> Self:
        """Watch a barrier, on steps that include `times`."""
        option = product.instrument
        level = math.log(option.barrier / today.spot.item())
        beyond = (-np.inf, level) if option._side > 0 else (level, np.inf)
        rule = ByTouch(
            on_clock(times),
            _vanilla(option, today),
            np.tile(beyond, (len(times), 1)),
            _outer_vol(today) ** 2,
            option.breached or option._is_touched_at(today.spot.item()),
            option._knocks_in,
            option.rebate * option._knocks_in,
        )
        return cls(product, today, rule)

    def value(self, engine: Engine, nodes: Nodes, inner: InnerPaths) -> FloatArray:
        """Value what is paid later."""
        touched = type(self.product)(replace(self.product.instrument, breached=True))
        state = self._at(nodes)
        return np.where(nodes.alive, *(priced(p, state, engine) for p in (self.product, touched)))


class ExercisableContract(Contract):
    """An American or a Bermudan on one asset, which its pricer values without simulation."""

    product: ExercisableOption

    @classmethod
    def of(
        cls, product: ExercisableOption, today: MarketState, times: FloatArray, engine: Engine
    ) -> Self:
        """Find where the holder exercises at each of `times`. An American's start with today."""
        option, bounds = _vanilla(product.instrument, today), np.empty((len(times), 2))
        on_dates = cls(product, today, ByRegion(times, option, bounds))
        waits = np.diff(times)
        if product.dates is None and len(waits):
            for date, (time, wait) in enumerate(zip(times, [*waits, waits[-1]], strict=True)):
                bounds[date] = on_dates._boundaries(time, wait, engine)
            return cls(product, today, ByTouch(times, option, bounds, _outer_vol(today) ** 2))
        for date, wait in enumerate(waits):
            bounds[date] = on_dates._region(times[date], wait, engine)
        bounds[-1] = -np.inf, np.inf
        return on_dates

    def _holding(self, state: MarketState, engine: Engine) -> FloatArray:
        assert self.rule is not None
        if not len(left := self.rule.times[self.rule.times > state.elapsed] - state.elapsed):
            return np.zeros(len(state))
        return priced(self.product.remaining(left), replace(state, elapsed=0.0), engine)

    def _boundaries(self, time: float, wait: float, engine: Engine) -> FloatArray:
        """Return an American's region: by the pricer's own boundary, if there is just one."""
        today, option = self.today, _vanilla(self.product.instrument, self.today)
        # A call is the put that swaps spot with strike, and rate with dividend yield.
        rate, dividend = [today.rate.item(), today.dividend.item()][:: -int(option.sign)]
        vol, left = today.vol.item(), self.end - time
        if min(rate * left, vol * math.sqrt(left)) > _SLIGHT:
            edge = -option.sign * early.boundary(np.array([vol, rate, dividend, left]))
            if math.isfinite(level := edge + math.log(option.strike / option.spot)):
                return np.sort([level, option.sign * np.inf])
        # The value leaves the payoff at a tangent, so four times the slack is twice as far out.
        near, far = (self._region(time, wait, engine, n * _AT_PAYOFF) for n in (1, 4))
        both = np.isfinite(near) & np.isfinite(far)
        near[both] -= far[both] - near[both]
        return near

    def _region(
        self, time: float, wait: float, engine: Engine, slack: float = _AT_PAYOFF
    ) -> FloatArray:
        """Return the log returns between which exercise pays no less than holding on.

        That is one interval, since the value of holding on is convex in the price. Where the two
        are within `slack`, the holder waits unless interest and dividends make `wait` years cost.
        """
        today, option = self.today, _vanilla(self.product.instrument, self.today)
        yields = 1 - discount(np.append(today.dividend, today.rate), wait)

        def stops(x: FloatArray) -> np.typing.NDArray[np.bool_]:
            spot, payoff = option.spot * np.exp(x.reshape(-1, 1)), option.payoff(x)
            holding = self._holding(replace(today, spot=spot, elapsed=time), engine)
            gains = option.sign * (yields[0] * spot[:, 0] - yields[1] * option.strike) > 0
            pays = gains & (payoff.ravel() >= np.maximum(holding - slack * option.strike, 1e-300))
            return np.reshape(pays, x.shape)

        vol = _outer_vol(today)
        mean = (today.rate.item() - today.dividend.item() - vol**2 / 2) * time
        reach = _REACH * vol * math.sqrt(time + wait) + 1e-6
        x = np.clip(mean + np.linspace(-reach, reach, _POINTS), -200, 200)
        if not len(inside := np.flatnonzero(stops(x))):
            return np.array([np.inf, -np.inf])
        ends = inside[[0, -1]]
        beyond = np.clip(ends + np.array([-1, 1]), 0, _POINTS - 1)
        finer = np.linspace(x[ends], x[beyond], _POINTS // 2)
        edges = finer[np.maximum(stops(finer).sum(axis=0) - 1, 0), [0, 1]]
        return np.where(ends == beyond, [-np.inf, np.inf], edges)

    def value(self, engine: Engine, nodes: Nodes, inner: InnerPaths) -> FloatArray:
        """Value what is paid later."""
        return nodes.alive * self._holding(self._at(nodes), engine)
