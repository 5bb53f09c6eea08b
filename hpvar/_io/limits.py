"""The most that a file may hold, whatever the memory available. See ``docs/limits.md``."""

from typing import NamedTuple


class Limit(NamedTuple):
    """The most of something, and what to do with a file that has more."""

    most: int
    unit: str
    remedy: str


_SHORTEN = "Leave out the rows and columns that are not needed."
_AS_PARQUET = "Save the table as CSV or .parquet."
_RUN_TOGETHER = "Look for a stray quotation mark, or for rows that have run together."

FILE = Limit(8 * 10**9, "bytes", _SHORTEN)
PORTFOLIO = Limit(5 * 10**8, "bytes", "Give the trades' ids instead.")
SAVED = Limit(10**7, "bytes", "Check that it is a file that hpvar wrote.")
UNPACKED = Limit(FILE.most, "bytes once unpacked", _SHORTEN)
UNPACKED_WORKBOOK = Limit(10**9, UNPACKED.unit, _AS_PARQUET)

ROWS = Limit(5 * 10**7, "rows", _SHORTEN)
COLUMNS = Limit(50_000, "columns", _SHORTEN)
SHEET_ROWS = Limit(2**20, "rows", _AS_PARQUET)  # as in Excel
SHEET_CELLS = Limit(2 * 10**7, "cells", "Delete the empty columns, or save the table as CSV.")
LINE = Limit(2 * 10**6, "characters in a line", _RUN_TOGETHER)
CELL = Limit(2**17, "characters in a cell", _RUN_TOGETHER)  # as in the csv module

# No sum of such numbers overflows, nor does a product of three, such as gamma by two levels.
LARGEST_NUMBER = 1e100
