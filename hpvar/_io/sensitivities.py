"""Sensitivities and their covariance."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from hpvar._base import checks
from hpvar._base.errors import InputError, listing, warn
from hpvar._base.typing import File, FloatArray
from hpvar._compute import linalg
from hpvar._finance.factor_covariance import FactorCovariance
from hpvar._io import ore
from hpvar._io.column import Column
from hpvar._io.covariance import CovarianceFile, FactorOf, read_covariance
from hpvar._io.factor_model import FactorModelFiles
from hpvar._io.grid import Grid, Head
from hpvar._io.load import is_array, load_array, load_grid
from hpvar._io.matrix import distinct_labels, factor_column, match_columns, read_symmetric
from hpvar._io.numbers import parse_numbers
from hpvar._io.options import TRADES, ReadOptions
from hpvar._io.source import Source, quote
from hpvar._io.table import Table, find_header, key, require_header
from hpvar._risk.losses.delta_gamma import REDUCTIONS, DeltaGamma
from hpvar._risk.losses.distributions import StudentT

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AMOUNTS = ("delta", "gamma", "theta", "level")


class _SensitivityFile(NamedTuple):
    """What a file gives, in the order of its rows. `factors` is None for an unlabelled array."""

    delta: FloatArray
    gamma: FloatArray | None = None
    theta: float = 0.0
    levels: FloatArray | None = None
    factors: Column | None = None


class _DeltaGammaArguments(NamedTuple):
    """The positional arguments of `DeltaGamma`, with labels."""

    delta: "pd.Series[float]"
    gamma: "pd.Series[float] | pd.DataFrame | csr_array | None"
    covariance: pd.DataFrame | FactorCovariance
    theta: float = 0.0
    levels: "pd.Series[float] | None" = None


def read_delta_gamma(
    sensitivities: File,
    covariance: File | None,
    *,
    trades: File | Iterable[str] | None = None,
    distribution: str | StudentT = "normal",
    repair: bool = False,
    lapack: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    reduction: str = "auto",
    loadings: File | None = None,
    specific: File | None = None,
    factor_covariance: File | None = None,
) -> DeltaGamma:
    """Read a delta-gamma loss from a file of sensitivities and a covariance or factor model.

    Each is a CSV, .xlsx or .parquet table, a .npy array, or a file of the Open Source Risk Engine
    (ORE). Tables align by label, and arrays by position. See ``docs/files.md``.

    Parameters
    ----------
    sensitivities : path
        A table with the columns ``factor`` and ``delta``, and optionally ``gamma``, ``theta``,
        ``level`` and, for cross gammas, a column named after each factor. Or ORE's sensitivity
        report. Or an array of deltas, with the diagonal or the whole of gamma in further columns.
    covariance : path or None
        The covariance of the factors over the horizon: a square labelled table, rows of
        ``factor factor value``, or a square array. It may hold more factors than are needed.
    trades : list of str or path, optional
        The trades to take from ORE's report: their ids, or ORE's ``portfolio.xml``. By default all.
    distribution : {"normal", "student-t"} or StudentT
        Of the factors.
    repair : bool, default False
        Whether to repair a badly indefinite covariance rather than refuse it.
    lapack : {"auto", "mkl", "scipy"}
        The library for the preparation, as in `DeltaGamma`.
    encoding, decimal, sheet : optional
        As for `read_book`.
    reduction : {"auto", "full", "krylov"}
        As in `DeltaGamma`.
    loadings : path, optional
        If `covariance` is None, a factor model as in `FactorCovariance`: a table with the column
        ``factor`` and one for each common factor, or an array.
    specific : path, optional
        That model's specific variances: a table with the columns ``factor`` and ``specific``, which
        may be that of the loadings, or an array. By default zero.
    factor_covariance : path, optional
        The covariance of its common factors, in any layout of `covariance`. By default they are
        independent, with variances of 1.

    Returns
    -------
    DeltaGamma

    Raises
    ------
    InputError
        If a file is faulty or ambiguous, or the covariance lacks a factor of a plain table.

    Warns
    -----
    HpvarWarning
        If ORE's covariance lacks some factors, which then have zero variance, or ORE's report
        lacks some trades of the portfolio.

    Examples
    --------
    >>> loss = hv.read_delta_gamma("sensitivities.csv", "covariance.csv")  # doctest: +SKIP
    """
    options = ReadOptions(encoding=encoding, decimal=decimal, sheet=sheet)
    repair = checks.flag("repair", repair)
    lapack = checks.choice("lapack", lapack, linalg.LIBRARIES)
    reduction = checks.choice("reduction", reduction, REDUCTIONS)
    source = Source.of(sensitivities)
    read_moves = _covariance_reader(covariance, loadings, specific, factor_covariance)
    grid = None if is_array(source) else load_grid(source, options, _recognise)
    if grid is not None and (header := ore.find_report(grid.head)) is not None:
        delta, gamma = ore.read_report(grid, options, header, trades)
        moves = read_moves(options, ore.factor_keys)
        ore.require_factors(moves, delta.index)
        arguments = _DeltaGammaArguments(delta, gamma, moves.among(delta.index))
    elif trades is not None:
        raise source.error(f"only ORE's sensitivity report has trades. Leave out {TRADES}.")
    else:
        found = _read_array(source) if grid is None else _read_table(grid, options)
        moves = read_moves(options, Column.labels)
        arguments = _aligned(found, source, moves)
    try:
        loss = DeltaGamma(
            *arguments, distribution=distribution, repair=repair, lapack=lapack, reduction=reduction
        )
    except InputError as error:
        raise InputError(f"{source} with {moves.source}: {error}") from None
    return loss if moves.is_loadings else loss._shown_dense()


def _covariance_reader(
    covariance: File | None, loadings: File | None, *rest: File | None
) -> Callable[[ReadOptions, FactorOf], CovarianceFile]:
    """Check that the files give either a covariance or a factor model. None is opened."""
    specific, common = (None if file is None else Source.of(file) for file in rest)
    if loadings is not None and covariance is None:
        return FactorModelFiles(Source.of(loadings), specific, common).read
    if covariance is None:
        raise InputError(
            "The sensitivities need a covariance: give covariance=, or a factor model's loadings=."
        )
    if loadings is not None or specific or common:
        raise InputError(
            "covariance is the whole covariance: leave out either it, or the factor model of "
            "loadings, specific and factor_covariance."
        )
    return partial(read_covariance, Source.of(covariance))


def _recognise(head: Head) -> bool:
    return find_header(head, [("delta",)]) is not None or ore.find_report(head) is not None


def _read_array(source: Source) -> _SensitivityFile:
    array = np.asarray(load_array(source), dtype=np.float64)
    size = len(array)
    if array.shape in ((size,), (size, 1)):
        return _SensitivityFile(array.ravel())
    if array.shape[1] not in (2, size + 1):
        raise source.error(
            f"the array has shape {array.shape}. For n factors, save delta with shape (n,), delta "
            "and the diagonal of gamma as (n, 2), or delta and then all of gamma as (n, n + 1)."
        )
    return _SensitivityFile(array[:, 0], array[:, 1] if array.shape[1] == 2 else array[:, 1:])


def _read_table(grid: Grid, options: ReadOptions) -> _SensitivityFile:
    header = require_header(grid, [("delta",)])
    table = Table(grid, options, grid.head[header], header + 1)
    factor_at = factor_column(table)
    factors = table[factor_at]
    crosses = _cross_columns(table, factors, factor_at)
    amounts = {
        name: at
        for name in _AMOUNTS
        if (at := table.find([name, f"{name}s"], skip=crosses)) is not None
    }
    if "delta" not in amounts:
        raise table.source.error("a factor is called 'delta'. Rename it.")
    used = [*amounts.values(), *crosses]
    if spare := table.numeric_names(skip=[factor_at, *used]):
        warn(
            f"{table.source}: left out the columns {listing(spare)}, which are neither factors "
            f"nor among {listing(_AMOUNTS)}."
        )
    mark = table.decimal_mark(table.columns(used))
    values = {
        name: parse_numbers(table[at], mark, gaps="blank" if name == "theta" else "none")
        for name, at in amounts.items()
    }
    gamma = values.get("gamma")
    return _SensitivityFile(
        values["delta"],
        read_symmetric(table, crosses, mark, diagonal=gamma) if crosses else gamma,
        float(np.nansum(values.get("theta", 0.0))),
        values.get("level"),
        factors,
    )


def _cross_columns(table: Table, factors: Column, factor_at: int) -> list[int]:
    """Find the column of cross gammas of each factor: there is one for all, or for none."""
    labels = distinct_labels(factors)
    found = match_columns(table, labels, skip=[factor_at])
    named = [label for label in found if key(label) not in _AMOUNTS]  # a factor may be "level"
    if not named:
        return []
    factors.refuse(
        np.array([label not in found for label in labels]),
        f"has no column of cross gammas, though {quote(named[0])} has. Add one for each factor.",
    )
    return [found[label] for label in labels]


def _aligned(
    found: _SensitivityFile, source: Source, covariance: CovarianceFile
) -> _DeltaGammaArguments:
    """Label the arguments of `DeltaGamma`. An array takes the labels of the other file."""
    size = len(found.delta)
    labels = pd.RangeIndex(size) if found.factors is None else pd.Index(found.factors.strings())
    if found.factors is None or covariance.factors is None:
        covariance.require_size(size, source)
        labels = labels if covariance.factors is None else covariance.factors
    elif (lacking := ~labels.isin(covariance.factors)).any():
        found.factors.refuse(
            lacking,
            f"is not in the {covariance.noun} {covariance.source}, which lacks "
            f"{lacking.sum():,} of the {size:,} factors. Add it there, or remove the row."
            + checks.suggestion(labels[lacking][0], list(covariance.factors)),
        )
    matrix = covariance.among(labels)
    gamma: pd.Series[float] | pd.DataFrame | None = None
    if found.gamma is not None and found.gamma.ndim == 2:
        gamma = pd.DataFrame(found.gamma, labels, labels, copy=False)
    elif found.gamma is not None:
        gamma = pd.Series(found.gamma, labels)
    levels = None if found.levels is None else pd.Series(found.levels, labels)
    return _DeltaGammaArguments(pd.Series(found.delta, labels), gamma, matrix, found.theta, levels)
