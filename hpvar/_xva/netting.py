"""A book as one netting set, and its value on outer paths."""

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
from hpvar._compute.inputs.nodes import RUN
from hpvar._compute.inputs.outer import Holding, OuterPlan, Visit
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._finance.book import Book, naming
from hpvar._finance.market import Market
from hpvar._finance.state import MarketState
from hpvar._pricing import path_plans
from hpvar._pricing.pricers import exercise_rules
from hpvar._pricing.products import holdings
from hpvar._pricing.products.barrier import BarrierProduct
from hpvar._pricing.products.base import Exercisable, HasFormula, OnPaths, Product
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
from hpvar._xva.simulated import NestedContract, with_rule

_LONGEST_BATCH, _NUMBERS_AT_ONCE = 2**15, 2**25
_STATES = 3


def checked_paths(outer: int) -> int:
    """Return the most outer paths that are also valued on each half of their inner paths."""
    return max(outer // 16 // RUN, 2) * RUN


class Exposures(NamedTuple):
    """The book on outer paths. The last two axes are ``[date, path]``.

    Attributes
    ----------
    values : ndarray
        With the cash that is due on the date.
    claims : ndarray
        The same, and the cash paid since the last date times the share of that time it was owed.
    states : ndarray
        The leading principal components of the log prices, to regress on.
    """

    values: FloatArray
    claims: FloatArray
    states: FloatArray

    def first(self, paths: int, noise: FloatArray | float = 0.0) -> "Exposures":
        """Return some of the paths, with something added to their values."""
        values, claims, states = (array[..., :paths] for array in self)
        return Exposures(values + noise, claims + noise, states)


class SimulatedExposures(NamedTuple):
    """`noise` is what each half of the inner paths adds to the values on the first outer paths."""

    exposures: Exposures
    noise: FloatArray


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
                is_stepped = self.several_barriers or (option.rebate and not option._knocks_in)
                steps = self.steps if is_stepped and not ended else 1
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

    def _exercised(
        self, product: Exercisable, today: MarketState, value: float, engine: Engine
    ) -> Contract:
        now = [0.0] if product.dates is None else []
        times = np.unique(on_clock([*product.times(today, self.steps), *now]))
        times = times[-1:] if waits_for_expiry(product.basket, today) else times
        if not isinstance(product, ExercisableOption):
            plan = with_rule(product.basket, today, times, value, engine)
            return NestedContract.of(product, today, plan, self.solver)
        holder = ExercisableContract.of(product, today, times, engine)
        if not self.forced:
            return holder
        plan = exercise_rules.plan_with_features(product.basket, today, times)
        return NestedContract.of(product, today, plan, self.solver, holder.rule)


class _Netted(NamedTuple):
    name: str
    quantity: float
    contract: Contract
    assets: list[int]


@dataclass(frozen=True)
class _Run:
    """What all outer paths share. Pricers see a `piece` of them at a time, however they are cut."""

    plan: OuterPlan
    seed: int
    inner: list[InnerPaths]
    checked: int
    piece: int


class NettingSet:
    """The contracts of a book, and the risk-neutral distribution of its assets."""

    def __init__(self, book: Book, market: Market, nesting: Nesting, engine: Engine) -> None:
        self._rate, names = float(market.rate), market.underlyings
        self.value, places = 0.0, {name: i for i, name in enumerate(names)}
        self._positions: list[_Netted] = []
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
            self._positions.append(_Netted(name, quantity, contract, assets))
        self.is_nested = any(position.contract.is_nested for position in self._positions)
        whole = MarketState.of_market(market)
        root = whole.vol.T * path_plans.loadings(whole.correlation)
        self._drift = whole.drift[0]
        self._model = FactorDistribution(np.zeros(len(names)), root)
        self._components = np.linalg.svd(root, full_matrices=False)[0][:, :_STATES]

    @property
    def _settled_by_formula(self) -> list[tuple[_Netted, SettledByFormula]]:
        return [
            (p, p.contract) for p in self._positions if isinstance(p.contract, SettledByFormula)
        ]

    def outer_plan(self, dates: FloatArray) -> OuterPlan:
        """Return the plan of the outer paths. Its holdings are the positions that have a rule."""
        ruled = [
            Holding(quantity * contract.scale, contract.rule, assets)
            for _, quantity, contract, assets in self._positions
            if contract.rule
        ]
        expiries = [contract.end for _, contract in self._settled_by_formula]
        return OuterPlan(self._model, self._drift, self._rate, dates, ruled, expiries)

    def simulate(
        self, engine: Engine, dates: FloatArray, inner: list[int], outer: int, seed: int
    ) -> SimulatedExposures:
        """Value the book on each date of each outer path, a batch of paths at a time."""
        plan = self.outer_plan(dates)
        most = power_of_two(_NUMBERS_AT_ONCE / plan.width, RUN, _LONGEST_BATCH)
        need = 8 * (len(dates) * outer * (12 + _STATES) + plan.width * most)
        resources.require_memory(need, "Keeping the exposures", "use fewer outer paths or dates")
        for name, _, contract, _ in self._positions:
            if isinstance(contract, NestedContract):
                with naming(name):
                    path_plans.check_range(contract.plan, contract.scenario, engine)

        own, *seeds = derived_seeds(seed, Purpose.OUTER, range(1 + len(dates)))
        checked = checked_paths(outer) * self.is_nested
        piece = min(most, 2**11 if self.is_nested else 2**13)
        run = _Run(plan, own, list(map(InnerPaths, inner, seeds)), checked, piece)
        batches = list(engine.spread(partial(self._batch, run), range(outer), piece, most))
        *arrays, noise = (np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True))
        if not np.isfinite((found := Exposures(*arrays)).claims).all():
            raise InputError("The book's value overflows on some paths: check the volatilities.")
        return SimulatedExposures(found, noise)

    def _batch(self, run: _Run, engine: Engine, paths: range) -> tuple[FloatArray, ...]:
        """Return the arrays of `Exposures`, and then the noise, for some of the outer paths."""
        plan, few = run.plan, min(max(run.checked - paths.start, 0), len(paths))
        stops = plan.visits(engine.run(plan, plan.stream(run.seed), paths))
        visits = [stops[i] for i in np.searchsorted(plan.visited, plan.dates)]
        worth, noise = np.zeros((len(visits), len(paths))), np.zeros((2, len(visits), few))
        for k, (time, visit, inner) in enumerate(zip(plan.dates, visits, run.inner, strict=True)):
            with progress.part(progress.WITHIN, k, len(visits)):
                for position, nodes in self._nodes(plan, visit, float(time), paths):
                    name, quantity, contract, _ = position
                    size = len(paths) if contract.is_nested else run.piece
                    with naming(name):
                        pieces = (nodes.take(i, i + size) for i in range(0, len(paths), size))
                        value = np.concatenate([contract.value(engine, p, inner) for p in pieces])
                        for half in range(2 if few and contract.is_nested else 0):
                            rough = contract.value(
                                engine, nodes.take(0, few), inner._replace(half=half)
                            )
                            noise[half, k] += quantity * (rough - value[:few])
                    worth[k] += quantity * value
        states = [np.einsum("as,ap->sp", self._components, visit.logs) for visit in visits]
        claims, cash = self._paid(engine, plan, stops, paths)
        return worth + cash, worth + claims, np.stack(states, axis=1), noise

    def _paid(
        self, engine: Engine, plan: OuterPlan, stops: list[Visit], paths: range
    ) -> tuple[FloatArray, FloatArray]:
        """Return the claims and the cash of each date, as ``[date, path]``, from every visit."""
        claims = np.array([stop.claims for stop in stops])
        cash = np.array([stop.cash for stop in stops])
        for (name, quantity, _, assets), contract in self._settled_by_formula:
            for i in np.flatnonzero(plan.visited == contract.end):
                with naming(name):
                    paid = quantity * contract.payoff(
                        engine, Nodes.stateless(contract.end, paths, stops[i].logs[assets])
                    )
                cash[i] += paid
                claims[i] += plan.shares(plan.visited[i]) * paid
        on_dates = np.searchsorted(plan.visited, plan.dates)
        return np.add.reduceat(claims, np.append(0, on_dates[:-1] + 1)), cash[on_dates]

    def _nodes(
        self, plan: OuterPlan, visit: Visit, time: float, paths: range
    ) -> Iterator[tuple[_Netted, Nodes]]:
        """Yield each position that lasts beyond a date, and its nodes."""
        holding = -1
        for position in self._positions:
            holding += position.contract.rule is not None
            if time < position.contract.end:
                state = plan.states.get(holding) if position.contract.rule else None
                logs = visit.logs[position.assets]
                if state is None:
                    yield position, Nodes.stateless(time, paths, logs)
                else:
                    yield position, Nodes(time, paths, logs, *visit.states[state])

    @property
    def expiries(self) -> list[float]:
        """The years to each expiry after today, ascending."""
        return sorted({p.contract.end for p in self._positions if 0 < p.contract.end < np.inf})
