"""Currencies, their pairs, and the way from any quoted pairs to one currency."""

import re
from collections.abc import Mapping

import numpy as np

from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._finance.factors import Factor, FactorKind

Pair = tuple[str, str]
"""A currency that is priced, and the one that it is priced in."""

_CODE = "[A-Za-z]{3}"
_QUOTED = re.compile(f"({_CODE})[/_. -]?({_CODE})(?:=X)?")
_PER = re.compile(f"({_CODE})[_ ]per[_ ]({_CODE})")
_DISAGREEMENT = 0.03  # between a quoted rate and its cross: more than the time of day explains

# Wide bounds on the units for a US dollar since 1980. Those near 1 say little, and are left out.
_PER_DOLLAR = {
    **dict.fromkeys(["DKK", "NOK", "SEK", "HKD", "CNY", "CNH", "PLN", "ILS", "MYR"], (1.4, 25.0)),
    **dict.fromkeys(["JPY", "INR", "HUF", "KRW", "IDR", "CZK", "THB", "PHP", "TWD"], (5.0, 1e5)),
    **dict.fromkeys(["ISK", "CLP", "COP", "MXN", "ZAR"], (2.0, 1e5)),
    **{"USD": (1.0, 1.0), "EUR": (0.55, 1.3), "GBP": (0.35, 1.05), "SGD": (1.1, 2.4)},
    **{"CAD": (0.85, 1.8), "AUD": (0.8, 2.3), "NZD": (0.95, 2.8)},
}


def checked_code(name: str, value: object) -> str:
    """Check for the three letters of a currency."""
    if value == "GBp":
        raise InputError(f"{name} is 'GBp', which is pence: give the prices in pounds, as 'GBP'.")
    if not isinstance(value, str) or not re.fullmatch(_CODE, value):
        raise InputError(f"{name} must be the code of a currency, such as 'EUR', not {value!r}.")
    return value.upper()


def pair_of(name: object) -> Pair | None:
    """Read ``EURUSD``, ``EUR/USD`` or ``USD_per_EUR``, all of which are dollars for a euro."""
    if found := _PER.fullmatch(str(name)):
        return found[2].upper(), found[1].upper()
    found = _QUOTED.fullmatch(str(name))
    return found and (found[1].upper(), found[2].upper())


def fx_factor(currency: str, base: str | None) -> Factor:
    """Return the price of one currency in another."""
    return Factor(FactorKind.FX, f"{currency}{base}")


def in_one_currency(quotes: Mapping[object, FloatArray], base: str) -> dict[str, FloatArray]:
    """Return the price in `base` of each currency that the quotes lead to, by the shortest way."""
    rates = {name: (_checked_pair(name, levels), levels) for name, levels in quotes.items()}
    prices = {base: np.ones(1)}
    while rates:
        known = set(prices)
        near = [name for name, (pair, _) in rates.items() if known & set(pair)]
        if not near:
            raise InputError(
                f"No exchange rate in fx leads from {next(iter(rates))!r} to {base}: add one, or "
                "give results in another currency."
            )
        for name in near:
            (priced, unit), levels = rates.pop(name)
            with np.errstate(all="ignore"):  # a rate of zero is refused if it is used
                if priced in prices and unit in prices:
                    _check_cross(name, levels, prices[priced] / prices[unit])
                elif unit in prices:
                    prices[priced] = prices[unit] * levels
                else:
                    prices[unit] = prices[priced] / levels
    return {currency: levels for currency, levels in prices.items() if currency != base}


def _usual(levels: FloatArray) -> float:
    """Return the median of the levels that can be rates, or NaN if there are none."""
    valid = levels[(levels > 0) & (levels < np.inf)]
    return float(np.median(valid)) if len(valid) else np.nan


def _checked_pair(name: object, levels: FloatArray) -> Pair:
    pair = pair_of(name)
    if pair is None or pair[0] == pair[1]:
        raise InputError(
            f"fx has {name!r}, which is no pair of currencies: name each rate as in 'EURUSD', "
            "which is dollars for a euro."
        )
    priced, unit = pair
    if priced in _PER_DOLLAR and unit in _PER_DOLLAR:
        low, high = np.divide(_PER_DOLLAR[unit], _PER_DOLLAR[priced][::-1])
        if not low <= (usual := _usual(levels)) <= high and low <= 1 / usual <= high:
            raise InputError(
                f"fx has {name!r} at about {usual:.4g}, but that name means {unit} for one "
                f"{priced}, and this looks like the other way round: name it '{unit}{priced}'."
            )
    return pair


def _check_cross(name: object, quoted: FloatArray, implied: FloatArray) -> None:
    if abs(np.log(_usual(quoted / implied))) > _DISAGREEMENT:
        raise InputError(
            f"fx has {name!r} at about {_usual(quoted):.4g}, but its other rates make that "
            f"{_usual(implied):.4g}: one of them may be the wrong way round."
        )
