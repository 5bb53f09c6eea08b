"""The instruments that have a formula."""

from dataclasses import dataclass

from hpvar._compute.backends.base import Engine
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.products.base import HasFormula, Product
from hpvar._pricing.values import Values


@dataclass(frozen=True)
class ClosedForm(Pricer):
    """Black–Scholes–Merton and its relatives, in float64."""

    name = "closed-form"
    _needs = HasFormula

    def _values(self, product: Product, state: MarketState, engine: Engine) -> Values:
        assert isinstance(product, HasFormula)
        return Values(product.value(state, engine))
