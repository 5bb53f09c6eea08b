"""Checks on scalar arguments. Each returns the value in its canonical type."""

import datetime
import decimal
import difflib
import math
import numbers as abstract
import os
import secrets
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from hpvar._base.errors import InputError, listing, warn

T = TypeVar("T")
Check = Callable[[str, object], float]


def number(name: str, value: object) -> float:
    """Check for a finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, abstract.Real | decimal.Decimal):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if isinstance(value, int) and abs(value) >= 2**1023:
        raise InputError(f"{name} is too large for a float: give a smaller number.")
    if not math.isfinite(value):
        raise InputError(f"{name} is {value}: give a finite number.")
    return float(value)


def positive(name: str, value: object) -> float:
    """Check for a finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} is {result:g}: give a number above zero.")
    return result


def non_negative(name: str, value: object) -> float:
    """Check for a finite number that is zero or more."""
    result = number(name, value)
    if result < 0:
        raise InputError(f"{name} is {result:g}: give a number that is zero or more.")
    return result


def within(name: str, value: object, low: float, high: float) -> float:
    """Check for a number from `low` to `high`."""
    if not low <= (result := number(name, value)) <= high:
        raise InputError(f"{name} is {result:g}: give a number from {low:g} to {high:g}.")
    return result


def is_several(value: object) -> bool:
    """Tell a sequence of numbers from one number."""
    sequence = isinstance(value, Iterable) and not isinstance(value, str)
    return sequence and getattr(value, "ndim", 1) > 0


def numbers(name: str, value: object, check: Check = number) -> list[float]:
    """Check for one number or several."""
    values = cast(Iterable[object], value) if is_several(value) else [value]
    if not (result := [check(name, each) for each in values]):
        raise InputError(f"{name} is empty: give at least one number.")
    return result


def _fraction(name: str, value: float, limit: float) -> float:
    if abs(value) > limit:
        raise InputError(
            f"{name} is {value:g}, which means {value:,.0%} a year: "
            f"give it as a fraction, {value / 100:g} for {value:g}%."
        )
    return value


def rate(name: str, value: object) -> float:
    """Check for a yearly rate or yield, refusing one that must have been meant in percent."""
    return _fraction(name, number(name, value), limit=1.0)


def volatility(name: str, value: object) -> float:
    """Check for a yearly volatility, refusing one that must have been meant in percent."""
    if (vol := _fraction(name, non_negative(name, value), limit=10.0)) > 4:
        warn(f"{name} is {vol:g}, which is taken as {vol:.0%} a year, not {vol:g}%.")
    return vol


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    """Check for a whole number in ``[low, high]``. A float such as ``1e6`` counts as one."""
    whole = isinstance(value, abstract.Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if not whole or isinstance(value, bool):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    result = int(cast(float, value))
    if result < low or (high is not None and result > high):
        allowed = f"at least {low:,}" if high is None else f"from {low:,} to {high:,}"
        raise InputError(f"{name} is {result:,}: give a whole number {allowed}.")
    return result


def flag(name: str, value: object) -> bool:
    """Check for True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def label(name: str, value: object) -> str:
    """Check for a name: a string that is not blank."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be a name such as 'AAPL', not {value!r}.")
    return str(value)


def date(name: str, value: object) -> datetime.date:
    """Check for a date, a timestamp or an ISO 8601 date string."""
    if isinstance(value, datetime.datetime):
        value = value.date().isoformat() if value == value else None  # NaT differs from itself
    elif isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]")
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{name} must be a date such as '2030-06-21', not {value!r}.") from None


def path(file: object) -> Path:
    """Check for the path of a file, and expand any ``~``."""
    name = os.fspath(file) if isinstance(file, os.PathLike) else file
    if not isinstance(name, str) or not name:
        found = repr(name) if isinstance(name, str) else type(file).__name__
        raise InputError(f"Expected the path of a file, such as 'data.csv', not {found}.")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib raises on "~$a.xlsx")


def suggestion(value: object, options: Collection[str]) -> str:
    """Return `` Did you mean 'x'?`` if an option is close to `value`, else nothing."""
    folded = {option.casefold(): option for option in options}
    close = difflib.get_close_matches(str(value).casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Check for one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"{name} cannot be {value!r}: choose from {listing(options, most=len(options))}."
            + suggestion(value, options)
        )
    return value


def instance(name: str, value: object, kind: type[T], makers: str) -> T:
    """Check for one of the package's own objects."""
    if not isinstance(value, kind):
        raise InputError(f"{name} cannot be a {type(value).__name__}: build it with {makers}.")
    return value


def seed(value: object) -> int:
    """Check for a seed, or draw one for None."""
    return secrets.randbits(53) if value is None else integer("seed", value, 0, 2**64 - 1)


def _is_float32(value: object) -> bool:
    return getattr(value, "dtype", None) == np.dtype(np.float32)


def confidences(given: object) -> list[float]:
    """Check for one confidence or several."""
    levels = np.asarray(given) if _is_float32(given) else given  # a Series would widen its items
    return numbers("confidence", levels, lambda _, level: confidence(level))


def confidence(value: object) -> float:
    """Check for a fraction between 0 and 1."""
    # The shortest decimal of a float32 is the level that was meant: 0.99, not 0.9900000095.
    short = _is_float32(value) and not is_several(value)
    level = number("confidence", float(str(value)) if short else value)
    if not 1e-300 < level < 1:
        example = f"{level / 100:g} for {level:g}%" if 1 < level < 100 else "such as 0.99"
        raise InputError(f"confidence is {level:g}: give a fraction between 0 and 1, {example}.")
    return level
