"""The choices of valuation, and what each makes of a book."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, get_args

import numpy as np

from hpvar._base import checks, progress
from hpvar._base.errors import InputError, warn
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import host_engine
from hpvar._compute.sampling.stream import Generator
from hpvar._finance.book import Book, naming
from hpvar._finance.horizon import Horizon
from hpvar._finance.market import Market
from hpvar._finance.state import MarketState
from hpvar._pricing import pricers
from hpvar._pricing.api import Valuer
from hpvar._pricing.greeks import expansion
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._pricing.pricers.early import Quadrature
from hpvar._pricing.pricers.monte_carlo import LEAST_PATHS, MonteCarlo, Simulating
from hpvar._pricing.products.base import OnPaths, Product
from hpvar._risk.valuations import budget, unseen
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.formulas import Formulas
from hpvar._risk.valuations.positions import DeltaGammaPosition, Positions, RepricedPosition
from hpvar._risk.valuations.terms import Holdings


@dataclass(frozen=True)
class ValuationSettings:
    """A way to value a book at the horizon."""

    name: ClassVar[str]

    def _warn(self, valuation: BookValuation) -> None:
        """Warn of the positions whose path within the horizon matters, and is not followed."""
        unseen.warn_of_unseen_paths(valuation.positions, f"The valuation {self.name!r}")

    def _valuation(self, book: Book, market: Market, horizon: Horizon) -> BookValuation:
        """Value the book today, in a market that `Market._select` returned."""
        raise NotImplementedError


@dataclass(frozen=True)
class DeltaGammaValuation(ValuationSettings):
    """The expansion of each position."""

    name = "delta-gamma"

    def _warn(self, valuation: BookValuation) -> None:
        lasting = (position for position in valuation.positions if not position.expires)
        unseen.warn_of_unseen_paths(lasting, "The valuation 'delta-gamma'")
        unseen.warn_of_breaks(unseen.breaking_early(valuation.positions))

    def _valuation(self, book: Book, market: Market, horizon: Horizon) -> BookValuation:
        positions = []
        for name, quantity, product in Holdings.of(book).held:
            with naming(name):
                unit = expansion.of_unit(product, MarketState.of(product.instrument, market))
            positions.append(DeltaGammaPosition(name, quantity, product, market, horizon, unit))
            progress.report("greeks", len(positions), len(book))
        return BookValuation(book, positions, math.fsum(p.quantity * p.value for p in positions))


@dataclass(frozen=True)
class Repricing(ValuationSettings):
    """Each position keeps a pricer."""

    _todays_work: ClassVar[int] = 2**31
    _has_tables: ClassVar[bool] = True  # for Americans

    def _pricer(self, product: Product) -> Pricer:
        return pricers.resolve("auto", product)

    def _is_for_the_kernel(self, product: Product, horizon: Horizon) -> bool:
        """Tell whether a kind of product is valued as the book kernel would value it.

        Instant scenarios are few, and may be far apart: for those an American keeps its pricer.
        """
        pricer, tabled = self._pricer(product), self._has_tables and horizon.days > 0
        return isinstance(pricer, ClosedForm) or (
            tabled and isinstance(pricer, Quadrature) and bool(product.contract)
        )

    def _has_formulas(self, book: Book, horizon: Horizon) -> bool:
        """Tell whether every position is valued in closed form, or by a table."""
        return all(
            self._is_for_the_kernel(each, horizon) for each in Holdings.of(book).examples.values()
        )

    def _valuation(self, book: Book, market: Market, horizon: Horizon) -> BookValuation:
        holdings = Holdings.of(book)
        chosen = {kind: self._pricer(example) for kind, example in holdings.examples.items()}
        wanted = holdings.of_kinds(lambda product: self._is_for_the_kernel(product, horizon))
        formulas = Formulas.of(holdings, wanted, market, horizon)
        values = formulas.values.copy() if formulas else np.full(len(book), np.nan)

        make = partial(_repriced, holdings, market, horizon, chosen, values)
        rest = np.flatnonzero(np.isnan(values)).tolist()
        valued, error = _valued_today([*map(make, rest)], self._todays_work)
        values[rest] = [position.value for position in valued]
        with np.errstate(over="ignore", invalid="ignore"):
            amounts = holdings.quantities * values
        if not np.abs(np.append(amounts, formulas.plan.amount if formulas else [])).max() < 1e100:
            raise InputError("The book is too large to compute with: check its units.")
        positions = Positions(len(book), make, dict(zip(rest, valued, strict=True)))
        return BookValuation(book, positions, math.fsum(amounts.tolist()), error, formulas)


@public
@dataclass(frozen=True)
class Full(Repricing):
    """Settings for revaluing each position in every scenario, with its best pricer.

    They matter only for positions whose best pricer simulates, which get inner paths.

    Parameters
    ----------
    inner : int, optional
        The inner paths of each scenario: a power of two, from 64 on. By default about twice the
        root of the number of scenarios, and at least 256.
    generator : {"sobol", "random"}
        Of the inner paths.
    """

    inner: int | None = None
    generator: Generator = "sobol"

    name = "full"

    def __post_init__(self) -> None:
        checks.choice("generator", self.generator, get_args(Generator))
        if self.inner is not None:
            inner = checks.integer("inner", self.inner, LEAST_PATHS, 2**24)
            if inner.bit_count() != 1:
                raise InputError(
                    f"inner is {inner:,}: give a power of two, such as {1 << inner.bit_length()}."
                )
            object.__setattr__(self, "inner", inner)

    def _pricer(self, product: Product) -> Pricer:
        pricer = super()._pricer(product)
        return (
            replace(pricer, generator=self.generator) if isinstance(pricer, Simulating) else pricer
        )

    def _warn(self, valuation: BookValuation) -> None:
        unseen.warn_of_custom_paths([valuation.positions[i] for i in valuation.others])

    def _valuation(self, book: Book, market: Market, horizon: Horizon) -> BookValuation:
        valuation = replace(super()._valuation(book, market, horizon), inner=self.inner)
        if self.inner and not valuation.path_cost:
            warn("No position of this book is valued on inner paths, so `inner` has no effect.")
        return valuation


@public
@dataclass(frozen=True)
class Nested(Full):
    """Settings for valuing options on inner paths, even those that have a formula.

    Shares, forwards, bonds, barriers, options on one asset with early exercise and `Custom`
    instruments keep their usual pricers. The parameters are those of `Full`.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0}, vol=0.25, rate=0.04)
    >>> book = hv.Book([(1, hv.European("A", "call", strike=100, expiry=1.0))])
    >>> loss = hv.BookLoss(book, market, valuation=hv.Nested(inner=2048, generator="random"))
    >>> result = hv.var(loss, trials=2**14)
    >>> round(result.var, 1), 0 < result.var_bias < 0.1
    (5.9, True)
    """

    name = "nested"

    def _pricer(self, product: Product) -> Pricer:
        if isinstance(product, OnPaths) and not product.is_linear:
            return MonteCarlo(generator=self.generator)
        return super()._pricer(product)


def _repriced(
    holdings: Holdings,
    market: Market,
    horizon: Horizon,
    pricers: dict[type[Product], Pricer],
    values: FloatArray,
    place: int,
) -> RepricedPosition:
    held = holdings.held[place]
    return RepricedPosition(*held, market, horizon, pricers[type(held.product)], values.item(place))


def _valued_today(
    positions: list[RepricedPosition], work: int
) -> tuple[list[RepricedPosition], float]:
    """Value each position by its best pricer, and return the error of their total too."""
    path_cost = sum(position.pricing_path_cost for position in positions)
    paths = budget.power_of_two(work / max(path_cost, 1), 2**14, 2**20)
    valued: list[RepricedPosition] = []
    deviations = np.zeros(1)
    with host_engine(work=paths * path_cost) as engine:
        for position in positions:
            best = pricers.resolve("auto", position.product)
            best, own = (
                replace(pricer, paths=paths) if isinstance(pricer, Simulating) else pricer
                for pricer in (best, position.pricer)
            )
            with (
                naming(position.name),
                progress.part("price", len(valued), len(positions)),
            ):
                found = Valuer(position.product, best, engine).values(position.today)
            found = found.scaled(position.today.fx)
            valued.append(replace(position, pricer=own, value=found.value.item()))
            if found.deviations is not None:
                deviations = deviations + position.quantity * found.deviations[0]
    return valued, math.hypot(*deviations)
