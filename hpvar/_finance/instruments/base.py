"""What instruments have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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

    def _per_asset(
        self, check: Callable[[str, object], float]
    ) -> Callable[[str, object], tuple[float, ...]]:
        return lambda name, value: terms.per_asset(name, value, self._assets, check)
