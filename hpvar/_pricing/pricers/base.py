"""What every pricer takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from hpvar._base import checks
from hpvar._compute.backends.base import Engine
from hpvar._finance.state import MarketState
from hpvar._pricing.products.base import Product
from hpvar._pricing.values import Values


@dataclass(frozen=True)
class Pricer(ABC):
    """A way to value instruments. It holds settings, and no state."""

    name: ClassVar[str]

    _needs: ClassVar[type[Product]]
    """What a product must be able to do, for this pricer to value it."""

    def _check_whole(self, name: str, low: int, high: int) -> None:
        """Replace a setting by its checked value, during construction only."""
        object.__setattr__(self, name, checks.integer(name, getattr(self, name), low, high))

    def _cost(self, product: Product, state: MarketState) -> int:
        """Return roughly the backend's work for one scenario, in normals drawn."""
        return 16

    def _fit_cost(self, product: Product, state: MarketState) -> int:
        """Return roughly the work that comes before any scenario is priced, in the same unit."""
        return 0

    def _facts(self) -> dict[str, int]:
        """Return what a result records of a simulation: its ``paths`` and its ``seed``."""
        return {}

    @abstractmethod
    def _values(self, product: Product, state: MarketState, engine: Engine) -> Values:
        """Value one unit of an instrument in each scenario."""
