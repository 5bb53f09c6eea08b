"""Histories of yield curves."""

import re

import numpy as np
import pandas as pd

from hpvar._base.errors import listing, warn
from hpvar._finance.currencies import checked_code
from hpvar._finance.factors import Factor, FactorKind
from hpvar._finance.term_structure import checked_tenor, years_of
from hpvar._io.levels import TAKES, in_fractions, split_tenor
from hpvar._io.options import ReadOptions
from hpvar._io.par_yields import bootstrap
from hpvar._io.prices import DatedFile, Files, joined, opened

_PAR = "par=True (--par, or FILE::par)"
_OF_THE_TREASURY = re.compile(r"[\d.]+ (Mo|Month|Yr)")


def read_curves(
    *files: Files,
    currency: str | None = None,
    percent: bool = False,
    par: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Read daily yield curves, as the `curves` of `Market.from_prices`.

    A file has a column for each tenor, headed as in ``3 Mo``, ``10y`` or ``0.25``. A single series
    is a flat curve, or one tenor if it is named as in ``"USD:10y=FILE"``. See ``docs/files.md``.

    Parameters
    ----------
    *files : path, "CURRENCY=FILE", list of these, or mapping of currency to path
    currency : str, optional
        That of a file with no name.
    percent : bool
        Whether 4 means 4%. Otherwise the files hold fractions.
    par : bool, optional
        Whether they hold the yields of half-yearly par bonds, from which zero rates are then
        bootstrapped. By default they hold continuous zero rates, with a warning for a file in the
        layout of the US Treasury's par yields.
    encoding, decimal, day_first, sheet : optional
        As for `read_book`.

    Returns
    -------
    dict of str to pandas.DataFrame
        For each currency, continuous zero rates by date, with a column for each tenor in years.

    Raises
    ------
    InputError
        If a file is faulty or ambiguous, or seems to be in another unit than `percent` says.

    Examples
    --------
    >>> hv.read_curves("USD=examples/data/curve.csv", percent=True)["USD"].columns.tolist()
    [0.25, 1.0, 2.0, 5.0, 10.0]
    """
    shared = encoding, decimal, day_first, sheet
    options = ReadOptions(*shared, percent=percent, par=par, takes=(*TAKES, "par"))
    parts: dict[str, list[tuple[DatedFile, pd.DataFrame]]] = {}
    for file in opened(files, options, "yields"):
        name, tenor = split_tenor(file.name) if file.name else (currency, None)
        if name is None:
            raise file.table.source.error(
                "the curve has no currency. Write USD=FILE, or give currency='USD' (--currency)."
            )
        with file.table.source.blamed():
            code = checked_code("the curve's name", name)
        parts.setdefault(code, []).append((file, _read_tenors(file, code, tenor)))
    return {code: _zero_rates(own) for code, own in parts.items()}


def _read_tenors(file: DatedFile, currency: str, tenor: float | None) -> pd.DataFrame:
    """Return a file's yields by tenor. That of a flat curve is None."""
    frame, source = in_fractions(file, Factor(FactorKind.RATE, currency)), file.table.source
    headings = list(frame.columns)
    is_treasury = len(headings) > 1 and all(map(_OF_THE_TREASURY.fullmatch, headings))
    if is_treasury and file.table.options.par is None:
        warn(
            f"{source} is laid out as the US Treasury's par yields, but was taken as zero rates. "
            f"To bootstrap those, give {_PAR}. If it does hold zero rates, write FILE::zero."
        )
    if tenor is not None or (len(headings) == 1 and years_of(headings[0]) is None):
        return file.named(frame).set_axis([tenor], axis="columns")
    with source.blamed():
        tenors = [checked_tenor("the header", heading) for heading in headings]
    return frame.set_axis(tenors, axis="columns")


def _zero_rates(parts: list[tuple[DatedFile, pd.DataFrame]]) -> pd.DataFrame:
    """Join the files of one currency, and bootstrap them if they hold par yields."""
    source, curve = parts[-1][0].table.source, joined(parts, "tenor")
    kinds = {bool(file.table.options.par) for file, _ in parts}
    if len(kinds) > 1:
        raise source.error("one curve mixes par yields with zero rates. Give just one kind.")
    if curve.columns.isna().any():
        if curve.shape[1] > 1 or True in kinds:
            raise source.error("a series has no tenor. Name its file as in USD:10y=FILE.")
        return curve
    curve = curve.sort_index(axis="columns")
    if True not in kinds:
        return curve
    source.require_memory(8 * curve.shape[1] ** 2 + 10_000 * len(curve), "bootstrapping")
    zeros = bootstrap(curve.columns.to_numpy(float), curve.to_numpy())
    if len(days := curve.index[np.flatnonzero(np.isinf(zeros).any(axis=1))]):
        raise source.error(
            f"no zero rates price the bonds of {listing(days.astype(str))} at par. "
            "Correct those yields."
        )
    return pd.DataFrame(zeros, curve.index, curve.columns)
