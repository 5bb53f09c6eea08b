"""The second-order expansion of a book in log returns."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import FloatArray
from hpvar._finance.book import Book, in_position
from hpvar._finance.instruments.autocallable import Autocallable
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.instruments.custom import Custom
from hpvar._finance.market import Market
from hpvar._finance.state import MarketState
from hpvar._pricing import pricers
from hpvar._pricing.greeks import closed_form, methods
from hpvar._pricing.greeks.derivatives import Derivatives
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._pricing.pricers.monte_carlo import MonteCarlo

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


def add(book: Book, units: list[Derivatives], names: tuple[str, ...], ageing: float) -> Expansion:
    """Expand a book that ages by so many years, given the derivatives of each instrument."""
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
        thetas.append(quantity * unit.theta.item(0))

    diagonal += delta  # since a price is itself convex in its log return
    gamma = np.diag(diagonal) if blocks else diagonal
    for assets, block in blocks:
        gamma[np.ix_(assets, assets)] += block
    return Expansion(delta, gamma, math.fsum(thetas) * ageing)


def warn_of_expiries(book: Book, market: Market, ageing: float) -> None:
    """Warn of the contracts that do not last as long as their expansion is used for."""
    expiring = [
        name
        for name, (_, instrument) in zip(book.ids, book, strict=True)
        if hasattr(instrument, "expiry") and market._years(instrument.expiry) < ageing
    ]
    if expiring:
        warn(
            f"Contracts expire within the horizon ({listing(expiring)}). The delta-gamma form "
            "extends today's gamma and theta past their expiry, and can be far off for them."
        )


def of_position(
    name: str, instrument: Instrument, market: Market, *, vega_and_rho: bool = False
) -> Derivatives:
    """Differentiate one unit, in a market that `Market._select` returned.

    A refusal names the position, unless it comes out of the user's own function.
    """
    watch = None
    if isinstance(instrument, Custom):
        watch = _Watch(instrument)
        instrument = replace(instrument, pricer=watch)
    try:
        return _of_unit(instrument, MarketState.of(instrument, market), vega_and_rho)
    except InputError as error:
        if watch and watch.inside:
            raise
        raise in_position(name, error) from None


def _of_unit(instrument: Instrument, state: MarketState, vega_and_rho: bool) -> Derivatives:
    if isinstance(instrument, ClosedForm._instruments):  # which needs no engine
        return closed_form.derivatives(instrument, state).checked(instrument)
    jumps = isinstance(instrument, Autocallable)
    pricer = pricers.resolve(_FOR_JUMPS if jumps else "auto", instrument)
    settings = methods.usual(pricer, instrument, state)
    return methods.run(settings, instrument, state, pricer, vega_and_rho=vega_and_rho)[0]


class _Watch:
    """Calls a user's pricer, and knows whether the last call failed to return."""

    def __init__(self, instrument: Custom) -> None:
        self._pricer, self.inside = instrument.pricer, False

    def __call__(self, market: Market) -> Any:
        self.inside = True
        value = self._pricer(market)
        self.inside = False
        return value
