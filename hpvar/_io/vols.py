"""Histories of implied volatility."""

import pandas as pd

from hpvar._finance.factors import Factor, FactorKind
from hpvar._finance.term_structure import years_of
from hpvar._io.levels import TAKES, in_fractions, split_tenor
from hpvar._io.options import ReadOptions
from hpvar._io.prices import DatedFile, Files, joined, opened


def read_vols(
    *files: Files,
    percent: bool = False,
    column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read daily implied volatilities, as the `vols` of `Market.from_prices`.

    The files are laid out as those of prices. A name or a heading is an asset, or an asset and a
    tenor: ``"SPX=vix.csv"``, ``"SPX:93d=vix3m.csv"``, or the heading ``SPX 3m``. The columns of a
    named file may also be tenors alone. See ``docs/files.md``.

    Parameters
    ----------
    *files : path, "NAME=FILE", list of these, or mapping of name to path
    percent : bool
        Whether 20 means 20%. Otherwise the files hold fractions.
    column, encoding, decimal, day_first, sheet : optional
        As for `read_prices`.

    Returns
    -------
    pandas.DataFrame
        Fractions by date. A column is an asset, or a pair of an asset and a tenor in years.

    Raises
    ------
    InputError
        If a file is faulty or ambiguous, or seems to be in another unit than `percent` says.

    Examples
    --------
    >>> hv.read_vols("examples/data/implied_vols.csv", percent=True).columns.tolist()
    [('ALDRA', 0.25), ('ALDRA', 1.0), 'DELMA']
    """
    shared = encoding, decimal, day_first, sheet
    options = ReadOptions(*shared, column=column, percent=percent, takes=TAKES)
    every = opened(files, options, "implied volatilities")
    return joined(((file, _read_vols(file)) for file in every), "series")


def _read_vols(file: DatedFile) -> pd.DataFrame:
    frame = in_fractions(file, Factor(FactorKind.VOL))
    tenors = list(map(years_of, frame.columns))
    if file.name and len(tenors) > 1 and None not in tenors and not split_tenor(file.name)[1]:
        pairs = [(file.name, years) for years in tenors]
    else:
        pairs = list(map(split_tenor, file.named(frame).columns))
    labels = [asset if years is None else (asset, years) for asset, years in pairs]
    return frame.set_axis(pd.Index(labels), axis="columns")
