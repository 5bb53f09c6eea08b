"""What instruments have in common."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from hpvar._base import checks
from hpvar._base.errors import InputError, listing
from hpvar._finance.clock import Clock
from hpvar._finance.conventions import Time
from hpvar._finance.instruments import terms


@dataclass(frozen=True)
class Instrument:
    """A contract on one unit of an asset, or of a basket.

    Fields named ``expiry``, ``vol`` and ``right`` mean in every instrument what they do in
    `European`.
    """

    _needs_vol: ClassVar[bool] = True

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
    def _named_currencies(self) -> tuple[str, ...]:
        """The currencies that its own terms name."""
        return ()

    def _in_currencies(
        self, of_assets: tuple[str | None, ...], of_results: str | None
    ) -> tuple[str | None, ...]:
        """Return the currency of its value, and then any others that it depends on."""
        if len(of_assets) > 1:
            raise InputError(
                f"The assets of this {type(self).__name__} are in {listing(of_assets)}. A basket "
                "across currencies is a quanto or a composite option, which hpvar cannot value: "
                "give your own pricer to hv.Custom."
            )
        return of_assets or self._named_currencies

    def _tenors(self, clock: Clock) -> Sequence[float] | None:
        """Return the years at which it reads volatilities and zero rates. None means any."""
        return [] if self._expiry is None else [clock._tenor(self._expiry)]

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
