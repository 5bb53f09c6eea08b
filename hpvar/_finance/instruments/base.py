"""What instruments have in common."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from hpvar._base import checks
from hpvar._finance.conventions import Time
from hpvar._finance.instruments import terms


@dataclass(frozen=True)
class Instrument:
    """A contract on one unit of an asset, or of a basket.

    Fields named ``expiry``, ``vol`` and ``right`` mean in every instrument what they do in
    `European`.
    """

    @property
    def _assets(self) -> tuple[str, ...]:
        """The assets that its value depends on."""
        raise NotImplementedError

    @property
    def _expiry(self) -> Time | None:
        """When it ends, if it does."""
        return getattr(self, "expiry", None)

    @property
    def _own_vol(self) -> float | None:
        """The volatility that prices it, unless that is the market's."""
        return getattr(self, "vol", None)

    @property
    def _type(self) -> str:
        """What attribution by type calls it, such as "European call"."""
        return f"{type(self).__name__} {getattr(self, 'right', '')}".strip()

    def _restruck(self, ratios: Mapping[str, float]) -> Self | None:
        """Return the contract with the same moneyness, were each price multiplied by its ratio.

        Its amounts of money scale too, so that on one asset its value is multiplied by that ratio
        and a hedge stays a hedge. None means that its terms are not known.
        """
        return None

    def _check(self, **by_field: Callable[[str, object], object]) -> None:
        """Replace fields by their checked values, during construction only."""
        for name, check in by_field.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))

    def _check_if_given(self, **by_field: Callable[[str, object], object]) -> None:
        self._check(**{name: c for name, c in by_field.items() if getattr(self, name) is not None})


@dataclass(frozen=True)
class OnOne(Instrument):
    """A contract on one asset."""

    underlying: str

    def __post_init__(self) -> None:
        self._check(underlying=checks.label)

    @property
    def _assets(self) -> tuple[str, ...]:
        return (self.underlying,)


@dataclass(frozen=True)
class OnSeveral(Instrument):
    """A contract on one asset or more."""

    underlyings: Sequence[str]

    def __post_init__(self) -> None:
        self._check(underlyings=terms.names)

    @property
    def _assets(self) -> tuple[str, ...]:
        return tuple(self.underlyings)

    def _mean_ratio(self, ratios: Mapping[str, float]) -> float:
        """Return the geometric mean of its assets' ratios."""
        return math.exp(math.fsum(math.log(ratios[a]) for a in self._assets) / len(self._assets))

    def _by_asset(self, term: object) -> dict[str, float]:
        """Name the numbers of a term that `_per_asset` has checked."""
        assert isinstance(term, tuple)
        return dict(zip(self._assets, term, strict=True))

    def _reweighted(
        self, weights: object, ratios: Mapping[str, float], scale: float
    ) -> list[float]:
        """Return the weights with which each weight·price is multiplied by `scale` instead."""
        return [w * (scale / ratios[asset]) for asset, w in self._by_asset(weights).items()]

    def _per_asset(
        self, check: Callable[[str, object], float]
    ) -> Callable[[str, object], tuple[float, ...]]:
        return lambda name, value: terms.per_asset(name, value, self._assets, check)
