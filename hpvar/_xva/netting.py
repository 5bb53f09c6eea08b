"""A book as one netting set, and its value on outer paths."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hpvar._base import progress, resources
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.inputs.nodes import RUN, OuterNodes
from hpvar._compute.inputs.outer import ByTouch, Holding, OuterPlan, Visit
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._finance.book import Book, naming
from hpvar._finance.market import Market
from hpvar._finance.state import MarketState
from hpvar._pricing import path_plans
from hpvar._pricing.pricers import exercise_rules
from hpvar._pricing.products import holdings
from hpvar._pricing.products.barrier import BarrierProduct
from hpvar._pricing.products.base import Exercisable, HasFormula, OnBasket, OnPaths, Product
from hpvar._pricing.products.vanilla import ExercisableOption
from hpvar._risk.valuations.budget import power_of_two
from hpvar._xva.contracts import (
    BarrierContract,
    Contract,
    ExercisableContract,
    FormulaContract,
    InnerPaths,
    Nodes,
    SettledByFormula,
    by_plan,
    on_clock,
    priced,
    waits_for_expiry,
)
from hpvar._xva.schedule import COARSE, FINE, TimeGrid
from hpvar._xva.simulated import NestedContract, with_rule

_LONGEST_BATCH, _NUMBERS_AT_ONCE = 2**15, 2**25
_STATES = 3
_LEAST_VOL = 1e-6  # of a state; with less its moves are rounding, whose mean is not zero
_VALUE_COST = 100  # normals, for a value by formula
_RULE_COST, _FIT_COST = 8, 200  # plain steps, for one that follows a rule and one that fits its own
_LEAST_PIECES = 16  # of an American's boundary
_NODES_TODAY, _PATHS_TODAY = 64, 512  # all outer paths start alike, so a few stand for them


def checked_paths(outer: int) -> int:
    """Return the most outer paths that are also valued on each half of their inner paths."""
    return max(outer // 16 // RUN, 2) * RUN


class Exposures(NamedTuple):
    """The book on outer paths, today and at each time of valuation.

    Attributes
    ----------
    values : ndarray, shape (times, 2, paths)
        With the cash that is due at that time, and then without it.
    states : ndarray, shape (times, states, paths)
        The leading principal components of the log prices, less their drift.
    """

    values: FloatArray
    states: FloatArray

    def first(self, paths: int, noise: FloatArray) -> "Exposures":
        """Return some of the paths, with something added to their values at each time."""
        return Exposures(self.values[..., :paths] + noise[:, np.newaxis], self.states[..., :paths])


class SimulatedExposures(NamedTuple):
    """The outer paths, and what shows the errors of the inner ones.

    Attributes
    ----------
    exposures : Exposures
    noise : ndarray, shape (2, times, paths)
        What each half of the inner paths adds to the values on the first outer paths.
    today : ndarray, shape (positions, nodes)
        The value of each position at nodes that are all today's market, after today's cash.
    """

    exposures: Exposures
    noise: FloatArray
    today: FloatArray


@dataclass(frozen=True)
class Nesting:
    """How contracts are valued at nodes. See `hpvar.xva`.

    `several_barriers` asks for short steps, since the bridge is exact only for one barrier.
    """

    forced: bool
    steps: int
    solver: str
    several_barriers: bool = False

    def contract(
        self, product: Product, today: MarketState, value: float, engine: Engine
    ) -> Contract:
        """Return the way to follow a product that has this value today."""
        ended = on_clock(product.years(today)) == 0
        match product:
            case Product(pays="never"):
                return FormulaContract(product, today, None)
            case BarrierProduct(instrument=option):
                steps = self.steps if self.several_barriers and not ended else 1
                return BarrierContract.of(product, today, today.times(steps, option.expiry))
            case Exercisable() if not ended:
                return self._exercised(product, today, value, engine)
            case OnPaths() | Exercisable():
                plan = product.plan(today, bridge=False)
                # A formula knows nothing of the path so far.
                by_formula = isinstance(product, HasFormula) and product.pays == "at expiry"
                if ended or (by_formula and not self.forced):
                    return FormulaContract(product, today, by_plan(plan, today))
                return NestedContract.of(product, today, plan, self.solver)
            case HasFormula(pays="at expiry"):
                return SettledByFormula(product, today, None)
        raise InputError(
            f"xva cannot follow what a {product.name} pays along a path: leave it out, or give its "
            "value to hv.Custom."
        )

    def cost(self, product: Product, times: int, inner: int) -> int:
        """Return roughly the work of a product on one outer path, in normals drawn."""
        by_formula = isinstance(product, HasFormula | ExercisableOption)
        if not isinstance(product, OnPaths | Exercisable) or (by_formula and not self.forced):
            return _VALUE_COST * max(times, FINE.steps)
        steps = max(each if isinstance(each, int) else len(each) for each in product.schedules)
        if isinstance(product, ExercisableOption):
            steps = _FIT_COST * (steps if product.dates else self.steps)
        elif isinstance(product, Exercisable):
            steps *= _RULE_COST
        return 2 * times * inner * steps * len(product.instrument._assets)

    def _exercised(
        self, product: Exercisable, today: MarketState, value: float, engine: Engine
    ) -> Contract:
        def dates(steps: int) -> FloatArray:
            now = [0.0] if product.dates is None else []
            times = np.unique(on_clock([*product.times(today, steps), *now]))
            return times[-1:] if waits_for_expiry(product.basket, today) else times

        times = dates(self.steps)
        if not isinstance(product, ExercisableOption):
            plan = with_rule(product.basket, today, times, value, engine)
            return NestedContract.of(product, today, plan, self.solver)
        holder = ExercisableContract.of(
            product, today, dates(max(self.steps, _LEAST_PIECES)), engine
        )
        if not self.forced:
            return holder
        plan = exercise_rules.plan_with_features(product.basket, today, times)
        return NestedContract.of(product, today, plan, self.solver, holder.rule)


class Netted(NamedTuple):
    """A position, with the places of its assets in the market and today's price of one unit."""

    name: str
    quantity: float
    contract: Contract
    assets: list[int]
    price: float


