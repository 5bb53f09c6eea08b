"""What histories of volatilities and of rates share: their units, and tenors in their names."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hpvar._finance import past
from hpvar._finance.factors import Factor, FactorKind, Factors
from hpvar._finance.history import History
from hpvar._finance.term_structure import years_of
from hpvar._io.options import ReadOptions
from hpvar._io.prices import DatedFile, joined, opened

TAKES = ("column", "percent")

_PERCENT = "say that it is in percent with percent=True (--percent, or FILE::percent)"
# Lower levels, and for rates smaller daily moves too, are those of fractions divided by 100.
_LOWEST_VOL, _LOWEST_RATE, _CALMEST_DAY = 0.01, 0.0025, 2e-5
_TENOR = r"\d+\.\d+|\d+(?:\.\d+)? ?[a-z]+"
# A whole number is a tenor only after a colon, and if it is short: "CAC 40" and "T:7203" are names.
_WITH_TENOR = re.compile(rf"(.*[^ _:])(?:[ _]|: ?)({_TENOR}|(?<=:)\d\d?)", re.I)


def split_tenor(label: str) -> tuple[str, float | None]:
    """Read ``SPX:30d``, ``SPX:0.25`` or ``SPX 3 Mo`` as a name and years. Others have no tenor."""
    found = _WITH_TENOR.fullmatch(" ".join(label.split()))
    if found and (years := years_of(found[2])) is not None:
        return found[1], years
    return label, None


def in_fractions(file: DatedFile, factor: Factor) -> pd.DataFrame:
    """Read the levels of factors like `factor`, and refuse those that are in the wrong unit."""
    frame, source, percent = file.read().sort_index(), file.table.source, file.table.options.percent
    levels = frame.to_numpy()
    history = History(Factors([factor] * frame.shape[1]), None, levels, None)
    with source.blamed():
        remedy = "percent and not basis points" if percent else _PERCENT
        past.in_fractions("the history", history, remedy=remedy)
    sizes, moves = (np.abs(x[~np.isnan(x)]) for x in (levels, np.diff(levels, axis=0)))
    if not (percent and sizes.any()):
        return frame
    if factor.kind is FactorKind.VOL:
        is_too_low = np.median(sizes) < _LOWEST_VOL
    else:
        is_too_low = sizes.max() < _LOWEST_RATE and moves.sum() <= _CALMEST_DAY * len(moves)
        if not factor.name:  # a lone rate may be a policy rate near zero, which moves in steps
            is_too_low &= not np.allclose(sizes, sizes.round(5), rtol=0, atol=1e-12)
    if is_too_low:
        raise source.error(
            f"read as percent, the history is usually {100 * np.median(sizes):.2g}% a year, so it "
            "seems to hold fractions. Leave out percent=True (--percent), or write FILE::fractions."
        )
    return frame


def read_levels(files: Iterable[object], factor: Factor | None, **options: Any) -> pd.DataFrame:
    """Read series that are named as prices are. With no `factor`, they may be in any unit."""
    every = opened(files, ReadOptions(takes=TAKES, **options), "levels")
    return joined(
        (file, file.named(file.read() if factor is None else in_fractions(file, factor)))
        for file in every
    )
