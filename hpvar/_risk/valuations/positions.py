"""The loss of one position."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._compute.backends.base import Engine
from hpvar._compute.sampling.philox import Purpose, derived_seeds
from hpvar._finance.book import naming
from hpvar._finance.factors import Factors
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._finance.state import MarketState
from hpvar._pricing.api import Valuer
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.greeks import expansion
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.pricers.monte_carlo import Simulating
from hpvar._pricing.products.base import Product
from hpvar._risk.valuations.base import Losses
from hpvar._risk.valuations.quadratic import Quadratic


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
    ageing : float
        The years that pass.
    """

    name: str
    quantity: float
    product: Product
    market: Market
    ageing: float

    @property
    def instrument(self) -> Instrument:
        """What is held."""
        return self.product.instrument

    @cached_property
    def today(self) -> MarketState:
        """What the instrument depends on."""
        return MarketState.of(self.instrument, self.market)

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

    def describe(self) -> dict[str, Any]:
        """Return any facts about this position that a result records."""
        return {}

    @abstractmethod
    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return the losses on moves of the instrument's factors, with so many inner paths."""


class OmittedPosition(Position):
    """A position that is left out."""

    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return zeros."""
        return Losses(np.zeros(len(moves)))


@dataclass(frozen=True, eq=False)
class RepricedPosition(Position):
    """A position that its pricer values again in every scenario. One unit is worth `value`."""

    pricer: Pricer
    value: float

    @property
    def path_cost(self) -> int:
        """The same for one inner path, or zero if there are none."""
        if not isinstance(self.pricer, Simulating):
            return 0
        return self.pricer._cost(self.product, self.today) // self.pricer.paths

    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return the losses on moves of the instrument's factors, with so many inner paths."""
        state, pricer = self.today.moved(moves, self.ageing), self.pricer
        if isinstance(pricer, Simulating):
            # Positions on the same assets share their paths, so that a hedge's noise cancels.
            assets = zlib.crc32(repr(state.assets).encode())
            seed = derived_seeds(moves.seed, Purpose.INNER, [assets])[0]
            pricer = replace(pricer, paths=inner, seed=seed)
            state = replace(state, numbers=moves.numbers)
        with naming(self.name):
            values = Valuer(self.product, pricer, engine).values(state)
        total = self.quantity * (self.value - values.value)
        if values.deviations is None:
            return Losses(total)
        return Losses(total, self.quantity * np.sqrt(2) * values.deviations[:, 1])


@dataclass(frozen=True, eq=False)
class DeltaGammaPosition(Position):
    """A position's Greeks: to second order in prices, and to first in the other factors."""

    unit: Derivatives

    def derivatives(self) -> Derivatives:
        """Return the value of one unit, and its derivatives in prices and time."""
        return self.unit

    @cached_property
    def _quadratic(self) -> Quadratic:
        delta, gamma = (self.quantity * a[..., 0] for a in (self.unit.delta, self.unit.gamma))
        theta = self.quantity * self.unit.theta.item(0) * self.ageing
        return Quadratic(
            Factors.prices(self.instrument._assets), delta, gamma + np.diag(delta), theta
        )

    @cached_property
    def _with_vega(self) -> Derivatives:
        if self.unit.vega.size:
            return self.unit
        with naming(self.name):
            return expansion.of_unit(self.product, self.today, vega_and_rho=True)

    def losses(self, engine: Engine, moves: Moves, inner: int) -> Losses:
        """Return the losses on moves of the instrument's factors."""
        prices = self._quadratic.factors
        total = self._quadratic.losses(engine, Moves.of(prices, moves.of_each(prices))).total
        if not moves.only_prices:
            later, unit = self.today.moved(moves, self.ageing), self._with_vega
            total -= self.quantity * (later.vol - self.today.vol) @ unit.vega[:, 0]
            total -= self.quantity * (later.rate - self.today.rate) * unit.rho[0]
        return Losses(total)
