"""`price`, and the steps that it shares with other calls that value instruments."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, Generic, overload

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.timings import Timings
from hpvar._base.typing import Figure_co, FloatArray, Precision
from hpvar._base.version import __version__
from hpvar._compute import backends
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.backends.fallback import restartable
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.market import Market
from hpvar._finance.scenarios import Scenarios
from hpvar._finance.state import MarketState
from hpvar._pricing import pricers
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.products import product_of
from hpvar._pricing.products.base import Product
from hpvar._pricing.products.custom import note_priced
from hpvar._pricing.values import Values


@dataclass(frozen=True, eq=False, kw_only=True)
class Provenance:
    """How an instrument was valued."""

    pricer: str
    backend: str
    precision: Precision
    paths: int | None = None
    seed: int | None = None
    timings: dict[str, float] = field(repr=False)
    version: str = field(default=__version__, repr=False)


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class PriceResult(Provenance, Generic[Figure_co]):
    """The value of one unit of an instrument.

    Attributes
    ----------
    value : float or ndarray
        An array, with an entry for each scenario, if scenarios were given.
    error : float or ndarray
        One standard error of sampling. It is zero for a pricer that does not simulate.
    pricer, backend, precision : str
    paths, seed : int or None
        None for a pricer that does not simulate.
    timings : mapping of str to float
        Seconds by stage.
    version : str
    """

    value: Figure_co
    error: Figure_co


@dataclass(frozen=True)
class Valuer:
    """One instrument, with its pricer and an open engine."""

    product: Product
    pricer: Pricer
    engine: Engine

    def values(self, state: MarketState) -> Values:
        """Value the instrument in each scenario."""
        # What overflows is refused below. A user's function keeps the user's own settings.
        with nullcontext() if self.product.is_black_box else np.errstate(all="ignore"):
            values = self.pricer._values(self.product, state, self.engine)
            overflowed = self.product.may_overflow(state) and not np.isfinite(values.value.sum())
        if overflowed:
            raise InputError(
                f"The value of this {self.product.name} is too large to compute: "
                "check the units of its terms, and of the prices and volatilities."
            )
        return values

    def provenance(self, timings: Timings) -> dict[str, Any]:
        """Return the fields of a `Provenance`."""
        facts = self.pricer._facts()
        return {
            **facts,
            "pricer": self.pricer.name,
            "backend": self.engine.name,
            "precision": self.engine.precision if facts else "float64",
            "timings": dict(timings),
        }


def checked_state(instrument: object, market: object, scenarios: object = None) -> MarketState:
    """Check the arguments of a public call, and gather what the instrument depends on."""
    contract = checks.instance("instrument", instrument, Instrument, "hv.European or the like")
    today = checks.instance("market", market, Market, "hv.Market or hv.Market.from_prices")
    if np.ndim(today.rate):
        raise InputError(
            "This market is a whole batch, made for a Custom pricer with batched=True: to call "
            "hpvar's own pricers inside one, use batched=False."
        )
    moved = None
    if scenarios is not None:
        moved = checks.instance("scenarios", scenarios, Scenarios, "hv.Scenarios")
        today._require([*moved.spot, *moved.vol])
    return MarketState.of(contract, today._for(contract), moved)


@contextmanager
def valuer(
    product: Product,
    state: MarketState,
    pricer: str | Pricer,
    backend: str | Backend,
    timings: Timings,
    scenarios: int,
) -> Iterator[Valuer]:
    """Choose a pricer, and open an engine for about `scenarios` valuations."""
    chosen = pricers.resolve(pricer, product)
    demand = Demand(scenarios, chosen._cost(product, state), chosen._fit_cost(product, state))
    with backends.resolve(backend)._open(demand, timings) as engine, timings.stage("price"):
        yield Valuer(product, chosen, engine)


@overload
def price(
    instrument: Instrument,
    market: Market,
    pricer: str | Pricer = ...,
    *,
    scenarios: None = ...,
    backend: str | Backend = ...,
) -> PriceResult[float]: ...
@overload
def price(
    instrument: Instrument,
    market: Market,
    pricer: str | Pricer = ...,
    *,
    scenarios: Scenarios,
    backend: str | Backend = ...,
) -> PriceResult[FloatArray]: ...
@restartable
def price(
    instrument: Instrument,
    market: Market,
    pricer: str | Pricer = "auto",
    *,
    scenarios: Scenarios | None = None,
    backend: str | Backend = "auto",
) -> PriceResult[Any]:
    """Value one unit of an instrument, today or in a batch of scenarios, in the market's currency.

    Parameters
    ----------
    instrument : European, Barrier, American, GeometricBasket, ...
    market : Market
    pricer : str or a pricer's settings
        By default, the best one for the instrument. See ``docs/instruments.md``.
    scenarios : Scenarios, optional
        A simulation uses the same random numbers in all of them.
    backend : str, CPU or CUDA

    Returns
    -------
    PriceResult

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0}, vol=0.25, rate=0.04)
    >>> round(hv.price(hv.European("A", "call", strike=100, expiry=1.0), market).value, 4)
    11.837
    """
    state, timings = checked_state(instrument, market, scenarios), Timings()
    product = product_of(instrument)
    if scenarios is None:
        note_priced(product, state)
    with valuer(product, state, pricer, backend, timings, len(state)) as ready:
        values = ready.values(state).scaled(state.fx)
    value, error = (x.item() if scenarios is None else x for x in (values.value, values.error))
    return PriceResult(value=value, error=error, **ready.provenance(timings))
