"""Dates as people write them."""

import datetime
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpvar._io import options
from hpvar._io.column import Column

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_TIME = (
    r"(?:(?:t|,? +(?:at )?)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"(?: ?[ap]m)?(?: ?[a-z]{1,4})?(?: ?[-+]\d\d?(?::?\d\d)?)?)?"
)
_YEAR, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = rf"(?P<name>(?:{'|'.join(month[:3] for month in _MONTHS)})[a-z]*)\.?"
_SPELLINGS = [
    re.compile(_WEEKDAY + spelling + _TIME, re.IGNORECASE | re.ASCII)
    for spelling in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
        r"(?P<year>(?:19|2[01])\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<second>\d\d?)(?P=gap) ?{_YEAR}",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[-/ ]*{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    )
]
_SERIAL = re.compile(r"([2-7]\d{4})(?:[.,]\d+)?", re.ASCII)  # the years 1954 to 2119
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_YEARS = range(1700, 2201)
_FIRST_SHORT_YEAR = 69  # as in POSIX: 69 is 1969 and 68 is 2068


class _Readings(NamedTuple):
    """The date that a text means in each order of its parts, or None where it means none."""

    day_first: datetime.date | None
    month_first: datetime.date | None
    year_first: datetime.date | None = None


def is_date(text: str, *, serial: bool = False) -> bool:
    """Tell whether a cell has the shape of a date, or if `serial` of a spreadsheet's day number."""
    return _match(text) is not None or (serial and _SERIAL.fullmatch(text) is not None)


def parse_dates(column: Column, day_first: bool | None) -> NDArray[np.datetime64]:
    """Parse a column of dates. A time of day and a time zone are ignored."""
    distinct, codes = column.distinct()
    readings = [_read(text) for text in distinct.strings()]
    by_day, by_month, by_year = (
        np.array([reading[order] for reading in readings], dtype="datetime64[D]")[codes]
        for order in range(3)
    )
    not_day, not_month = np.isnat(by_day), np.isnat(by_month)
    column.refuse(
        not_day & not_month, "is not a date. Write it as in 2024-01-31, or remove the row."
    )
    if day_first is None:  # take the order that reads more cells, unless another fits as well
        day_first = bool(not_day.sum() < not_month.sum())
        if not (not_day | not_month).any():
            column.refuse(
                by_day != by_month,
                f"is ambiguous: the day or the month could come first. Give {options.DAY_FIRST}.",
            )
        elif day_first and not np.isnat(by_year[not_month]).any():
            column.refuse(
                not_month,
                "is ambiguous: the day or the year could come first. "
                "Give day_first=True (--day-first), or write the years in full.",
            )
    column.refuse(
        not_day if day_first else not_month,
        f"is not a date with the {'day' if day_first else 'month'} first. "
        f"Use one order throughout the file, and see {options.DAY_FIRST}. "
        "One file can have its own order, as FILE::day-first or FILE::month-first.",
    )
    return by_day if day_first else by_month


def _match(text: str) -> re.Match[str] | None:
    text = " ".join(text.split())
    return next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)


def _read(text: str) -> _Readings:
    if serial := _SERIAL.fullmatch(text):
        day = _SERIAL_ZERO + datetime.timedelta(days=int(serial[1]))
        return _Readings(day, day)
    if (match := _match(text)) is None:
        return _Readings(None, None)
    parts = match.groupdict()
    year = parts["year"]
    if "first" in parts:
        first, second = parts["first"], parts["second"]
        could_be_year = len(first) == len(year) == 2 and parts["gap"] != "."
        return _Readings(
            _date(year, second, first),
            _date(year, first, second),
            _date(first, second, year) if could_be_year else None,
        )
    date = _date(year, parts.get("month") or _month_number(parts["name"]), parts["day"])
    return _Readings(date, date)


def _month_number(name: str) -> int:
    return next((n for n, month in enumerate(_MONTHS, 1) if month.startswith(name.lower())), 0)


def _date(year: str, month: str | int, day: str) -> datetime.date | None:
    full = int(year)
    if len(year) == 2:
        full += 1900 if full >= _FIRST_SHORT_YEAR else 2000
    try:
        return datetime.date(full, int(month), int(day)) if full in _YEARS else None
    except ValueError:
        return None
