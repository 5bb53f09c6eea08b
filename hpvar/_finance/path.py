"""The way that one contract's market takes through the horizon."""

from dataclasses import dataclass, replace

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._finance.conventions import Time
from hpvar._finance.factors import Factor, Factors
from hpvar._finance.horizon import Horizon
from hpvar._finance.moves import Moves
from hpvar._finance.state import MarketState


@dataclass(frozen=True, eq=False)
class Path:
    """The markets of a contract with this `expiry`, from `today` to the end of the horizon.

    Times are in years from today. With `numbered`, each scenario is to have inner paths of its own.
    """

    today: MarketState
    moves: Moves
    horizon: Horizon
    expiry: Time | None
    numbered: bool = False

    @cached_property
    def end(self) -> MarketState:
        """The markets at the horizon."""
        state = self.today.moved(self.moves, self.horizon, self.expiry)
        return replace(state, numbers=self.moves.numbers) if self.numbered else state

    def reaches(self, years: float) -> bool:
        """Tell whether a date comes by the end."""
        return bool(self.horizon.comes(years, self.expiry))

    def prices(self, years: float, side: int = 0) -> FloatArray:
        """Return the prices on a date, or the lowest (a `side` of 1) or highest (−1) until then."""
        share = self.horizon.share(years, self.expiry)
        points = Factors(Factor.on_path(asset, share, side) for asset in self.today.assets)
        moves = self.moves.of_each(points).T
        if side:
            moves = side * np.minimum(side * moves, 0.0)
        return points[0].moved(self.today.spot, moves)

    def on(self, years: float) -> MarketState:
        """Return the markets on a date that comes. All but their prices are those of the end."""
        return replace(self.end, spot=self.prices(years), elapsed=years)
