"""What every instrument has."""

from dataclasses import dataclass

from hpvar import _checks


@dataclass(frozen=True)
class Instrument:
    """A contract on one unit of an underlying asset."""

    underlying: str

    def __post_init__(self) -> None:
        self._set("underlying", _checks.label("underlying", self.underlying))

    def _set(self, field: str, value: object) -> None:
        """Replace a field by its checked value, during construction only."""
        object.__setattr__(self, field, value)
