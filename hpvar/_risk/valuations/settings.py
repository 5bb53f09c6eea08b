"""The choices of valuation, and what each makes of a book."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, get_args

import numpy as np

from hpvar._base import checks, progress
from hpvar._base.errors import InputError, warn
from hpvar._base.public import public
from hpvar._compute.backends import host_engine
from hpvar._compute.sampling.stream import Generator
from hpvar._finance.book import Book, naming
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.instruments.linear import Forward, Spot
from hpvar._finance.market import Market
from hpvar._pricing import pricers as _pricers
from hpvar._pricing.api import Valuer
from hpvar._pricing.greeks import expansion
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.pricers.closed_form import ClosedForm
from hpvar._pricing.pricers.monte_carlo import LEAST_PATHS, MonteCarlo, Simulating
from hpvar._risk.valuations import budget
from hpvar._risk.valuations.book import BookValuation
from hpvar._risk.valuations.formulas import Formulas
from hpvar._risk.valuations.positions import DeltaGammaPosition, RepricedPosition


@dataclass(frozen=True)
class ValuationSettings:
    """A way to value a book at the horizon."""

    name: ClassVar[str]

    def _valuation(self, book: Book, market: Market, ageing: float) -> BookValuation:
        """Value the book today, in a market that `Market._select` returned."""
        raise NotImplementedError


@dataclass(frozen=True)
class DeltaGammaValuation(ValuationSettings):
    """The expansion of each position."""

    name = "delta-gamma"

    def _valuation(self, book: Book, market: Market, ageing: float) -> BookValuation:
        positions = []
        for name, (quantity, instrument) in zip(book.ids, book, strict=True):
            unit = expansion.of_position(name, instrument, market)
            positions.append(DeltaGammaPosition(name, quantity, instrument, market, ageing, unit))
            progress.report("greeks", len(positions), len(book))
        return BookValuation(
            book, positions, math.fsum(d.quantity * d.unit.value[0] for d in positions)
        )


@dataclass(frozen=True)
class Repricing(ValuationSettings):
    """Each position keeps a pricer."""

    _todays_work: ClassVar[int] = 2**31

    def _pricer(self, instrument: Instrument) -> Pricer:
        return _pricers.resolve("auto", instrument)

    def _valuation(self, book: Book, market: Market, ageing: float) -> BookValuation:
        pricers = {type(instrument): instrument for _, instrument in book}
        chosen = {kind: self._pricer(example) for kind, example in pricers.items()}
        kinds = [kind for kind, pricer in chosen.items() if isinstance(pricer, ClosedForm)]
        formulas, values = Formulas.of(book, market, ageing, kinds), np.full(len(book), np.nan)
        if formulas:
            values[formulas.places] = formulas.values
        positions = [
            RepricedPosition(
                name, quantity, contract, market, ageing, chosen[type(contract)], value
            )
            for name, (quantity, contract), value in zip(
                book.ids, book, values.tolist(), strict=True
            )
        ]
        rest = np.flatnonzero(np.isnan(values)).tolist()
        valued, error = _valued_today([positions[place] for place in rest], self._todays_work)
        for place, position in zip(rest, valued, strict=True):
            positions[place] = position
        amounts = [position.quantity * position.value for position in positions]
        if not max(map(abs, amounts + (formulas.plan.amount.tolist() if formulas else []))) < 1e100:
            raise InputError("The book is too large to compute with: check its units.")
        return BookValuation(book, positions, math.fsum(amounts), error, formulas)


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

    def _pricer(self, instrument: Instrument) -> Pricer:
        pricer = super()._pricer(instrument)
        return (
            replace(pricer, generator=self.generator) if isinstance(pricer, Simulating) else pricer
        )

    def _valuation(self, book: Book, market: Market, ageing: float) -> BookValuation:
        valuation = replace(super()._valuation(book, market, ageing), inner=self.inner)
        if self.inner and not valuation.path_cost:
            warn("No position of this book is valued on inner paths, so `inner` has no effect.")
        return valuation


@public
@dataclass(frozen=True)
class Nested(Full):
    """Settings for valuing options on inner paths, even those that have a formula.

    Shares, forwards, barriers, options on one asset with early exercise and `Custom` instruments
    keep their usual pricers. The parameters are those of `Full`.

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

    def _pricer(self, instrument: Instrument) -> Pricer:
        option = not isinstance(instrument, Spot | Forward)
        if option and isinstance(instrument, MonteCarlo._instruments):
            return MonteCarlo(generator=self.generator)
        return super()._pricer(instrument)


def _valued_today(
    positions: list[RepricedPosition], work: int
) -> tuple[list[RepricedPosition], float]:
    """Value each position by its best pricer, and return the error of their total too."""
    path_cost = sum(position.path_cost for position in positions)
    paths = budget.power_of_two(work / max(path_cost, 1), 2**14, 2**20)
    valued: list[RepricedPosition] = []
    deviations = np.zeros(1)
    with host_engine(work=paths * path_cost) as engine:
        for position in positions:
            best = _pricers.resolve("auto", position.instrument)
            best, own = (
                replace(pricer, paths=paths) if isinstance(pricer, Simulating) else pricer
                for pricer in (best, position.pricer)
            )
            with (
                naming(position.name, position.instrument),
                progress.part("price", len(valued), len(positions)),
            ):
                found = Valuer(position.instrument, best, engine).values(position.today)
            valued.append(replace(position, pricer=own, value=found.value.item()))
            if found.deviations is not None:
                deviations = deviations + position.quantity * found.deviations[0]
    return valued, math.hypot(*deviations)
