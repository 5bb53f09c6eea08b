"""The loss of one position."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.scenarios import Combine
from hpvar._compute.inputs.sweeps import Blend
from hpvar._compute.resident import Resident
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._finance.book import naming
from hpvar._finance.conventions import LARGEST_MOVE
from hpvar._finance.factors import Factor, Factors
from hpvar._finance.horizon import Horizon
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._finance.path import Path
from hpvar._finance.state import MarketState
from hpvar._pricing import pricers
from hpvar._pricing.api import Valuer
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.greeks import expansion
from hpvar._pricing.greeks.expansion import FurtherTerms
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._pricing.pricers.monte_carlo import Simulating
from hpvar._pricing.products.base import Exercisable, LognormalOption, Product
from hpvar._risk.valuations.base import Losses
from hpvar._risk.valuations.quadratic import Quadratic
from hpvar._risk.valuations.resident import ResidentMoves


@dataclass(frozen=True, eq=False)
class Position(ABC):
    """A position, and the way in which it is valued at the horizon.

    Attributes
    ----------
    name : str
    quantity : float
    product : Product
    market : Market
        Today's, for the whole book.
    horizon : Horizon
    """

    name: str
    quantity: float
    product: Product
    market: Market
    horizon: Horizon

    @property
    def instrument(self) -> Instrument:
        """What is held."""
        return self.product.instrument

    @cached_property
    def today(self) -> MarketState:
        """What the instrument depends on."""
        return MarketState.of(self.instrument, self.market)

    @property
    def ageing(self) -> float:
        """The years by which it grows older."""
        return self.horizon.ageing(self.instrument._expiry)

    @property
    def expires(self) -> bool:
        """Whether it does by the end of the horizon."""
        expiry = self.instrument._expiry
        return expiry is not None and bool(self.horizon.comes(self.market._years(expiry), expiry))

    @cached_property
    def path_points(self) -> Factors:
        """The points within the horizon that its value depends on."""
        expiry, share = self.instrument._expiry, self.horizon.share
        dates = self.product.dates_within(self.today, self.horizon).tolist()
        wanted = [(share(years, expiry), 0) for years in dates if share(years, expiry) < 1]
        if side := self.product.watched_side(self.today):
            wanted.append((share(self.product.years(self.today), expiry), side))
        on_path = (Factor.on_path(asset, *each) for each in wanted for asset in self.today.assets)
        return Factors(dict.fromkeys(on_path))

    @property
    def read(self) -> list[Factor]:
        """The factors and the points whose moves reach it."""
        return [*self.today.factors, *self.path_points]

    @property
    def path_matters(self) -> bool:
        """Whether its value at the horizon may be far off, if only the end of the path is seen."""
        return self.product.path_matters(self.today, self.horizon)

    def later(self, moves: Moves) -> MarketState:
        """Return its markets at the horizon."""
        return self.today.moved(moves, self.horizon, self.instrument._expiry)

    def values_after(self, share: float, moves: Moves, engine: Engine) -> FloatArray:
        """Value one unit by its best pricer, once it has aged by a share of the horizon."""
        part = Horizon(share * self.horizon.days, self.horizon.date)
        state = self.today.moved(moves, part, self.instrument._expiry)
        valuer = Valuer(self.product, pricers.resolve("auto", self.product), engine)
        return valuer.values(state).scaled(state.fx).value

    @property
    def cost(self) -> int:
        """Roughly the work of one scenario apart from any inner paths, in normals drawn."""
        return self.product.cost

    @property
    def path_cost(self) -> int:
        """The same for one inner path, or zero if there are none."""
        return 0

    @property
    def terms(self) -> dict[str, Any]:
        """The fields that every kind of position has."""
        return {each.name: getattr(self, each.name) for each in fields(Position)}

    def derivatives(self) -> Derivatives:
        """Return the value of one unit, and its derivatives in prices and time."""
        with naming(self.name):
            return expansion.of_unit(self.product, self.today)

    @property
    def moving(self) -> Factors:
        """Its prices, and then the further factors of its own that the market moves."""
        own = (each for each in self.today.further if each in self.market._factors)
        return Factors.prices(self.instrument._assets) + own

    def further_terms(self) -> FurtherTerms | None:
        """Return what those further factors add to the expansion of one unit, if there are any."""
        if not self.market._further or len(moving := self.moving) == len(self.instrument._assets):
            return None
        with naming(self.name):
            return self._further_terms(moving)

    def _further_terms(self, factors: Factors) -> FurtherTerms:
        return expansion.further_terms(self.product, self.today, factors)

    def describe(self) -> dict[str, Any]:
        """Return any facts about this position that a result records."""
        return {}

    @abstractmethod
    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return the losses on moves of the instrument's factors, with so many inner paths."""

    def add_losses(self, engine: Engine, moves: ResidentMoves, into: Resident) -> bool:
        """Add them to a total without the moves leaving the engine, if it can. Tell whether so."""
        return False


class Positions(Sequence[Position]):
    """Those of a book, each made when it is first asked for: most of the formulas' never are."""

    def __init__(
        self, count: int, make: Callable[[int], Position], made: Mapping[int, Position]
    ) -> None:
        self._places, self._make, self._made = range(count), make, dict(made)

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, place: Any) -> Any:
        if (found := self._made.get(place := self._places[place])) is None:
            found = self._made.setdefault(place, self._make(place))
        return found


