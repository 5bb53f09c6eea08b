"""A book as one netting set, and its value on outer paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpvar import _pricers, _progress, _resources
from hpvar._backends.base import Engine
from hpvar._book import Book, naming
from hpvar._errors import InputError
from hpvar._instruments.baskets import BermudanBasket
from hpvar._instruments.custom import Custom
from hpvar._instruments.linear import Spot
from hpvar._instruments.options import American, Barrier, Bermudan
from hpvar._market.market import Market
from hpvar._market.state import State
from hpvar._plans.factors import FactorModel
from hpvar._plans.nodes import RUN
from hpvar._pricers import path_plans
from hpvar._pricers.closed_form import ClosedForm
from hpvar._sampling.philox import Purpose, derived_seeds, philox
from hpvar._sampling.stream import Stream
from hpvar._typing import FloatArray
from hpvar._xva.contracts import Contract, Exercised, Explicit, Inner, Step, Watched
from hpvar._xva.simulated import Forced, Simulated, with_rule

_LONGEST_BATCH, _PRICES_AT_ONCE = 2**15, 2**22
_CHECKED_SHARE = 16  # one outer path in this many is also valued on each half of its inner paths
_STATES = 3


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

    def take(self, paths: Any, noise: FloatArray | float = 0.0) -> "Exposures":
        """Return some of the paths, with something added to their values."""
        values, claims, states = (array[..., paths] for array in self)
        return Exposures(values + noise, claims + noise, states)


class Simulation(NamedTuple):
    """`noise` is what each half of the inner paths adds to the values on the `checked` paths."""

    exposures: Exposures
    checked: np.typing.NDArray[np.bool_]
    noise: FloatArray


@dataclass(frozen=True)
class Nesting:
    """How contracts are valued at nodes. See `hpvar.xva`."""

    forced: bool
    steps: int
    solver: str

    def contract(self, instrument: Any, today: State, engine: Engine) -> Contract:
        """Return the way to follow an instrument."""
        if isinstance(instrument, Spot | Custom):
            return Explicit(instrument, today, engine, [])
        end = today.years(instrument.expiry)
        if isinstance(instrument, Barrier):
            pays_at_touch = end > 0 and instrument.rebate and not instrument._knocks_in
            times = today.times(self.steps if pays_at_touch else 1, instrument.expiry)
            return Watched(instrument, today, engine, times)
        if end > 0 and isinstance(instrument, American | Bermudan | BermudanBasket):
            times = today.times(getattr(instrument, "dates", self.steps), instrument.expiry)
            if not isinstance(instrument, BermudanBasket):
                holder = Exercised(instrument, today, engine, times)
                return Forced(holder, self.solver) if self.forced else holder
            plan = with_rule(instrument, today, times[times > 0], engine)
        elif end == 0 or (not self.forced and isinstance(instrument, ClosedForm._instruments)):
            return Explicit(instrument, today, engine, [end])
        else:
            _pricers.resolve("monte-carlo", instrument)
            plan = path_plans.european_plan(instrument, today, bridge=False)
        return Simulated(instrument, today, engine, plan, self.solver)


class NettingSet:
    """The contracts of a book, and the risk-neutral law of its assets."""

    def __init__(self, book: Book, market: Market, nesting: Nesting, engine: Engine) -> None:
        self._engine, self._rate, names = engine, float(market.rate), market.names
        self.value, places = 0.0, {name: i for i, name in enumerate(names)}
        self._positions: list[tuple[str, float, Contract, list[int]]] = []
        for name, (quantity, instrument) in zip(book.ids, book, strict=True):
            with naming(name, instrument):
                today = State.of(instrument, market)
                contract = nesting.contract(instrument, today, engine)
                self.value += quantity * contract._priced(instrument, today.spot, 0.0).item()
            self._positions.append((name, quantity, contract, [places[a] for a in today.assets]))
        self.contracts = [contract for _, _, contract, _ in self._positions]
        spot, vol = (np.array([[*by.values()]]) for by in (market.spot, market.vol))
        whole = State(market, names, spot, vol, np.array([self._rate]), 0.0)
        root = vol.T * path_plans.loadings(whole.correlation)
        self._spot, self._drift = spot, self._rate - whole.dividend - vol**2 / 2
        self._model = FactorModel(np.zeros(len(names)), root)
        self._components = np.linalg.svd(root, full_matrices=False)[0][:, :_STATES]

    def simulate(self, dates: FloatArray, inner: list[int], outer: int, seed: int) -> Simulation:
        """Value the book on each date of each outer path, a batch of paths at a time."""
        need = 8 * len(dates) * outer * (12 + _STATES)
        _resources.require_memory(need, "Keeping the exposures", "use fewer outer paths or dates")
        shape, states = (len(dates), outer), self._components.shape[1]
        found = Exposures(np.zeros(shape), np.zeros(shape), np.zeros((states, *shape)))
        size = int(np.clip(_PRICES_AT_ONCE // self._spot.size // RUN * RUN, RUN, _LONGEST_BATCH))
        events = np.unique(np.concatenate([dates, *(c.events for c in self.contracts)]))
        grid, starts = events[events <= dates[-1]], range(0, outer, size)
        checked, noise = np.zeros(outer, dtype=bool), []
        for first, own in zip(starts, derived_seeds(seed, Purpose.OUTER, starts), strict=True):
            batch = Exposures(*(array[..., first : first + size] for array in found))
            count = batch.values.shape[1]
            few = min(max(count // _CHECKED_SHARE, 2 * RUN), count)
            checked[first : first + few] = True
            noise.append(np.zeros((2, len(dates), few)))
            for i, step in enumerate(self._steps(grid, count, own)):
                with _progress.part("simulate", first * len(grid) + i * count, outer * len(grid)):
                    self._visit(*step, dates, inner, batch, noise[-1])
        if not np.isfinite(found.claims).all():
            raise InputError("The book's value overflows on some paths: check the volatilities.")
        return Simulation(found, checked, np.concatenate(noise, axis=2))

    def _steps(self, grid: FloatArray, count: int, seed: int) -> Iterator[tuple[Step, int]]:
        """Yield the moves of all assets, each with a seed of its own."""
        for contract in self.contracts:
            contract.start(count)
        spot = np.repeat(self._spot, count, axis=0)
        seeds = derived_seeds(seed, Purpose.OUTER, range(len(grid)))
        for time, length, own in zip(grid.tolist(), np.diff(grid, prepend=0), seeds, strict=True):
            stream = Stream("random", own, self._model.dimension, replicate_bits=0)
            moves = self._engine.moves(self._model, stream, range(count)).T
            growth = np.exp(self._drift * length + np.sqrt(length) * moves)
            before, spot = spot, np.clip(spot * growth, 1e-200, 1e200)
            yield Step(time, length, before, spot, None), own

    def _visit(
        self,
        step: Step,
        seed: int,
        dates: FloatArray,
        inner: list[int],
        batch: Exposures,
        noise: FloatArray,
    ) -> None:
        """Move every contract on, and record what it pays. On a date, value it too."""
        k, few = int(np.searchsorted(dates, step.time)), noise.shape[2]
        last, is_date = dates[k - 1] if k else 0.0, step.time == dates[k]
        share = (step.time - last) / (dates[k] - last) * np.exp(self._rate * (dates[k] - step.time))
        if is_date:
            batch.states[:, k] = (np.log(step.spot) @ self._components).T
        for name, quantity, contract, assets in self._positions:
            is_due = is_date or contract.needs_bridge or step.time in contract.events
            if step.time > contract.end or not is_due:
                continue
            spot, bridge = step.spot[:, assets], None
            if contract.needs_bridge:
                words = philox((range(len(spot)), 0, assets[0], Purpose.BRIDGES), seed)[:, 0]
                bridge = (words + 0.5) / 2**32
            with naming(name, contract.instrument):
                own = step._replace(before=step.before[:, assets], spot=spot, bridge=bridge)
                amount = contract.advance(own)
                if is_date and step.time < contract.end:
                    value = contract.value(step.time, spot, Inner(inner[k], seed))
                    for half in range(2 * contract.is_nested):
                        rough = contract.value(step.time, spot[:few], Inner(inner[k], seed, half))
                        noise[half, k] += quantity * (rough - value[:few])
                    amount = amount + value
            batch.claims[k] += share * quantity * amount
            batch.values[k] += is_date * quantity * amount

    @property
    def expiries(self) -> list[float]:
        """The years to each expiry after today, ascending."""
        return sorted({c.end for c in self.contracts if len(c.events) and c.end > 0})
