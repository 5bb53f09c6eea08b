"""`greeks`, and its result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, overload

import numpy as np

from hpvar._base import checks
from hpvar._base.public import public
from hpvar._base.typing import Figure_co, FloatArray
from hpvar._compute.backends.base import Backend
from hpvar._compute.backends.fallback import restartable
from hpvar._finance.book import Book, naming
from hpvar._finance.instruments.base import Instrument, OnOne, OnSeveral
from hpvar._finance.market import Market
from hpvar._finance.state import MarketState
from hpvar._pricing.api import Provenance, checked_state
from hpvar._pricing.greeks import methods
from hpvar._pricing.greeks.bumps import Bumps
from hpvar._pricing.greeks.malliavin import Malliavin
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.products import product_of

if TYPE_CHECKING:
    import pandas as pd


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class Greeks(Provenance, Generic[Figure_co]):
    """The value of one unit of an instrument, and its derivatives.

    For an instrument that has one ``underlying`` every figure is a float. For one that has
    ``underlyings``, `delta` and `vega` are vectors and `gamma` is a matrix, in that order.

    Attributes
    ----------
    value : float
    delta, gamma : float or ndarray
        The first and second derivatives in the prices.
    theta : float
        The change per year as time passes.
    vega : float or ndarray
        Per unit of volatility: divide by 100 for one percentage point.
    rho : float
        Per unit of the rate, or of a parallel shift of the curve.
    value_error, delta_error, gamma_error, theta_error, vega_error, rho_error : float or ndarray
        One standard error of sampling, which is zero without simulation. It does not include the
        bias of a finite bump.
    underlyings : tuple of str
    method : {"closed-form", "finite-difference", "malliavin", "localised-malliavin"}
    pricer, backend, precision, paths, seed, timings, version
        As in `PriceResult`.
    """

    value: float
    delta: Figure_co
    gamma: Figure_co
    theta: float
    vega: Figure_co
    rho: float
    value_error: float
    delta_error: Figure_co
    gamma_error: Figure_co
    theta_error: float
    vega_error: Figure_co
    rho_error: float
    underlyings: tuple[str, ...]
    method: str


@overload
def greeks(
    instrument: Book,
    market: Market,
    method: str | Bumps | Malliavin = ...,
    *,
    pricer: str | Pricer = ...,
    backend: str | Backend = ...,
) -> "pd.DataFrame": ...
@overload
def greeks(
    instrument: OnOne,
    market: Market,
    method: str | Bumps | Malliavin = ...,
    *,
    pricer: str | Pricer = ...,
    backend: str | Backend = ...,
) -> Greeks[float]: ...
@overload
def greeks(
    instrument: OnSeveral,
    market: Market,
    method: str | Bumps | Malliavin = ...,
    *,
    pricer: str | Pricer = ...,
    backend: str | Backend = ...,
) -> Greeks[FloatArray]: ...
@overload
def greeks(
    instrument: Instrument,
    market: Market,
    method: str | Bumps | Malliavin = ...,
    *,
    pricer: str | Pricer = ...,
    backend: str | Backend = ...,
) -> Greeks[float | FloatArray]: ...
@restartable
def greeks(
    instrument: Instrument | Book,
    market: Market,
    method: str | Bumps | Malliavin = "auto",
    *,
    pricer: str | Pricer = "auto",
    backend: str | Backend = "auto",
) -> "Greeks[Any] | pd.DataFrame":
    """Compute the value, delta, gamma, theta, vega and rho of one unit, or of a whole book.

    Parameters
    ----------
    instrument : European, Barrier, American, GeometricBasket, Custom, ..., or Book
    market : Market
    method : str, Bumps or Malliavin
        "closed-form", "finite-difference", "malliavin" or "localised-malliavin". By default, the
        closed form if the pricer is one, and otherwise finite differences, or localised weights
        for a basket of over ten assets. See ``docs/greeks.md``.
    pricer : str or a pricer's settings
        As for `price`. It holds the paths and the seed of a simulation.
    backend : str, CPU or CUDA
        One that is given by name runs in float64.

    Returns
    -------
    Greeks, or DataFrame
        For a book, a row for each position and each of its assets, with the columns "underlying",
        "value", "delta", "gamma", "vega", "theta" and "rho". They include the quantity, and add up:
        value, theta and rho stand in a position's first row. Gamma is that in the row's own price.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 100.0, "B": 90.0}, vol=0.25, rate=0.04, correlation=0.5)
    >>> call = hv.greeks(hv.European("A", "call", strike=100, expiry=1.0), market)
    >>> round(call.delta, 4), round(call.gamma, 4), call.method
    (0.6122, 0.0153, 'closed-form')
    >>> spread = hv.greeks(hv.Spread(["A", "B"], "call", strike=0, expiry=1.0), market)
    >>> spread.delta.round(2).tolist(), spread.gamma.shape, spread.method
    ([0.71, -0.62], (2, 2), 'finite-difference')
    >>> book = hv.Book([(100, hv.European("A", "call", 100, 1.0)), (-50, hv.Spot("A"))])
    >>> hv.greeks(book, market)[["value", "delta"]].sum().round(1).tolist()
    [-3816.3, 11.2]
    """
    compute = partial(_of_unit, method=method, pricer=pricer, backend=backend)
    if isinstance(instrument, Book):
        checks.instance("market", market, Market, "hv.Market or hv.Market.from_prices")
        return _of_book(instrument, market._for_book(instrument), compute)
    return compute(instrument, checked_state(instrument, market))


def _of_book(
    book: Book, market: Market, compute: Callable[[Instrument, MarketState], Greeks[Any]]
) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for name, (quantity, instrument) in zip(book.ids, book, strict=True):
        with naming(name):
            unit = compute(instrument, MarketState.of(instrument, market))
        gammas = np.diagonal(np.atleast_2d(unit.gamma))
        own = np.column_stack([np.atleast_1d(unit.delta), gammas, np.atleast_1d(unit.vega)])
        for i, asset in enumerate(unit.underlyings or [""]):
            value, theta, rho = (0.0, 0.0, 0.0) if i else (unit.value, unit.theta, unit.rho)
            figures = np.array([value, *(own[i] if asset else np.zeros(3)), theta, rho])
            rows.append((name, asset, *(quantity * figures + 0.0)))
    columns = "position", "underlying", "value", "delta", "gamma", "vega", "theta", "rho"
    return pd.DataFrame(rows, columns=columns).set_index("position")


def _of_unit(
    instrument: Instrument,
    state: MarketState,
    method: str | Bumps | Malliavin,
    pricer: str | Pricer,
    backend: str | Backend,
) -> Greeks[Any]:
    product = product_of(instrument)
    settings, chosen = methods.resolve(method, pricer, product, state)
    found, provenance = methods.run(settings, product, state, chosen, backend)

    spot = state.spot.T
    with np.errstate(over="ignore"):  # which is refused
        per_price = {"delta": found.delta / spot, "gamma": found.gamma / spot / spot[:, np.newaxis]}
    figures: dict[str, Any] = {}
    for name, figure in found._replace(**per_price).checked(instrument)._asdict().items():
        scalar = isinstance(instrument, OnOne) or figure.ndim == 1
        estimate = figure[..., 0] + 0.0  # a copy, with no negative zeros
        error = np.hypot.reduce(figure[..., 1:], axis=-1, initial=0.0)
        figures[name], figures[f"{name}_error"] = (
            x.item() if scalar else x for x in (estimate, error)
        )
    return Greeks(
        **figures, underlyings=state.assets, method=methods.name_of(settings), **provenance
    )
