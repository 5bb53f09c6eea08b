"""The markets that one instrument is priced in, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.conventions import NOW, Schedule, Time
from hpvar._finance.covariance import repaired
from hpvar._finance.currencies import fx_factor
from hpvar._finance.factors import RATE, Factor, FactorKind, Factors
from hpvar._finance.further import FurtherFactors
from hpvar._finance.horizon import Horizon
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.market import Market
from hpvar._finance.moves import Moves
from hpvar._finance.scenarios import Scenarios
from hpvar._finance.term_structure import TermStructure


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
    currency : str or None
        That of the instrument's value, if the market names any.
    tenor : float
        Today's years to its expiry, at which `vol` and `rate` were read.
    further : tuple of Factor
        The market's further factors that it depends on.
    moves : Moves or None
        What led to these scenarios, if those factors move.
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
    currency: str | None = None
    tenor: float = 0.0
    further: tuple[Factor, ...] = ()
    moves: Moves | None = None
    bumped: bool = False
    numbers: IntArray | None = None
    calendar_elapsed: float | None = None
    settled: bool = False

    @classmethod
    def of(cls, instrument: Instrument, market: Market, scenarios: Scenarios | None = None) -> Self:
        """Gather what an instrument depends on, from a market that `Market._select` returned."""
        assets, own, currency, tenor = instrument._assets, instrument._own_vol, None, 0.0
        further: tuple[Factor, ...] = ()
        if market._further:
            currency = market._further.currencies_of(instrument)[0]
            tenor = market._tenor(instrument._expiry)
            further = tuple(market._further.read_by(instrument, market))
        usual = [market._implied_vol(asset, tenor) for asset in assets]
        spot = np.array([[market._spot[asset] for asset in assets]])
        vol, rate = np.array([usual if own is None else [own]]), market._zero_rate(tenor, currency)
        today = cls(market, assets, spot, vol, np.array([rate]), 0.0, currency, tenor, further)
        if scenarios is None:
            return today
        # A scenario gives the levels that the market shows, and all others shift by as much.
        levels, shown = scenarios._levels, cls.of_market(market).levels
        for factor in (f for f in today.levels if f in levels and today.levels[f] != shown[f]):
            moved = today.levels[factor] + (levels[factor] - shown[factor])
            levels[factor] = moved if factor == RATE else np.maximum(moved, 0.0)
        horizon = Horizon(scenarios.elapsed_days, market.date)
        return today._at(levels, len(scenarios), horizon, instrument._expiry)

    @classmethod
    def of_market(cls, market: Market) -> Self:
        """Return today's state of all the assets of a market."""
        spot, vol = (np.array([[*by_asset.values()]]) for by_asset in (market.spot, market.vol))
        return cls(market, market.underlyings, spot, vol, np.array([market.rate]), 0.0)

    @cached_property
    def factors(self) -> Factors:
        """The factors whose moves reach it, with the prices first."""
        if not self.further:
            return self._inputs
        curves = (replace(each, tenor=None) for each in self.further)
        return self._inputs + self.further + curves

    @cached_property
    def _inputs(self) -> Factors:
        return Factors.of_assets(self.assets)

    @property
    def columns(self) -> dict[Factor, FloatArray]:
        """Each price, each volatility and the rate, in each scenario or in all."""
        return dict(zip(self._inputs, [*self.spot.T, *self.vol.T, self.rate], strict=True))

    @cached_property
    def levels(self) -> dict[Factor, float]:
        """The same in the first scenario."""
        return {factor: float(column[0]) for factor, column in self.columns.items()}

    def moved(self, moves: Moves, horizon: Horizon, expiry: Time | None) -> Self:
        """Return the markets that moves of today's lead to, for a contract with this expiry."""
        levels, further = moves.levels(self.levels), self.market._further
        if not self.further or moves.only_prices:
            return self._at(levels, len(moves), horizon, expiry)
        for factor in self._inputs.of_kind(FactorKind.VOL):
            levels[factor] = further.vol(factor.name).moved(self.levels[factor], self.tenor, moves)
        if self.currency:
            levels[RATE] = self._curve.moved(levels.get(RATE, self.levels[RATE]), self.tenor, moves)
        return replace(self._at(levels, len(moves), horizon, expiry), moves=moves)

    def _at(
        self, levels: Mapping[Factor, FloatArray], size: int, horizon: Horizon, expiry: Time | None
    ) -> Self:
        """Return `size` markets in which some factors have these levels, and the rest today's."""
        *columns, rate = [levels.get(factor, today) for factor, today in self.levels.items()]
        prices, vols = columns[: len(self.assets)], columns[len(self.assets) :]
        return replace(
            self,
            spot=_table(prices, size),
            vol=_table(vols, max(map(np.size, vols), default=1)),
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
        moves = self.moves and self.moves.take(rows)
        return replace(self, spot=self.spot[rows], vol=vol, rate=rate, numbers=numbers, moves=moves)

    @cached_property
    def _moves(self) -> Moves:
        return self.moves or Moves.of(Factors([]), np.empty((0, 1)))

    @cached_property
    def _curve(self) -> TermStructure:
        return self.market._further.curve(self.currency, self.market._rate)

    @property
    def _parallel(self) -> FloatArray:
        """What `rate` has beyond the moves of its curve, such as a bump. Every rate shares it."""
        curve = self._curve
        return np.asarray(self.rate - curve.moved(curve.at(self.tenor), self.tenor, self._moves))

    def zero_rates(self, tenors: FloatArray) -> FloatArray:
        """Return the rates of its currency as ``[scenario or 1, tenor]``."""
        curve, parallel = self._curve, self._parallel
        return np.column_stack(
            [curve.moved(curve.at(t), t, self._moves) + parallel for t in tenors]
        )

    @property
    def fx(self) -> float | FloatArray:
        """What a unit of its currency is worth in that of results, in all scenarios or in each."""
        if self.currency in (None, self.market.currency):
            return 1.0
        price: FloatArray = (
            self.market._further.price_of(self.currency).all_moved(self._moves).levels[0]
        )
        return price

    def seen_from_its_currency(self, currencies: Sequence[str | None]) -> FurtherFactors:
        """Return the further factors of its assets and of some currencies, as they have moved."""
        further, moves, vols = self.market._further, self._moves, {}
        for asset, vol in zip(self.assets, self.vol.T, strict=True):
            if further.sets_vol(asset):
                own = further.vols[asset]
                vols[asset] = own.all_moved(moves, vol - own.moved(own.levels[0], 0.0, moves))
        named, fx = [currency for currency in currencies if currency], {}
        for currency in named[1:]:
            price = further.price_of(currency).all_moved(moves).levels[0]
            fx[currency] = TermStructure.flat(fx_factor(currency, self.currency), price / self.fx)
        curves = {
            c: further.curve(c, self.market._rate).all_moved(moves, self._parallel) for c in named
        }
        of_assets = {a: further.currencies.get(a, str(further.currency)) for a in self.assets}
        return FurtherFactors(self.currency, of_assets if named else {}, vols, fx, curves)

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
    return np.column_stack(
        [np.empty((rows, 0)), *(np.broadcast_to(each, rows) for each in columns)]
    )
