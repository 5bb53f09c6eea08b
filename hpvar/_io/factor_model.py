"""A covariance given as loadings on common factors, their covariance, and specific variances."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hpvar._base import checks
from hpvar._base.errors import listing, warn
from hpvar._base.typing import FloatArray
from hpvar._finance.factor_covariance import FactorCovariance
from hpvar._io.column import Column
from hpvar._io.covariance import CovarianceFile, FactorOf, read_covariance
from hpvar._io.grid import Head
from hpvar._io.load import is_array, load_array, load_grid
from hpvar._io.matrix import FACTOR, distinct_labels, factor_column
from hpvar._io.numbers import has_numbers, parse_numbers
from hpvar._io.options import SPECIFIC, ReadOptions
from hpvar._io.source import Source, quote
from hpvar._io.table import Table, find_header, key, require_header

_SPECIFIC = ("specific", "specificvariance", "specificvar", "idiosyncraticvariance", "variance")


class FactorModelFiles(NamedTuple):
    """The files that hold the arguments of `FactorCovariance`."""

    loadings: Source
    specific: Source | None
    factor_covariance: Source | None

    def read(self, options: ReadOptions, factor_of: FactorOf = Column.labels) -> CovarianceFile:
        """Read the files, and match the others with the loadings."""
        loadings = self._loadings(options, factor_of)
        specific = np.zeros(len(loadings.values))
        if self.specific is not None:
            specific = _read_specific(self.specific, options, factor_of, loadings)
        common = None
        if self.factor_covariance is not None:
            common = _common(read_covariance(self.factor_covariance, options), loadings)

        def among(factors: pd.Index) -> FactorCovariance:
            rows = factors if loadings.rows is None else loadings.rows
            columns = loadings.columns if common is None else common.index
            table = pd.DataFrame(loadings.values, rows, columns, copy=False)
            with (self.factor_covariance or self.loadings).blamed():
                return FactorCovariance(table, specific, common)

        return CovarianceFile(
            self.loadings, loadings.rows, loadings.values.shape, among, is_loadings=True
        )

    def _loadings(self, options: ReadOptions, factor_of: FactorOf) -> "_Loadings":
        source = self.loadings
        if is_array(source):
            array = np.asarray(load_array(source), dtype=np.float64)
            return _Loadings(source, array.reshape(len(array), -1), None, None)
        grid = load_grid(source, options, _has_loadings)
        if (header := _loadings_header(grid.head)) is None:
            raise grid.source.error(
                f"there is no column 'factor' among {listing(grid.head[0], 10)}. Loadings need a "
                "header with 'factor', and then the name of each common factor."
            )
        table = Table(grid, options, grid.head[header], header + 1)
        factor_at = factor_column(table)
        names = {at: name for at, name in enumerate(table.names) if name and at != factor_at}
        for at in [at for at, name in names.items() if _is_specific(name)]:
            if self.specific is None:
                raise table.source.error(
                    f"{quote(names[at])} is not a common factor. If it holds variances, give this "
                    f"file as {SPECIFIC} too. Otherwise remove or rename the column."
                )
            del names[at]
        if texts := [names.pop(at) for at in list(names) if not has_numbers(table[at])]:
            warn(f"{table.source}: left out the columns {listing(texts)}, which have no numbers.")
        if not names:
            raise table.source.error("there are no loadings. Add a column for each common factor.")
        table.refuse_repeats(names)
        rows, mark = _rows(table[factor_at], factor_of), table.decimal_mark(table.columns(names))
        values = np.column_stack([parse_numbers(column, mark) for column in table.columns(names)])
        return _Loadings(table.source, values, rows, pd.Index(names.values()))


class _Loadings(NamedTuple):
    """The loadings, with the labels of risk factors and of common ones unless it is an array."""

    source: Source
    values: FloatArray
    rows: pd.Index | None
    columns: pd.Index | None


def _is_specific(heading: str) -> bool:
    """Tell a column of specific risk, in whatever unit, from one of loadings."""
    return key(heading) in _SPECIFIC or key(heading).startswith(("specific", "idiosyncratic"))


def _loadings_header(head: Head) -> int | None:
    """Find the row with a heading for the factors, or else one with none, as pandas writes it."""
    if (header := find_header(head, [FACTOR])) is not None:
        return header
    return next((row for row, cells in enumerate(head) if not cells[0]), None)


def _has_loadings(head: Head) -> bool:
    """Tell a sheet of loadings from one of sensitivities or of specific variances."""
    if (header := _loadings_header(head)) is None:
        return False
    names = set(map(key, head[header]))
    return "delta" not in names and not names <= {"", *FACTOR, *_SPECIFIC}


def _rows(column: Column, factor_of: FactorOf) -> pd.Index:
    return pd.Index(distinct_labels(column, factor_of(column)))


def _read_specific(
    source: Source, options: ReadOptions, factor_of: FactorOf, loadings: _Loadings
) -> FloatArray:
    """Read a variance for each row of the loadings."""
    size, rows = len(loadings.values), None
    if is_array(source):
        values = np.asarray(load_array(source), dtype=np.float64)
        if values.min() < 0:
            raise source.error(f"the array holds {values.min():g}. Give variances of zero or more.")
    else:
        grid = load_grid(source, options, lambda head: find_header(head, [_SPECIFIC]) is not None)
        header = require_header(grid, [_SPECIFIC])
        table = Table(grid, options, grid.head[header], header + 1)
        rows, column = (
            _rows(table[factor_column(table)], factor_of),
            table[table.require(_SPECIFIC)],
        )
        values = parse_numbers(column, table.decimal_mark([column], witnesses=True))
        column.refuse(values < 0, "is negative. Give a variance of zero or more.")
    if rows is not None and loadings.rows is not None:
        _require_all(source, rows, loadings.rows, loadings)
        return values[rows.get_indexer(loadings.rows)]
    if values.shape not in ((size,), (size, 1)):
        raise source.error(
            f"the specific variances have shape {values.shape}, but {loadings.source} has "
            f"{size:,} rows. An array is matched by position: give one for each row."
        )
    return values.ravel()


def _common(covariance: CovarianceFile, loadings: _Loadings) -> pd.DataFrame:
    """Return the covariance of the columns of the loadings, in their order."""
    size, labels = loadings.values.shape[1], loadings.columns
    if covariance.factors is not None and labels is not None:
        _require_all(covariance.source, covariance.factors, labels, loadings)
    else:
        covariance.require_size(size, loadings.source)
    if labels is None:
        labels = pd.RangeIndex(size) if covariance.factors is None else covariance.factors
    matrix = covariance.among(labels)
    if isinstance(matrix, FactorCovariance):
        return pd.DataFrame(matrix.toarray(), labels, labels)
    return matrix.loc[labels, labels]


def _require_all(source: Source, present: pd.Index, wanted: pd.Index, loadings: _Loadings) -> None:
    if len(lacking := wanted.difference(present, sort=False)):
        raise source.error(
            f"it lacks {listing(lacking)}, which {loadings.source} has. Add what is missing, or "
            f"correct the spelling.{checks.suggestion(lacking[0], list(present))}"
        )
