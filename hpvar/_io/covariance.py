"""Covariances, as a square table or as ``factor factor value`` rows."""

import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from hpvar._base.errors import listing
from hpvar._base.typing import FloatArray, IntArray
from hpvar._finance.factor_covariance import FactorCovariance
from hpvar._io.column import Column
from hpvar._io.grid import Grid, Head
from hpvar._io.load import is_array, load_array, load_grid
from hpvar._io.matrix import distinct_labels, match_columns, read_symmetric
from hpvar._io.numbers import is_number, parse_numbers
from hpvar._io.options import ReadOptions
from hpvar._io.plain_square import read_plain_square
from hpvar._io.source import Source
from hpvar._io.table import Table, find_header

FactorOf: TypeAlias = Callable[[Column], list[str]]

_LARGE = 2000  # factors, from which variances alone are not spread over a matrix
_TRIPLE = (("factor1",), ("factor2",), ("value", "covariance", "cov"))


class CovarianceFile(NamedTuple):
    """A covariance as it was read, before it is known which of its factors are needed.

    Attributes
    ----------
    source : Source
    factors : Index or None
        None for an array, which is matched by position.
    shape : tuple of int
    among : callable
        Gives a covariance that has these factors among its labels.
    is_sparse : bool
        Whether what it does not list is zero.
    is_loadings : bool
        Whether `source` and `shape` are those of the loadings of a factor model.
    """

    source: Source
    factors: pd.Index | None
    shape: tuple[int, ...]
    among: Callable[[pd.Index], pd.DataFrame | FactorCovariance]
    is_sparse: bool = False
    is_loadings: bool = False

    @property
    def noun(self) -> str:
        """What messages call the file."""
        return "table of loadings" if self.is_loadings else "covariance"

    def require_size(self, size: int, other: Source) -> None:
        """Refuse a size that rules out a match by position with the factors of another file."""
        shape = size, self.shape[-1] if self.is_loadings else size
        if self.shape != shape:
            raise self.source.error(
                f"the {self.noun} has shape {self.shape}, but {other} has {size:,} factors. An "
                f"array is matched by position: give a {size:,} x {shape[1]:,} matrix, or label "
                "both files."
            )


def read_covariance(
    source: Source, options: ReadOptions, factor_of: FactorOf = Column.labels
) -> CovarianceFile:
    """Read a covariance in any of its layouts. `factor_of` makes factors of labels."""
    if is_array(source):
        array = load_array(source)
        return CovarianceFile(
            source, None, array.shape, lambda at: pd.DataFrame(array, at, at, copy=False)
        )
    if (plain := read_plain_square(source, options)) and _square_header(plain.head) == 0:
        labels = factor_of(plain.labels)
        return _whole(source, pd.DataFrame(plain.values, labels, labels, copy=False))
    grid = load_grid(source, options, _recognise)
    if (header := _square_header(grid.head)) is None:
        triples = _read_triples(_triple_table(grid, options), factor_of)
        shape = (len(triples.factors),) * 2
        return CovarianceFile(source, triples.factors, shape, triples.among, is_sparse=True)
    return _whole(source, _read_square(grid, options, header, factor_of))


def _whole(source: Source, square: pd.DataFrame) -> CovarianceFile:
    return CovarianceFile(source, square.index, square.shape, lambda _: square)


def _recognise(head: Head) -> bool:
    found = _square_header(head) is not None or _first_triple(head) is not None
    return found and find_header(head, [("delta",)]) is None


def _square_header(head: Head) -> int | None:
    """Find the row that names the factors of the rows below it."""
    for row, (cells, below) in enumerate(itertools.pairwise(head)):
        if find_header([cells], _TRIPLE) is not None:
            break
        if (
            _heads_labelled_rows(cells, head[row + 1 :])
            or _lacks_corner(cells, below)
            or _heads_bare_numbers(cells, below)
        ):
            return row
    return None


def _heads_labelled_rows(cells: list[str], rows: Head) -> bool:
    """Tell whether a row names, after its corner cell, the factors that label the rows below."""
    corner, *names = map(str.casefold, cells)
    labels = [row[0].casefold() for row in rows]
    if corner and (is_number(corner) or corner in labels):
        return False
    if corner and len(names) == 2 and is_number(names[1]):  # a triple, or two numbered factors
        return sorted(labels) == sorted(names)
    return not set(names).isdisjoint(labels[:2]) and any(
        map(is_number, rows[0][1:2] + rows[0][-1:])
    )


def _lacks_corner(cells: list[str], below: list[str]) -> bool:
    """Tell whether a header has no cell above the labels of the rows, as R writes it."""
    return cells[0] == below[0] and len(below) == len(cells) + 1 and all(map(is_number, below[1:]))


def _heads_bare_numbers(cells: list[str], below: list[str]) -> bool:
    """Tell whether a header is above rows that have no labels."""
    return (
        len(cells) == len(below) and all(map(is_number, below)) and not any(map(is_number, cells))
    )


