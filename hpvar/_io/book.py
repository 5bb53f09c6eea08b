"""Books of positions."""

from hpvar._base.typing import File
from hpvar._finance.book import Book
from hpvar._io.book_cells import BookRow, parse_cells
from hpvar._io.book_columns import (
    CELL_KINDS,
    QUALIFIERS,
    REQUIRED,
    check_labels,
    find_columns,
    header_row,
)
from hpvar._io.book_quantities import quantities
from hpvar._io.book_types import FRACTIONS, build, type_of
from hpvar._io.load import load_grid
from hpvar._io.options import ReadOptions
from hpvar._io.source import Source
from hpvar._io.table import Table, find_header

_POSITION_BYTES = 1500  # the memory that a row takes as Python objects


def read_book(
    file: File,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Book:
    """Read a book of positions from a CSV, .xlsx or .parquet file.

    The columns are ``id, type, underlying, quantity, strike, expiry, vol``, in any order. `type`
    is ``stock``, ``call``, ``put``, or another instrument such as ``barrier-put``, whose further
    columns are named after its arguments. `expiry` is a date or years. `id` and `vol` are optional,
    and an empty `vol` means the market's. A ``side``, ``multiplier`` or ``style`` is applied.
    ``cash`` and a ``bond`` have a `currency` in place of an underlying. See ``docs/files.md``.

    Parameters
    ----------
    file : path
    encoding : str, optional
        The code page, such as ``"cp1252"``, of a text file that is not Unicode.
    decimal : {".", ","}, optional
        The decimal mark, if the file leaves it in doubt.
    day_first : bool, optional
        Whether 01/02/2030 is in February, if the file leaves it in doubt.
    sheet : str, optional
        The sheet to read in a workbook where several hold books.

    Returns
    -------
    Book
        A position for each row. Any other columns are kept, as text, in `Book.columns`.

    Raises
    ------
    InputError
        If the file is faulty or ambiguous.

    Examples
    --------
    >>> book = hv.read_book("book.csv")  # doctest: +SKIP
    """
    options = ReadOptions(encoding, decimal, day_first, sheet)
    grid = load_grid(Source.of(file), options, lambda head: find_header(head, REQUIRED) is not None)
    header = header_row(grid)
    table = Table(grid, options, grid.head[header], header + 1, row_bytes=_POSITION_BYTES)
    found = find_columns(table)
    consumed = [at for name, at in found.items() if name not in QUALIFIERS]
    labels = {at: name for at, name in enumerate(table.names) if name and at not in consumed}
    table.refuse_repeats(labels)

    columns = {name: table[at] for name, at in found.items()}
    values = parse_cells(table, columns, CELL_KINDS, FRACTIONS)
    rows = [BookRow(columns, values, index) for index in range(len(table))]
    types = list(map(type_of, rows))
    check_labels(table.columns(at for at in labels if at not in found.values()), columns, types)
    return Book(
        zip(quantities(rows, types), map(build, rows, types), strict=True),
        ids=[row.get("id") or str(number) for number, row in enumerate(rows, start=1)],
        columns={name: table[at].strings() for at, name in labels.items()},
    )
