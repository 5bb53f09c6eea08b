"""The second-order expansion of a book in log returns."""

import math
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._finance.book import Book
from hpvar._finance.horizon import Horizon
from hpvar._finance.state import MarketState
from hpvar._pricing import pricers
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.greeks import methods
from hpvar._pricing.pricers.monte_carlo import MonteCarlo
from hpvar._pricing.products.base import HasGreeks, Product

_FOR_JUMPS = MonteCarlo(paths=2**20)  # a discontinuous payoff has the noisiest gamma


class Expansion(NamedTuple):
    """``P&L = theta + delta·x + ½ xᵀ gamma x`` over the horizon.

    `gamma` is a vector if it is diagonal.
    """

    delta: FloatArray
    gamma: FloatArray
    theta: float

    def about(self, mean: FloatArray) -> "Expansion":
        """Return the same P&L in terms of ``x − mean``."""
        shift = self.gamma * mean if self.gamma.ndim == 1 else self.gamma @ mean
        theta = self.theta + math.fsum(mean * (self.delta + shift / 2))
        return self._replace(delta=self.delta + shift, theta=theta)


def add(
    book: Book, units: list[Derivatives], names: tuple[str, ...], horizon: Horizon
) -> Expansion:
    """Expand a book over a horizon, given the derivatives of each instrument."""
    index = {name: position for position, name in enumerate(names)}
    delta, diagonal = np.zeros((2, len(index)))
    thetas, blocks = [], []
    for (quantity, instrument), unit in zip(book, units, strict=True):
        assets = [index[asset] for asset in instrument._assets]
        if len(assets) == 1:
            delta[assets[0]] += quantity * unit.delta.item(0)
            diagonal[assets[0]] += quantity * unit.gamma.item(0)
        else:
            delta[assets] += quantity * unit.delta[..., 0]
            blocks.append((assets, quantity * unit.gamma[..., 0]))
        thetas.append(quantity * unit.theta.item(0) * horizon.ageing(instrument._expiry))

    diagonal += delta  # since a price is itself convex in its log return
    gamma = np.diag(diagonal) if blocks else diagonal
    for assets, block in blocks:
        gamma[np.ix_(assets, assets)] += block
    return Expansion(delta, gamma, math.fsum(thetas))


def of_unit(product: Product, state: MarketState, *, vega_and_rho: bool = False) -> Derivatives:
    """Differentiate one unit, by the method that suits it best."""
    if isinstance(product, HasGreeks):  # which needs no engine
        return product.derivatives(state).checked(product.instrument)
    pricer = pricers.resolve("auto", product)
    if product.jumps and isinstance(pricer, MonteCarlo):
        pricer = _FOR_JUMPS
    settings = methods.usual(pricer, product, state)
    return methods.run(settings, product, state, pricer, vega_and_rho=vega_and_rho)[0]
