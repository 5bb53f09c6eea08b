"""The options that all readers share, and how messages name them."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._io.source import SUFFIX, Source, quote

ENCODING = "encoding='cp1252' (--encoding cp1252)"
DECIMAL = "decimal='.' or decimal=',' (--decimal)"
DAY_FIRST = "day_first=True (--day-first) or day_first=False (--month-first)"
SHEET = "sheet= (--sheet)"
COLUMN = "column= (--column)"
OWN_COLUMN = "column= (FILE::column=NAME)"
SPECIFIC = "specific= (--specific)"
TRADES = "trades= (--trades)"

# A suffix that ends in "=" is followed by its option's value. Any other stands for a value.
_SUFFIXES: dict[str, tuple[str, bool | None]] = {
    **{f"{name}=": (name, None) for name in ("column", "sheet", "decimal", "encoding")},
    "day-first": ("day_first", True),
    "month-first": ("day_first", False),
    "percent": ("percent", True),
    "fractions": ("percent", False),
    "par": ("par", True),
    "zero": ("par", False),
}
_SHARED = ("encoding", "decimal", "day_first", "sheet")


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about how files are written. None leaves it to the file.

    A reader has a use for the first four, and for those of the rest that it `takes`.
    """

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    _: KW_ONLY
    column: str | None = None
    percent: bool = False
    par: bool | None = None
    takes: tuple[str, ...] = ()
    column_remedy: str = OWN_COLUMN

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
        checks.flag("percent", self.percent)
        for name in ("day_first", "par"):
            if getattr(self, name) is not None:
                checks.flag(name, getattr(self, name))
        if self.column is not None and not isinstance(self.column, str):
            raise InputError(f"column must be a heading such as 'Close', not {self.column!r}.")
        if self.sheet is not None and not isinstance(self.sheet, str):
            raise InputError(f"sheet must be the name of a sheet, not {self.sheet!r}.")

    def of(self, source: Source) -> Self:
        """Return the options of one file, whose suffixes come before those that are shared."""
        offered = {s: each for s, each in _SUFFIXES.items() if each[0] in (*_SHARED, *self.takes)}
        own: dict[str, Any] = {}
        for suffix in source.suffixes:
            word, equals, text = suffix.partition("=")
            if word + equals not in offered or (equals and not text):
                shown = (SUFFIX + each.replace("=", "=...") for each in offered)
                raise source.error(
                    f"{quote(SUFFIX + suffix)} is not an option of this kind of file. "
                    f"Choose from {', '.join(shown)}."
                )
            name, value = offered[word + equals]
            if name in own:
                raise source.error(f"{quote(SUFFIX + suffix)} sets {name} again. Give it once.")
            own[name] = text or value
        with source.blamed():
            return replace(self, **own)
