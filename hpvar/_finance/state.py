"""The markets that one instrument is priced in, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.conventions import NOW, Schedule, Time
from hpvar._finance.covariance import repaired
from hpvar._finance.factors import Factor, FactorKind, Factors
from hpvar._finance.horizon import Horizon
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._finance.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class MarketState:
    """A batch of scenarios for the assets of one instrument, in its order.

    Attributes
    ----------
    market : Market
        Today's, holding at least those assets.
    assets : tuple of str
    spot : ndarray, shape (scenarios, assets)
    vol : ndarray, shape (scenarios or 1, assets)
        The volatilities that price the instrument, so its own if it has one.
    rate : ndarray, shape (scenarios or 1,)
    elapsed : float
        Years since today. It is negative only for a central difference in time.
    bumped : bool
        Whether the scenarios are small moves of one market, and so must share anything fitted.
    numbers : ndarray or None
        A number for each scenario, if each is to have paths of its own, in two independent halves.
    calendar_elapsed : float or None
        The years by which dates have come nearer, for a `Custom` pricer, if that is not `elapsed`.
    settled : bool
        Whether the dates that have come are over and done with, and so are left out.
    """

    market: Market
    assets: tuple[str, ...]
    spot: FloatArray
    vol: FloatArray
    rate: FloatArray
    elapsed: float
    bumped: bool = False
    numbers: IntArray | None = None
    calendar_elapsed: float | None = None
    settled: bool = False

    @classmethod
    def of(cls, instrument: Instrument, market: Market, scenarios: Scenarios | None = None) -> Self:
        """Gather what an instrument depends on, from a market that `Market._select` returned."""
        assets, own = instrument._assets, instrument._own_vol
        spot = [market._spot[asset] for asset in assets]
        vol = [market._vol[asset] if own is None else own for asset in assets]
        today = cls(market, assets, np.array([spot]), np.array([vol]), np.array([market.rate]), 0.0)
        if scenarios is None:
            return today
        levels = scenarios._levels
        if own is not None and (key := Factor(FactorKind.VOL, assets[0])) in levels:
            levels[key] = np.maximum(own + (levels[key] - market._vol[assets[0]]), 0.0)
        horizon = Horizon(scenarios.elapsed_days, market.date)
        return today._at(levels, len(scenarios), horizon, instrument._expiry)

    @classmethod
    def of_market(cls, market: Market) -> Self:
        """Return today's state of all the assets of a market."""
        spot, vol = (np.array([[*by_asset.values()]]) for by_asset in (market.spot, market.vol))
        return cls(market, market.underlyings, spot, vol, np.array([market.rate]), 0.0)

    @cached_property
    def factors(self) -> Factors:
        """The factors that the state holds: each price, each volatility, and the rate."""
        return Factors.of_assets(self.assets)

    @property
    def columns(self) -> dict[Factor, FloatArray]:
        """The level of each factor, in each scenario or in all."""
        return dict(zip(self.factors, [*self.spot.T, *self.vol.T, self.rate], strict=True))

    @cached_property
    def levels(self) -> dict[Factor, float]:
        """The level of each factor in the first scenario."""
        return {factor: float(column[0]) for factor, column in self.columns.items()}

    def moved(self, moves: Moves, horizon: Horizon, expiry: Time | None) -> Self:
        """Return the markets that moves of today's lead to, for a contract with this expiry."""
        return self._at(moves.levels(self.levels), len(moves), horizon, expiry)

    def _at(
        self, levels: Mapping[Factor, FloatArray], size: int, horizon: Horizon, expiry: Time | None
    ) -> Self:
        """Return `size` markets in which some factors have these levels, and the rest today's."""
        columns = [levels.get(factor, today) for factor, today in self.levels.items()]
        prices = columns[: len(self.assets)]
        vols = columns[len(self.assets) : -1]
        rate = columns[-1]
        spot, vol = _table(prices, size), _table(vols, max(map(np.size, vols)))
        return replace(
            self,
            spot=spot,
            vol=vol,
            rate=np.atleast_1d(rate),
            elapsed=horizon.ageing(expiry),
            calendar_elapsed=horizon.calendar_ageing,
        )

    def __len__(self) -> int:
        return len(self.spot)

    def take(self, rows: IntArray) -> Self:
        """Return some of the scenarios."""
        vol, rate = (a if len(a) == 1 else a[rows] for a in (self.vol, self.rate))
        numbers = None if self.numbers is None else self.numbers[rows]
        return replace(self, spot=self.spot[rows], vol=vol, rate=rate, numbers=numbers)

    @property
    def today(self) -> FloatArray:
        """Today's price of each asset, which no scenario changes."""
        return np.array([self.market._today[asset] for asset in self.assets])

    @property
    def is_later(self) -> bool:
        """Whether time has passed, so that what happens today has happened at today's prices."""
        return self.market.elapsed + self.elapsed > 0

    @property
    def dividend(self) -> FloatArray:
        """The dividend yield of each asset."""
        return np.array([self.market.dividend[asset] for asset in self.assets])

    @property
    def drift(self) -> FloatArray:
        """The risk-neutral mean of each log return over a year, as ``[scenario or 1, asset]``."""
        return np.asarray(self.rate[:, np.newaxis] - self.dividend - self.vol**2 / 2)

    @property
    def correlation(self) -> FloatArray:
        """The correlations of the assets, repaired as a covariance would be."""
        matrix = self.market._correlation_of(self.assets)
        return (
            repaired(matrix)
            if len(matrix) > 2 and np.linalg.eigvalsh(matrix)[0] < -1e-12
            else matrix
        )

    def years(self, time: Time) -> float:
        """Return the years left until a date, or zero if it has come."""
        return max(self.market._years(time) - self.elapsed, 0.0)

    def times(self, schedule: Schedule, expiry: Time) -> FloatArray:
        """Return the years left until each date of a schedule, ascending and ending at expiry.

        Dates before today are left out. One that has come since is a zero, unless it is `settled`.
        """
        left = self.market._times(schedule, expiry) - self.elapsed
        return left[left > NOW] if self.settled else np.maximum(left, 0.0)


def _table(columns: list[FloatArray | float], rows: int) -> FloatArray:
    if len(columns) == 1 and (only := np.asarray(columns[0])).size == rows:  # it needs no copy
        return only.reshape(rows, 1)
    return np.column_stack([np.broadcast_to(column, rows) for column in columns])