def _read_square(
    grid: Grid, options: ReadOptions, header: int, factor_of: FactorOf
) -> pd.DataFrame:
    names, first = grid.head[header : header + 2]
    if _lacks_corner(names, first):
        names = ["", *names]
    # The rows of a lower triangle may stop at the diagonal.
    triangle = range(2, len(names)) if len(first) == 2 else ()
    table = Table(grid, options, names, header + 1, lengths=triangle)
    if names[0] and _heads_bare_numbers(names, first):
        if len(table) != len(names):
            raise table.source.error(
                f"there are {len(table):,} rows for {len(names):,} factors. Give a square matrix."
            )
        table.refuse_repeats(dict(enumerate(names)))
        labels, positions = names, list(range(len(names)))
    else:
        distinct_labels(table[0])
        labels, positions = factor_of(table[0]), _positions(table)
    mark = table.decimal_mark(table.columns(positions))
    return pd.DataFrame(read_symmetric(table, positions, mark), labels, labels, copy=False)


def _positions(table: Table) -> list[int]:
    """Find the column of each row's factor, and check that no column lacks a row."""
    labels = table[0].strings()
    found = match_columns(table, labels, skip=[0])
    table[0].refuse(
        np.array([label not in found for label in labels]),
        "has a row but no column. Give each factor both, or remove the row.",
    )
    if spare := table.numeric_names(skip=[0, *found.values()]):
        raise table.source.error(
            f"there is a column but no row for {listing(spare)}. "
            "Give each factor both, and see if the file is cut short."
        )
    return [found[label] for label in labels]


def _first_triple(head: Head) -> int | None:
    """Find the first row of ``factor factor value``. ORE's factors have two slashes or more."""
    start = next(
        (
            row
            for row, cells in enumerate(head)
            if len(cells) == 3 and is_number(cells[2]) and not cells[0].startswith("#")
        ),
        None,
    )
    if start is None:
        return None
    # A first row whose value is faulty must not pass for a header or a title.
    factors = {cell for cells in head[start:] for cell in cells[:2]}
    for row, cells in enumerate(head[:start]):
        if len(cells) > 1 and (cells[0] in factors or min(c.count("/") for c in cells[:2]) > 1):
            return row
    return start


def _triple_table(grid: Grid, options: ReadOptions) -> Table:
    if (header := find_header(grid.head, _TRIPLE)) is not None:
        return Table(grid, options, grid.head[header], header + 1, comments=True)
    start = _first_triple(grid.head)
    if start is None or _is_bare_matrix(grid.head[start:]):
        raise grid.source.error(
            f"this is not a labelled covariance; the file starts with {listing(grid.head[0])}. "
            "Give a square table with the same factors in its header and its first column, "
            "rows of 'factor factor value', or a .npy array."
        )
    return Table(grid, options, ["factor 1", "factor 2", "value"], start, comments=True)


def _is_bare_matrix(head: Head) -> bool:
    """Tell three columns of numbers from the triples of numbered factors."""
    labels = [cell for cells in head for cell in cells[:2]]
    return all(map(is_number, labels)) and not all(map(str.isdigit, labels))


class _Triples(NamedTuple):
    """The entries of one triangle, each once, with the positions of their two factors."""

    source: Source
    factors: pd.Index
    pairs: IntArray
    values: FloatArray

    def among(self, wanted: pd.Index) -> pd.DataFrame | FactorCovariance:
        """Return the covariance of just these factors. One that is not listed does not move."""
        pairs, size = wanted.get_indexer(self.factors)[self.pairs], len(wanted)
        used = (pairs >= 0).all(axis=0) & (self.values != 0)
        (i, j), values = pairs[:, used], self.values[used]
        if size >= _LARGE and len(values) and (i == j).all() and values.min() > 0:
            variances = pd.Series(np.bincount(i, values, size), wanted)
            return FactorCovariance(np.zeros((size, 1)), variances)
        self.source.require_memory(2 * 8 * size**2, f"a matrix of {size:,} factors")  # and a copy
        matrix = np.zeros((size, size))
        matrix[i, j] = matrix[j, i] = values
        return pd.DataFrame(matrix, wanted, wanted, copy=False)


def _read_triples(table: Table, factor_of: FactorOf) -> _Triples:
    left, right, column = table.columns(map(table.require, _TRIPLE))
    values = parse_numbers(column, table.decimal_mark([column]))
    factors: dict[str, int] = {}
    i, j = (_codes(labels, factor_of, factors) for labels in (left, right))
    low, high = np.minimum(i, j), np.maximum(i, j)
    _, pair = np.unique(low * len(factors) + high, return_inverse=True)
    last = np.zeros(pair.max() + 1, dtype=np.int64)  # the row that counts for each pair
    np.maximum.at(last, pair, np.arange(len(pair)))
    if (clash := ~np.isclose(values, values[last[pair]], rtol=1e-9, atol=0)).any():
        same = np.flatnonzero(pair == pair[clash][0])
        first, second = int(same[0]), int(same[np.argmax(values[same] != values[same[0]])])
        raise column.error(
            second,
            f"{column.quoted(second)} differs from {column.quoted(first)} in row "
            f"{column.rows[first]}, which is also for {left.quoted(second)} and "
            f"{right.quoted(second)}. Give each pair one value.",
        )
    for labels, codes in ((left, i), (right, j)):
        labels.refuse(
            ~np.isin(codes, i[i == j]),
            "has a covariance but no variance. Add a row that pairs it with itself.",
        )
    return _Triples(table.source, pd.Index(list(factors)), np.array([i, j])[:, last], values[last])


def _codes(column: Column, factor_of: FactorOf, factors: dict[str, int]) -> IntArray:
    """Give each cell its factor's position, adding new ones to `factors`."""
    distinct, inverse = column.distinct()
    codes = [factors.setdefault(factor, len(factors)) for factor in factor_of(distinct)]
    return np.array(codes, dtype=np.int64)[inverse]
