"""A volatility or a zero rate by tenor: linear between its tenors, and flat beyond them."""

import re
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._finance.conventions import CALENDAR_DAYS, LARGEST_MOVE, NOW
from hpvar._finance.factors import Factor, Factors
from hpvar._finance.moves import Moves

_TENOR = re.compile(r"(\d+(?:\.\d+)?) *(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?|)", re.I)
_PER_YEAR = {"d": CALENDAR_DAYS, "w": CALENDAR_DAYS / 7, "m": 12, "y": 1, "": 1}
_LONGEST = 100  # years


def years_of(tenor: object) -> float | None:
    """Read a tenor from a number of years, or from text such as ``3 Mo`` or ``10y``."""
    if not isinstance(tenor, str):
        return checks.non_negative("A tenor", tenor)
    found = _TENOR.fullmatch(tenor.strip())
    return found and float(found[1]) / _PER_YEAR[found[2][:1].lower()]


def checked_tenor(name: str, tenor: object) -> float:
    """Check for a tenor of something called `name`."""
    if (years := years_of(tenor)) is None or years > _LONGEST:
        raise InputError(
            f"{name} has the tenor {tenor!r}: give years, up to {_LONGEST}, or text such as '3m' "
            "or '10y'."
        )
    return years


class TermStructure(NamedTuple):
    """Some `factors`, by ascending tenor, and their `levels`. The factor `whole` moves them all.

    One that is flat has a single factor, which is usually `whole` itself. An exchange rate is one.
    """

    whole: Factor
    factors: tuple[Factor, ...]
    levels: tuple[Any, ...]

    @classmethod
    def flat(cls, whole: Factor, level: Any) -> Self:
        """Return the one that has the same level at every tenor."""
        return cls(whole, (whole,), (level,))

    @classmethod
    def of(cls, levels: Mapping[Factor, float]) -> Self:
        """Gather factors that differ only in their tenors."""
        factors = sorted(levels, key=lambda factor: factor.tenor or 0.0)
        whole = replace(factors[0], tenor=None)
        if len(factors) > 1 and whole in levels:
            raise InputError(
                f"Of {whole.title}, some levels have a tenor and one has none: give one each."
            )
        return cls(whole, tuple(factors), tuple(levels[factor] for factor in factors))

    def _bracket(self, years: float) -> list[tuple[int, float]]:
        """Return the one or two places that a time is read from, each with its weight."""
        tenors = [factor.tenor or 0.0 for factor in self.factors]
        above = bisect_left(tenors, years - NOW)
        if above in (0, len(tenors)) or tenors[above] < years + NOW:
            return [(min(above, len(tenors) - 1), 1.0)]
        weight = (years - tenors[above - 1]) / (tenors[above] - tenors[above - 1])
        return [(above - 1, 1 - weight), (above, weight)]

    def at(self, years: float) -> Any:
        """Return the level for a time."""
        return sum(weight * self.levels[i] for i, weight in self._bracket(years))

    def read_at(self, times: Iterable[float] | None) -> list[Factor]:
        """Return the factors that some times are read from. None means any time."""
        if times is None:
            return list(self.factors)
        return [self.factors[i] for i in sorted({i for t in times for i, _ in self._bracket(t)})]

    def shares(self, years: float) -> dict[Factor, float]:
        """Return the weight of each factor in the ratio or difference by which a level moves."""
        bracket = self._bracket(years)
        if self.whole.in_logs and len(bracket) > 1:
            bracket = [(i, weight * self.levels[i] / self.at(years)) for i, weight in bracket]
        return {self.factors[i]: weight for i, weight in bracket}

    def moved(self, level: Any, years: float, moves: Moves) -> Any:
        """Return where some moves take a level that is read at a time."""
        shares = self.shares(years)
        if self.whole not in shares and moves.factors.rows(shares):
            weights, rows = np.array([*shares.values()]), moves.of_each(Factors(shares))
            if self.whole.in_logs:
                level = level * (weights @ np.exp(rows.clip(-LARGEST_MOVE, LARGEST_MOVE)))
            else:
                level = level + weights @ rows
        return moves.levels({self.whole: level}).get(self.whole, level)

    def all_moved(self, moves: Moves, shift: Any = 0.0) -> Self:
        """Return the same after some moves, and a further parallel shift."""
        pairs = zip(self.factors, self.levels, strict=True)
        return self._replace(
            levels=tuple(self.moved(x, f.tenor or 0.0, moves) + shift for f, x in pairs)
        )

    def with_levels(self, levels: Mapping[Factor, float]) -> Self:
        """Keep only the factors that are given new levels, unless none is."""
        kept = tuple(factor for factor in self.factors if factor in levels)
        return self._replace(factors=kept, levels=tuple(levels[f] for f in kept)) if kept else self


def gathered(levels: Mapping[Factor, float], among: Collection[Factor]) -> dict[str, TermStructure]:
    """Return the term structure of each name among some factors of one kind."""
    by_name: dict[str, dict[Factor, float]] = {}
    for factor in among:
        by_name.setdefault(factor.name, {})[factor] = levels[factor]
    return {name: TermStructure.of(own) for name, own in by_name.items()}
