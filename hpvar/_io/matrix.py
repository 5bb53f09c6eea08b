"""Symmetric matrices with a row and a column for each risk factor."""

from collections.abc import Sequence

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._io.column import Column
from hpvar._io.numbers import parse_numbers
from hpvar._io.table import Table

FACTOR = ("factor", "riskfactor", "name", "underlying", "ticker", "asset")


def factor_column(table: Table) -> int:
    """Find the column that names the factors. pandas writes its index first, with no heading."""
    return 0 if not table.names[0] and table.find(FACTOR) is None else table.require(FACTOR)


def distinct_labels(column: Column, labels: list[str] | None = None) -> list[str]:
    """Return a column of factors, or the `labels` made of it, refusing any that comes twice."""
    labels = labels or column.labels()
    seen: dict[str, int] = {}
    for index, label in enumerate(labels):
        if (first := seen.setdefault(label, index)) != index:
            raise column.error(
                index,
                f"{column.quoted(index)} is also in row {column.rows[first]}. "
                "Give each factor one row.",
            )
    return labels


def match_columns(table: Table, labels: Sequence[str], skip: Sequence[int]) -> dict[str, int]:
    """Find the column headed by each label, if any. Letter case counts only where it must."""
    fold = str.casefold if len(set(map(str.casefold, labels))) == len(labels) else str
    by_heading = {fold(label): label for label in labels}
    found = {
        at: by_heading[fold(name)]
        for at, name in enumerate(table.names)
        if at not in skip and fold(name) in by_heading
    }
    table.refuse_repeats(found)
    return {label: at for at, label in found.items()}


def read_symmetric(
    table: Table, positions: Sequence[int], mark: str, diagonal: FloatArray | None = None
) -> FloatArray:
    """Read the columns at `positions`, which are in the order of the rows.

    An empty cell takes the value of its mirror image, so one triangle is enough, or on the
    diagonal that of `diagonal`. Symmetry is for `DeltaGamma` to check.
    """
    matrix = np.empty((len(positions), len(positions)), order="F")
    for index, position in enumerate(positions):
        matrix[:, index] = parse_numbers(table[position], mark, gaps="blank")
    if diagonal is not None:
        given = matrix.diagonal()
        if (clash := ~np.isnan(given) & ~np.isclose(given, diagonal, rtol=1e-9, atol=0)).any():
            index = int(clash.argmax())
            column = table[positions[index]]
            raise column.error(
                index,
                f"{column.quoted(index)} differs from this factor's gamma, {diagonal[index]:g}. "
                "Clear the cell, or remove the column 'gamma'.",
            )
        np.fill_diagonal(matrix, diagonal)
    if (empty := np.isnan(matrix)).any():
        matrix[empty] = matrix.T[empty]
        for index in np.flatnonzero(np.isnan(matrix).any(axis=0))[:1]:  # the first, if any
            table[positions[index]].refuse(
                np.isnan(matrix[:, index]),
                "stands where a number is needed: the matrix lacks this entry on both sides of "
                "its diagonal. Give a number, 0 if there is none.",
            )
    return matrix