@dataclass(frozen=True)
class _Run:
    """What all outer paths share. Pricers see a `piece` of them at a time, however they are cut."""

    plan: OuterPlan
    seed: int
    inner: list[InnerPaths]
    checked: int
    piece: int

    def rows(self, engine: Engine, paths: range) -> Resident:
        return engine.run_resident(self.plan, self.plan.stream(self.seed), paths)


class NettingSet:
    """The contracts of a book, and the risk-neutral distribution of its assets."""

    def __init__(self, book: Book, market: Market, nesting: Nesting, engine: Engine) -> None:
        names = market.underlyings
        self.value, places = 0.0, {name: i for i, name in enumerate(names)}
        self.positions: list[Netted] = []
        held = holdings(book)
        watched = (each.instrument for *_, each in held if isinstance(each, BarrierProduct))
        barriers = {(option.underlying, option._side) for option in watched}
        nesting = replace(nesting, several_barriers=len(barriers) > 1)
        for name, quantity, product in held:
            with naming(name):
                today = MarketState.of(product.instrument, market)
                value = priced(product, today, engine).item()
                contract = nesting.contract(product, today, value, engine)
            self.value += quantity * value
            assets = [places[asset] for asset in today.assets]
            self.positions.append(Netted(name, quantity, contract, assets, value))
        self.is_nested = any(isinstance(each.contract, NestedContract) for each in self.positions)
        whole = MarketState.of_market(market)
        root = whole.vol.T * path_plans.loadings(whole.correlation)
        self._drift = whole.drift[0]
        self._model = FactorDistribution(np.zeros(len(names)), root)
        components, vols, _ = np.linalg.svd(root, full_matrices=False)
        self._components = components[:, vols > _LEAST_VOL][:, :_STATES]

    @property
    def expiries(self) -> list[float]:
        """The years to each expiry after today, ascending."""
        return sorted({p.contract.end for p in self.positions if 0 < p.contract.end < np.inf})

    @property
    def payments(self) -> dict[float, float]:
        """Roughly how much may be paid on each set date. Early dates find most paths alive."""
        sizes: dict[float, float] = defaultdict(float)
        for _, quantity, contract, _, _ in self.positions:
            product = contract.product
            weights = product.basket.weights if isinstance(product, OnBasket) else product.weights
            notional = abs(quantity * contract.scale) * (contract.today.spot[0] @ np.abs(weights))
            for count, time in enumerate(contract.payments.tolist(), 1):
                sizes[time] += notional / (1 if time == contract.end else count)
        return sizes

    @property
    def grid(self) -> TimeGrid:
        """How closely to value it. Inner paths are dear, so only a touch earns them more times."""
        is_watched = any(isinstance(p.contract.rule, ByTouch) for p in self.positions)
        return COARSE if self.is_nested and not is_watched else FINE

    def outer_plan(self, times: FloatArray) -> OuterPlan:
        """Return the plan of the outer paths. Its holdings are the positions that have a rule."""
        ruled = [
            Holding(quantity * contract.scale, contract.rule, assets)
            for _, quantity, contract, assets, _ in self.positions
            if contract.rule
        ]
        return OuterPlan(self._model, self._drift, times, ruled)

    def mean_life(self, position: Netted, engine: Engine) -> float:
        """Return the mean years until a position that carries a state ends, from a few paths."""
        rule = position.contract.rule
        assert rule is not None
        plan = OuterPlan(self._model, self._drift, rule.times, [Holding(1, rule, position.assets)])
        visits = plan.visits(engine.run(plan, plan.stream(0), range(RUN)))
        alive = [visit.states[0, 1].mean() for visit in visits[:-1]]
        return float(rule.times[0] + np.diff(rule.times) @ alive)

    def simulate(
        self, engine: Engine, times: FloatArray, inner: list[int], outer: int, seed: int
    ) -> SimulatedExposures:
        """Value the book today and at later `times` of each outer path, a batch at a time."""
        plan = self.outer_plan(np.append(0.0, times))
        most = power_of_two(_NUMBERS_AT_ONCE / plan.width, RUN, _LONGEST_BATCH)
        need = 8 * (len(times) * outer * (12 + _STATES) + plan.width * most)
        resources.require_memory(need, "Keeping the exposures", "use fewer outer paths or dates")
        for name, _, contract, _, _ in self.positions:
            if isinstance(contract, NestedContract):
                with naming(name):
                    path_plans.check_range(contract.plan, contract.scenario, engine)

        own, *later, first = derived_seeds(seed, Purpose.OUTER, range(2 + len(times)))
        paths = list(map(InnerPaths, [max(_PATHS_TODAY, inner[0]), *inner], [first, *later]))
        checked = checked_paths(outer) * self.is_nested
        piece = min(most, 2**11 if self.is_nested else 2**13)
        run = _Run(plan, own, paths, checked, piece)
        batches = list(engine.spread(partial(self._batch, run), range(outer), piece, most))
        values, states, noise = (np.concatenate(parts, -1) for parts in zip(*batches, strict=True))
        [today] = engine.spread(partial(self._today, run), range(_NODES_TODAY), piece, most)
        values[0] = today.sum(axis=0).mean()
        if not np.isfinite(values).all():
            raise InputError("The book's value overflows on some paths: check the volatilities.")
        return SimulatedExposures(Exposures(values, states), noise, today)

    def _today(self, run: _Run, engine: Engine, paths: range) -> FloatArray:
        """Value each position as later nodes do, so that what nets there nets today."""
        visit = run.plan.visits(np.asarray(run.rows(engine, paths)))[0]
        found = np.zeros((len(self.positions), len(paths)))
        for place, state in self._lasting(run.plan, 0.0):
            name, quantity, contract, assets, _ = self.positions[place]
            with naming(name):
                nodes = _nodes(visit, 0.0, paths, assets, state)
                found[place] = quantity * contract.value(engine, nodes, run.inner[0])
        return found

    def _nested(self, run: _Run, engine: Engine, rows: Resident, paths: range) -> FloatArray:
        """Value the positions that need inner paths, as ``[time, path]``, within the engine.

        After the `paths` come the first few of them again, on each half of the inner paths.
        """
        plan, count = run.plan, len(paths)
        few = min(max(run.checked - paths.start, 0), count)
        values = engine.zeros(len(plan.dates), count + 2 * few)
        halves = [(half, count + half * few, few) for half in range(2 if few else 0)]
        for k, visit in [*enumerate(plan.visits(rows))][1:]:
            time = float(plan.dates[k])
            for place, state in self._lasting(plan, time):
                name, quantity, contract, assets, _ = self.positions[place]
                if not isinstance(contract, NestedContract):
                    continue
                for half, start, size in [(None, 0, count), *halves]:
                    own = None if state is None else visit.states[state, :, :size]
                    nodes = OuterNodes(visit.logs[:, :size], assets, own)
                    job = time, paths.start, nodes, run.inner[k]._replace(half=half), quantity
                    with naming(name), progress.part(progress.WITHIN, k - 1, len(plan.dates) - 1):
                        contract.add_value(engine, *job, values[k, start : start + size])
        return np.asarray(values)

    def _batch(self, run: _Run, engine: Engine, paths: range) -> tuple[FloatArray, ...]:
        """Return the arrays of `Exposures`, and then the noise, for some of the outer paths."""
        plan, rows, count = run.plan, run.rows(engine, paths), len(paths)
        values, noise = np.zeros((len(plan.dates), 2, count)), np.zeros((2, len(plan.dates), 0))
        if self.is_nested:
            values[:, 1], halves = np.split(self._nested(run, engine, rows, paths), [count], axis=1)
            noise = np.stack(np.split(halves, 2, axis=1)) - values[:, 1, : halves.shape[1] // 2]
        visits = plan.visits(np.asarray(rows))
        for k in range(1, len(visits)):
            time, inner, size = float(plan.dates[k]), run.inner[k], run.piece
            for place, state in self._lasting(plan, time):
                name, quantity, contract, assets, _ = self.positions[place]
                if isinstance(contract, NestedContract):
                    continue
                nodes = _nodes(visits[k], time, paths, assets, state)
                done = len(visits) - 1 if self.is_nested else k - 1  # inner paths took the time
                with naming(name), progress.part(progress.WITHIN, done, len(visits) - 1):
                    pieces = (nodes.take(i, i + size) for i in range(0, count, size))
                    value = np.concatenate([contract.value(engine, p, inner) for p in pieces])
                values[k, 1] += quantity * value
            values[k, 0] = values[k, 1] + self._cash(engine, visits[k], time, paths)
        states = np.array([np.einsum("as,ap->sp", self._components, v.logs) for v in visits])
        states -= np.outer(plan.dates, self._drift @ self._components)[..., np.newaxis]
        return values, states, noise

    def _cash(
        self, engine: Engine, visit: Visit[FloatArray], time: float, paths: range
    ) -> FloatArray:
        """Return what is due at a visit: the kernel's cash, and the payoffs that it cannot know."""
        cash = visit.cash
        for name, quantity, contract, assets, _ in self.positions:
            if isinstance(contract, SettledByFormula) and contract.end == time:
                nodes = Nodes.stateless(time, paths, visit.logs[assets])
                with naming(name):
                    cash = cash + quantity * contract.payoff(engine, nodes)
        return cash

    def _lasting(self, plan: OuterPlan, time: float) -> Iterator[tuple[int, int | None]]:
        """Yield the place of each position that lasts beyond a time, and that of any state."""
        holding = -1
        for place, (_, _, contract, _, _) in enumerate(self.positions):
            holding += contract.rule is not None
            if time < contract.end:
                yield place, plan.states.get(holding) if contract.rule else None


def _nodes(
    visit: Visit[FloatArray], time: float, paths: range, assets: list[int], state: int | None
) -> Nodes:
    if state is None:
        return Nodes.stateless(time, paths, visit.logs[assets])
    return Nodes(time, paths, visit.logs[assets], *visit.states[state])
