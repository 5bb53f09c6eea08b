"""Checks on the terms that instruments share. Each returns the term in its canonical type."""

import datetime
import numbers
from collections.abc import Callable, Iterable

from hpvar._base import checks
from hpvar._base.errors import InputError, listing, warn

_UNUSUAL, _LONGEST = 50, 200
MOST_DATES = 20_000


def right(name: str, value: object) -> str:
    """Check for "call" or "put"."""
    return checks.choice(name, value, ("call", "put"))


def time(name: str, value: object) -> float | datetime.date:
    """Check for years from today, or a date."""
    if not isinstance(value, numbers.Number):
        return checks.date(name, value)
    years = checks.number(name, value)
    if years < 0:
        raise InputError(
            f"{name} is {years:g} years, so the option has expired: remove it or correct it."
        )
    if years > _LONGEST:
        raise InputError(
            f"{name} is {years:g} years: give years from today, or a date such as '2030-06-21'."
        )
    if years > _UNUSUAL:
        warn(f"{name} is {years:g}, which is taken as years, not days.")
    return years


def schedule(name: str, value: object) -> int | tuple[float | datetime.date, ...]:
    """Check for a count of evenly spaced dates, or the dates themselves."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        if not isinstance(value, numbers.Real):
            raise InputError(f"{name} is {value!r}: give a count, or a list of dates.")
        return checks.integer(name, value, 1, MOST_DATES)
    dates = tuple(time(f"Each of {name}", item) for item in value)
    checks.integer(f"The number of {name}", len(dates), 1, MOST_DATES)
    return dates


def names(name: str, value: object) -> tuple[str, ...]:
    """Check for one asset or several different ones."""
    given = [value] if isinstance(value, str) or not isinstance(value, Iterable) else value
    if isinstance(given, set | frozenset):
        raise InputError(f"{name} is a set, which has no order: give a list.")
    result = tuple(checks.label(f"Each of {name}", item) for item in given)
    if not result or len(set(result)) < len(result):
        raise InputError(f"{name} is [{listing(result)}]: name one asset or more, each once.")
    return result


def per_asset(
    name: str, value: object, assets: tuple[str, ...], check: Callable[[str, object], float]
) -> tuple[float, ...]:
    """Check for one number for each asset, in their order or by name."""
    if hasattr(value, "items"):
        by_name = dict(value.items())
        if by_name.keys() != set(assets):
            raise InputError(f"{name} names {listing(by_name)}: name just {listing(assets)}.")
        value = [by_name[asset] for asset in assets]
    given = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if len(given) != len(assets):
        raise InputError(
            f"{name} has {len(given)} entries for {len(assets)} assets: give one each."
        )
    return tuple(check(f"{name}[{a!r}]", item) for a, item in zip(assets, given, strict=True))
