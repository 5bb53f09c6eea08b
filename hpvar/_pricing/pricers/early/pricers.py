"""The deterministic pricers of American and Bermudan options on one asset."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.conventions import sign
from hpvar._finance.instruments.options import Option
from hpvar._finance.state import MarketState
from hpvar._pricing.derivatives import Derivatives, of_one_asset
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.pricers.early.premium import derivatives, mirrored, premiums
from hpvar._pricing.pricers.early.solves import Solver, SolverSettings
from hpvar._pricing.products import black_scholes
from hpvar._pricing.products.base import Product
from hpvar._pricing.products.vanilla import ExercisableOption
from hpvar._pricing.values import Values

# As fractions of the time left. Neither changes a value by 1e-6 of the strike.
_NOW = 1e-11  # a date this near is today
_SAME_DATE = 1e-7  # of two dates this close, the first is dropped

_SOLVE_COST = 2**18  # normals
_MOST_COST = 2**28  # of a batch: enough to start every thread, but not a GPU, which would idle


@dataclass(frozen=True)
class EarlyExercise(Pricer):
    """Adds a solver's premium for early exercise to the closed form of the European."""

    _needs = ExercisableOption

    @abstractmethod
    def _solver(self) -> SolverSettings:
        """Return the solver and its settings."""

    def _cost(self, product: Product, state: MarketState) -> int:
        if len(state.vol) == len(state.rate) == 1:
            return super()._cost(product, state)
        return min(_SOLVE_COST, _MOST_COST // len(state) + 1)

    def _values(self, product: Product, state: MarketState, engine: Engine) -> Values:
        assert isinstance(product, ExercisableOption)
        instrument, years = product.instrument, product.years(state)
        if product.dates is not None:
            times = product.times(state)
            now, times = times[0] <= _NOW * years, times[times > _NOW * years]
            times = times[np.diff(times, append=np.inf) > _SAME_DATE * years]
            early = len(times) > 1
        else:
            now, times, early = True, np.empty(0), years > 0

        value = black_scholes.value(black_scholes.terms(instrument, state), state, engine)
        if early:
            value = value + self._premiums(instrument, times, state, engine)
        if now:
            payoff = sign(instrument.right) * (state.spot[:, 0] - instrument.strike)
            value = np.maximum(value, payoff)
        return Values(value)

    def _premiums(
        self, option: Option, times: FloatArray, state: MarketState, engine: Engine
    ) -> FloatArray:
        side, spot = sign(option.right), state.spot[:, 0]
        puts = mirrored(
            side, state.vol[:, 0], state.rate, state.dividend, state.years(option.expiry)
        )
        x = side * (math.log(option.strike) - np.log(spot))
        found = np.maximum(premiums(self._solver(), times, puts, x, engine, is_call=side > 0), 0.0)
        return np.asarray(found * (spot if side > 0 else option.strike))


@dataclass(frozen=True)
class Quadrature(EarlyExercise):
    """The default pricer of American and Bermudan options, good to about 1e-6 of the strike.

    For an American it solves the integral equation of the exercise boundary. For a Bermudan it
    integrates from each date back to the one before. It has no settings.
    """

    name = "quadrature"

    def _solver(self) -> SolverSettings:
        # The lattice is for the few degenerate Americans whose boundary cannot be found.
        return SolverSettings(Solver.QUADRATURE, FiniteDifference.steps, FiniteDifference.points)

    def _derivatives(self, product: ExercisableOption, state: MarketState) -> Derivatives | None:
        """Differentiate an American in its price and in time, from one solve. Any other is None."""
        if product.dates is not None:
            return None
        side, strike, years = (
            sign(product.instrument.right),
            product.instrument.strike,
            product.years(state),
        )
        spot, vol, rate, dividend = (
            x.item() for x in (state.spot, state.vol, state.rate, state.dividend)
        )
        put = tuple(mirrored(side, vol, rate, dividend, years).tolist())
        if (found := derivatives(self._solver(), put, side * math.log(strike / spot))) is None:
            return None
        plain, (premium, slope, bend) = black_scholes.derivatives(side, strike, years, state), found
        if math.isnan(premium):
            plain = of_one_asset(side * (spot - strike), side * spot)
        elif any(found):
            # By relative moves of the price, from derivatives in x.
            added = (
                (spot * premium, spot * (premium - slope), spot * (bend - slope))
                if side > 0
                else (strike * premium, strike * slope, strike * (bend - slope))
            )
            value, delta, gamma = (
                own.item() + more for own, more in zip(plain, added, strict=False)
            )
            theta = rate * value - (rate - dividend) * delta - vol * vol * gamma / 2
            plain = of_one_asset(value, delta, gamma, theta)
        return plain._replace(vega=np.empty((0, 1)), rho=np.empty(0))


@public
@dataclass(frozen=True)
class FiniteDifference(EarlyExercise):
    """Crank–Nicolson finite differences, for an `American` or a `Bermudan`.

    The error falls three- to fourfold when both settings are doubled.

    Parameters
    ----------
    steps : int
        Steps in time, from 8 to 10,000. A Bermudan takes at least 8 from one date to the next.
    points : int
        Points across twelve standard deviations of the log price at expiry, from 16 to 10,000.
        The grid is extended at that spacing to hold every scenario.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 36.0}, vol=0.2, rate=0.06)
    >>> put = hv.American("A", "put", strike=40, expiry=1.0)
    >>> round(hv.price(put, market, hv.FiniteDifference(steps=200, points=800)).value, 3)
    4.487
    """

    name = "finite-difference"

    steps: int = 400
    points: int = 1200

    def __post_init__(self) -> None:
        self._check_whole("steps", 8, 10_000)
        self._check_whole("points", 16, 10_000)

    def _solver(self) -> SolverSettings:
        return SolverSettings(Solver.FINITE_DIFFERENCE, self.steps, self.points)


@public
@dataclass(frozen=True)
class Binomial(EarlyExercise):
    """A binomial tree, for an `American` or a `Bermudan`.

    The error falls, unevenly, in proportion to the steps, and the time grows as their square.

    Parameters
    ----------
    steps : int
        From 2 to 50,000. Each date of a Bermudan moves to the nearest step, so a multiple of the
        number of evenly spaced dates is best.

    Examples
    --------
    >>> market = hv.Market(spot={"A": 36.0}, vol=0.2, rate=0.06)
    >>> put = hv.Bermudan("A", "put", strike=40, expiry=1.0, dates=50)
    >>> round(hv.price(put, market, hv.Binomial(steps=1000)).value, 3)
    4.478
    """

    name = "binomial"

    steps: int = 2000

    def __post_init__(self) -> None:
        self._check_whole("steps", 2, 50_000)

    def _solver(self) -> SolverSettings:
        return SolverSettings(Solver.BINOMIAL, self.steps)
