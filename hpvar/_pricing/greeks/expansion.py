"""The second-order expansion of a book in the moves of its factors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.linalg.operators import Gamma, gamma_times
from hpvar._finance.factors import FactorKind, Factors
from hpvar._finance.horizon import Horizon
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.moves import Moves
from hpvar._finance.state import MarketState
from hpvar._pricing import pricers
from hpvar._pricing.api import valuer
from hpvar._pricing.derivatives import Derivatives
from hpvar._pricing.greeks import bumps, differences, methods
from hpvar._pricing.pricers.early import Quadrature
from hpvar._pricing.pricers.monte_carlo import MonteCarlo, Simulating
from hpvar._pricing.products.base import HasGreeks, Product
from hpvar._pricing.products.vanilla import ExercisableOption

_FOR_JUMPS = MonteCarlo(paths=2**20)  # a discontinuous payoff has the noisiest gamma
_PATHS_FOR_CROSS_TERMS = 2**16
_MOST_DENSE = 500  # factors
_MOST_CROSSED = 40  # factors of a basket; with more, the further ones get no cross terms
# Of a further factor, if the value is as smooth as can be, or rough.
_EXACT_STEP, _LARGEST_STEP = 1e-3, 0.15


class Expansion(NamedTuple):
    """``P&L = theta + delta·x + ½ xᵀ gamma x`` over the horizon.

    `gamma` is a vector if it is diagonal.
    """

    delta: FloatArray
    gamma: Gamma
    theta: float

    def about(self, mean: FloatArray) -> "Expansion":
        """Return the same P&L in terms of ``x − mean``."""
        shift = gamma_times(self.gamma, mean[:, np.newaxis])[:, 0]
        theta = self.theta + math.fsum(mean * (self.delta + shift / 2))
        return self._replace(delta=self.delta + shift, theta=theta)


class FurtherTerms(NamedTuple):
    """What the further factors add to the expansion of one unit, alone and crossed with its prices.

    `factors` are its prices, whose own terms are zero here, and then the rest.
    """

    factors: Factors
    delta: FloatArray
    gamma: FloatArray

    @classmethod
    def by_differences(
        cls, value: Callable[[Moves], FloatArray], factors: Factors, pairs: FloatArray
    ) -> Self:
        """Difference a value, given two moves of each factor as ``[move, factor]``."""
        count, prices = len(factors), len(factors.of_kind(FactorKind.PRICE))
        crossed = count <= _MOST_CROSSED or not prices
        table = differences.stencil(pairs, count) if crossed else differences.singly(pairs, count)
        values = value(Moves.of(factors, np.vstack([np.zeros(count), table]).T))
        changes = (values[1:] - values[0])[:, np.newaxis]
        if crossed:
            delta, gamma = (each[..., 0] for each in differences.from_stencil(changes, pairs))
        else:
            delta, bends = differences.parabola(changes.reshape(2, count, 1), pairs)
            delta, gamma = delta[:, 0], np.diag(bends[:, 0])
        delta[:prices] = gamma[:prices, :prices] = 0.0
        return cls(factors, delta, gamma)


def further_terms(product: Product, state: MarketState, factors: Factors) -> FurtherTerms:
    """Expand one unit in its `factors`, by the bumps that suit its pricer."""
    pricer = pricers.resolve("auto", product)
    if isinstance(pricer, Simulating):
        pricer = replace(pricer, paths=_PATHS_FOR_CROSS_TERMS)
    with valuer(
        product, state, pricer, CPU(precision="float64"), Timings(), len(factors) ** 2
    ) as ready:
        steps = {FactorKind.FX: _EXACT_STEP, FactorKind.RATE: _EXACT_STEP / 10}
        spot = np.empty((2, 0))
        if state.assets:
            usual = bumps.moves(bumps.Bumps(), ready, state)
            vol = np.abs(usual.vol[0]).max() / max(state.vol.max(), 0.01)
            spot, steps[FactorKind.VOL] = np.log1p(usual.spot), min(vol, _LARGEST_STEP)
            steps[FactorKind.RATE] = abs(usual.rate[0])
        rest = np.outer([1, -1], [steps[factor.kind] for factor in [*factors][len(state.assets) :]])

        def value(moves: Moves) -> FloatArray:
            moved = replace(state.moved(moves, Horizon(0.0, ages=False), None), bumped=True)
            return np.asarray(ready.values(moved).value * moved.fx)

        return FurtherTerms.by_differences(value, factors, np.hstack([spot, rest]))


def add(
    book: Sequence[tuple[float, Instrument]],
    units: list[Derivatives],
    further: list[FurtherTerms | None],
    factors: Factors,
    horizon: Horizon,
) -> Expansion:
    """Expand positions in its factors over a horizon, given the terms of each instrument."""
    index = {price.name: row for row, price in enumerate(factors.of_kind(FactorKind.PRICE))}
    delta, diagonal = np.zeros((2, len(factors)))
    thetas, blocks = [], []
    for (quantity, instrument), unit in zip(book, units, strict=True):
        assets = [index[asset] for asset in instrument._assets]
        if len(assets) == 1:
            delta[assets[0]] += quantity * unit.delta.item(0)
            diagonal[assets[0]] += quantity * unit.gamma.item(0)
        elif assets:
            delta[assets] += quantity * unit.delta[..., 0]
            blocks.append((assets, quantity * unit.gamma[..., 0]))
        thetas.append(quantity * unit.theta.item(0) * horizon.ageing(instrument._expiry))

    diagonal += delta  # since a price is itself convex in its log return
    for (quantity, _), terms in zip(book, further, strict=True):
        if terms:
            delta[rows := factors.rows(terms.factors)] += quantity * terms.delta
            blocks.append((rows, quantity * terms.gamma))
    entries = [
        (np.repeat(own, len(own)), np.tile(own, len(own)), block.ravel()) for own, block in blocks
    ]
    every = np.arange(len(factors))
    return Expansion(
        delta, assembled(len(factors), [(every, every, diagonal), *entries]), math.fsum(thetas)
    )


def assembled(n: int, entries: Sequence[tuple[IntArray, IntArray, FloatArray]]) -> Gamma:
    """Add up rows, columns and values: to a diagonal if they can be, and sparsely if n is large."""
    none = np.empty(0, np.int64)
    rows, columns, values = map(
        np.concatenate, zip((none, none, none * 0.0), *entries, strict=True)
    )
    if (rows == columns).all():
        return np.asarray(np.bincount(rows, values, n), np.float64)
    if n <= _MOST_DENSE:
        return np.asarray(np.bincount(rows * n + columns, values, n * n), np.float64).reshape(n, n)
    from scipy.sparse import csr_array

    return csr_array((values, (rows, columns)), shape=(n, n))


def of_unit(product: Product, state: MarketState, *, vega_and_rho: bool = False) -> Derivatives:
    """Differentiate one unit, by the method that suits it best."""
    if isinstance(product, HasGreeks):  # which needs no engine
        return product.derivatives(state).scaled(state.fx).checked(product.instrument)
    pricer = pricers.resolve("auto", product)
    if (
        isinstance(product, ExercisableOption)
        and not vega_and_rho
        and (found := Quadrature()._derivatives(product, state))
    ):
        return found.scaled(state.fx).checked(product.instrument)
    if product.jumps and isinstance(pricer, MonteCarlo):
        pricer = _FOR_JUMPS
    settings = methods.usual(pricer, product, state)
    return methods.run(settings, product, state, pricer, vega_and_rho=vega_and_rho)[0]
