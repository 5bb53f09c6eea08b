"""Batches of moves of the risk factors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.conventions import LARGEST_MOVE
from hpvar._finance.market import Market
from hpvar._finance.scenarios import Scenarios
from hpvar._finance.state import MarketState

TIME, JOINT, RATE = "(time)", "(joint)", "(rate)"


@dataclass(frozen=True, eq=False)
class Moves:
    """What happens over the horizon in each of some scenarios.

    Attributes
    ----------
    spot : ndarray, shape (assets, scenarios)
        Log returns.
    numbers : ndarray
        The place of each scenario in its job. With `seed`, it picks the scenario's inner paths.
    seed : int
    vol : mapping of int to ndarray
        For any of the assets, the change in volatility, or in its logarithm if `relative`.
    relative : bool
    rate : ndarray or None
        The change in the rate.
    """

    spot: FloatArray
    numbers: IntArray
    seed: int = 0
    vol: Mapping[int, FloatArray] = field(default_factory=dict)
    relative: bool = True
    rate: FloatArray | None = None

    @classmethod
    def of(cls, spot: FloatArray, start: int = 0, seed: int = 0) -> Self:
        """Return consecutive scenarios in which only prices move."""
        return cls(spot, np.arange(start, start + spot.shape[1]), seed)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def only_prices(self) -> bool:
        """Whether volatilities and the rate stay as they are."""
        return not self.vol and self.rate is None

    def take(self, which: slice | IntArray) -> Self:
        """Return some of the scenarios."""
        return replace(
            self,
            spot=self.spot[:, which],
            numbers=self.numbers[which],
            vol={asset: change[which] for asset, change in self.vol.items()},
            rate=None if self.rate is None else self.rate[which],
        )

    def of_assets(self, assets: Sequence[int]) -> Self:
        """Return the moves of some of the assets, in that order."""
        vol = {new: self.vol[old] for new, old in enumerate(assets) if old in self.vol}
        return replace(self, spot=self.spot[list(assets)], vol=vol)

    def still(self) -> Self:
        """Return the same scenarios with nothing moving."""
        return replace(self, spot=np.zeros_like(self.spot), vol={}, rate=None)

    def singly(self, names: Sequence[str]) -> Iterator[tuple[str, Self]]:
        """Yield the name of each factor, and the scenarios with only that one moving."""
        table = self.table
        for name, alone in zip(self.labels(names)[0], np.eye(table.shape[1]), strict=True):
            single = replace(self.like(table * alone), numbers=self.numbers)
            # A factor that stands still is left out, since pricers are quicker without it.
            vol = {asset: change for asset, change in single.vol.items() if change.any()}
            yield name, replace(single, vol=vol, rate=single.rate if name == RATE else None)

    @property
    def table(self) -> FloatArray:
        """All the moves as ``[scenario, factor]``: prices, then volatilities, then any rate."""
        return self.table_of(self)

    def table_of(self, other: "Moves") -> FloatArray:
        """Return other moves of the same assets as a `table` of these factors."""
        still = np.zeros(len(other))
        rate = [] if self.rate is None else [still if other.rate is None else other.rate]
        return np.array(
            [*other.spot, *(other.vol.get(asset, still) for asset in self.vol), *rate]
        ).T

    def table_to(self, state: MarketState, today: MarketState) -> FloatArray:
        """Return the `table` of the moves that take one market to others."""
        new, old = (np.maximum(each.vol, 1e-12) for each in (state, today))
        vol = np.broadcast_to(np.log(new / old) if self.relative else new - old, state.spot.shape)
        rate = np.broadcast_to(state.rate - today.rate, len(state))
        moves = Moves.of(np.log(state.spot / today.spot).T)
        return self.table_of(replace(moves, vol=dict(enumerate(vol.T)), rate=rate))

    def like(self, table: FloatArray) -> Self:
        """Return moves of the same factors, from their `table`."""
        spot, vol, rate = np.split(table.T, np.cumsum([len(self.spot), len(self.vol)]))
        vols, numbers = dict(zip(self.vol, vol, strict=True)), np.arange(len(table))
        return replace(
            self, spot=spot, numbers=numbers, vol=vols, rate=rate[0] if len(rate) else None
        )

    def labels(self, names: Sequence[str]) -> tuple[list[str], list[str]]:
        """Return the name of each column of the `table`, and that of its class."""
        rate = [] if self.rate is None else [RATE]
        own = [*names, *(f"{names[asset]} (vol)" for asset in self.vol), *rate]
        return own, ["(prices)"] * len(names) + ["(vols)"] * len(self.vol) + rate

    def vols(self, today: FloatArray) -> FloatArray:
        """Move a row of volatilities, to one row for each scenario if any of them moves."""
        vol = np.repeat(today, len(self) if self.vol else 1, axis=0)
        for asset, change in self.vol.items():
            moved = vol[:, asset] * np.exp(change) if self.relative else vol[:, asset] + change
            vol[:, asset] = np.maximum(moved, 0.0)
        return vol

    def as_scenarios(self, market: Market) -> Scenarios:
        """Return the markets that these moves of all its assets lead to."""
        names, spot = market.underlyings, np.array([*market.spot.values()]) * np.exp(self.spot.T)
        vol = self.vols(np.array([[*market.vol.values()]]))
        rate = None if self.rate is None else market.rate + self.rate
        moved = {names[asset]: vol[:, asset] for asset in self.vol}
        return Scenarios(dict(zip(names, spot.T, strict=True)), moved, rate)

    def applied_to(self, today: MarketState, ageing: float) -> MarketState:
        """Return the markets at the horizon, for an instrument on just these assets."""
        return replace(
            today,
            spot=today.spot * np.exp(np.clip(self.spot.T, -LARGEST_MOVE, LARGEST_MOVE)),
            vol=self.vols(today.vol),
            rate=today.rate if self.rate is None else today.rate + self.rate,
            elapsed=ageing,
        )
