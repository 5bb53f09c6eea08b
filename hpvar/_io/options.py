"""The options that all readers share, and how messages name them."""

from dataclasses import dataclass

from hpvar._base import checks
from hpvar._base.errors import InputError

ENCODING = "encoding='cp1252' (--encoding cp1252)"
DECIMAL = "decimal='.' or decimal=',' (--decimal)"
DAY_FIRST = "day_first=True (--day-first) or day_first=False (--month-first)"
SHEET = "sheet= (--sheet)"
COLUMN = "column= (--column)"
TRADES = "trades= (--trades)"


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about how files are written. None leaves it to the file."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "0".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"{self.encoding!r} is not a text encoding: name one, as in {ENCODING}."
                ) from None
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        if self.day_first is not None:
            checks.flag("day_first", self.day_first)
        if self.sheet is not None and not isinstance(self.sheet, str):
            raise InputError(f"sheet must be the name of a sheet, not {self.sheet!r}.")
