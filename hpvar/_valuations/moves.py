"""Batches of moves of the risk factors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hpvar._market.state import State
from hpvar._plans.book import LARGEST_MOVE
from hpvar._typing import FloatArray, IntArray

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
        still = self.still()
        for asset, name in enumerate(names):
            spot = still.spot.copy()
            spot[asset] = self.spot[asset]
            yield name, replace(still, spot=spot)
        for asset, change in self.vol.items():
            yield f"{names[asset]} (vol)", replace(still, vol={asset: change})
        if self.rate is not None:
            yield RATE, replace(still, rate=self.rate)

    def vols(self, today: FloatArray) -> FloatArray:
        """Move a row of volatilities, to one row for each scenario if any of them moves."""
        vol = np.repeat(today, len(self) if self.vol else 1, axis=0)
        for asset, change in self.vol.items():
            moved = vol[:, asset] * np.exp(change) if self.relative else vol[:, asset] + change
            vol[:, asset] = np.maximum(moved, 0.0)
        return vol

    def applied_to(self, today: State, ageing: float) -> State:
        """Return the markets at the horizon, for an instrument on just these assets."""
        return replace(
            today,
            spot=today.spot * np.exp(np.clip(self.spot.T, -LARGEST_MOVE, LARGEST_MOVE)),
            vol=self.vols(today.vol),
            rate=today.rate if self.rate is None else today.rate + self.rate,
            elapsed=ageing,
        )