class OmittedPosition(Position):
    """A position that is left out."""

    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return zeros."""
        return Losses(np.zeros(len(moves)))

    def add_losses(self, engine: Engine, moves: ResidentMoves, into: Resident) -> bool:
        """Add nothing."""
        return True


@dataclass(frozen=True, eq=False)
class RepricedPosition(Position):
    """A position that its pricer values again in every scenario.

    One unit is worth `value` today, in the currency of results.
    """

    pricer: Pricer
    value: float

    @property
    def pricing_path_cost(self) -> int:
        """The work of one path of its pricer, or zero if that does not simulate."""
        if not isinstance(self.pricer, Simulating):
            return 0
        return self.pricer._cost(self.product, self.today) // self.pricer.paths

    @property
    def path_cost(self) -> int:
        """The work of one inner path, or zero if there are none."""
        if not (each := self.pricing_path_cost):
            return 0
        # What is left at the horizon takes inner paths, and so does each choice of its holder.
        valuations = int(not self.expires)
        if isinstance(self.product, Exercisable):
            valuations += len(self.product.dates_within(self.today, self.horizon)) - self.expires
        return valuations * each

    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return the losses on moves of the instrument's factors, with so many inner paths."""
        pricer = self.pricer
        if isinstance(pricer, Simulating):
            # Positions on the same assets share their paths, so that a hedge's noise cancels.
            assets = zlib.crc32(repr(self.today.assets).encode())
            seed = derived_seeds(moves.seed, Purpose.INNER, [assets])[0]
            pricer = replace(pricer, paths=inner, seed=seed)
        # Instant scenarios are few, and may be far apart: they share their paths, as in `price`.
        numbered = isinstance(pricer, Simulating) and self.horizon.days > 0
        path = Path(self.today, moves, self.horizon, self.instrument._expiry, numbered)
        with naming(self.name):
            own = self.product.follow(
                path, lambda part, state: Valuer(part, pricer, engine).values(state)
            )
        values = own.scaled(path.end.fx) if self.today.further else own
        total = self.quantity * (self.value - values.value)
        if values.deviations is None:
            return Losses(total)
        return Losses(total, self.quantity * np.sqrt(2) * values.deviations[:, 1])

    def add_losses(self, engine: Engine, moves: ResidentMoves, into: Resident) -> bool:
        """Do so if its formula is that of one lognormal asset, and only its prices move."""
        prices = Factors.prices(self.today.assets)
        rows, weights = moves.factors.rows(self.read), self.product.log_weights
        if weights is None or len(rows) != len(prices) or rows != moves.factors.rows(prices):
            return False
        if not (found := self._lognormal):
            return False
        (units, terms, spot, vol), later = found
        spots = engine.empty(len(into))
        engine.sweep(Combine(spots, moves.matrix, rows, weights, 0.0, LARGEST_MOVE, spot))
        values = engine.option_values_resident(terms, spots, vol, later.rate.item())
        fx = np.asarray(later.fx).item() if self.today.further else 1.0
        self._add_values(engine, values, units * fx, into)
        return True

    @cached_property
    def _lognormal(self) -> tuple[LognormalOption, MarketState] | None:
        """Any such option at the horizon, and that market, if nothing moves."""
        if not isinstance(self.pricer, ClosedForm) or self.expires:
            return None
        later = self.later(Moves.of(Factors([]), np.empty((0, 1))))
        return (option, later) if (option := self.product.lognormal_option(later)) else None

    def _add_values(self, engine: Engine, values: Resident, scale: float, into: Resident) -> None:
        """Add its loss, if a unit is worth `scale` times some values."""
        engine.sweep(Blend(into, into, -self.quantity * scale, values, self.quantity * self.value))


@dataclass(frozen=True, eq=False)
class DeltaGammaPosition(Position):
    """A position's Greeks: to second order in the market's factors, and to first in any others."""

    unit: Derivatives

    path_points = Factors([])

    @property
    def value(self) -> float:
        """That of one unit today, in the currency of results."""
        return float(self.unit.value[0])

    def derivatives(self) -> Derivatives:
        """Return the value of one unit, and its derivatives in prices and time."""
        return self.unit

    def further_terms(self) -> FurtherTerms | None:
        """Return what the further factors add to the expansion of one unit, if there are any."""
        return self._further

    @cached_property
    def _further(self) -> FurtherTerms | None:
        return super().further_terms()

    @cached_property
    def _quadratic(self) -> Quadratic:
        return self._expanded(self.unit, self._further)

    def _expanded(self, unit: Derivatives, further: FurtherTerms | None) -> Quadratic:
        alone, factors = [(self.quantity, self.instrument)], self.moving
        return Quadratic(factors, *expansion.add(alone, [unit], [further], factors, self.horizon))

    def noise(self, engine: Engine, moves: Moves) -> list[float]:
        """Return what each replicate of simulated Greeks in prices and time adds to a mean loss."""
        own = Moves.of(self.moving, moves.of_each(self.moving))
        replicates = (
            Derivatives(*(figure[..., k : k + 1] for figure in self.unit))
            for k in range(1, len(self.unit.value))
        )
        return [self._expanded(each, None).losses(engine, own).total.mean() for each in replicates]

    @cached_property
    def _with_vega(self) -> Derivatives:
        if self.unit.vega.size:
            return self.unit
        with naming(self.name):
            return expansion.of_unit(self.product, self.today, vega_and_rho=True)

    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return the losses on moves of the instrument's factors."""
        own = self._quadratic.factors
        total = self._quadratic.losses(engine, Moves.of(own, moves.of_each(own))).total
        rest = moves.restricted(each for each in moves.factors if each not in self.market._factors)
        if not rest.only_prices:
            later, unit, today = self.later(rest), self._with_vega, self.today
            total -= self.quantity * (later.vol - today.vol) @ unit.vega[:, 0]
            total -= self.quantity * (later.rate - today.rate) * unit.rho[0]
            total -= self.quantity * (later.fx / today.fx - 1) * unit.value[0]
        return Losses(total)
