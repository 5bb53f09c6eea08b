"""Telling a file's format by its first bytes, whatever its name."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hpvar._io import limits
from hpvar._io.grid import Grid, Head
from hpvar._io.options import ReadOptions
from hpvar._io.source import Source
from hpvar._io.text import read_text

_ZIP, _PARQUET, _NPY = b"PK\x03\x04", b"PAR1\x15", b"\x93NUMPY"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "this is an old .xls workbook, or has a password. Save it as plain .xlsx.",
    b"\x1f\x8b": "the file is compressed. Unpack it first.",
    b"%PDF-": "this is a PDF. Save the table as CSV, .xlsx or .parquet.",
    _NPY: "a .npy array has no column names. Save the table as CSV, .xlsx or .parquet.",
}


def load_grid(source: Source, options: ReadOptions, recognise: Callable[[Head], bool]) -> Grid:
    """Read the cells of a file. In a workbook, `recognise` picks the sheet by its first rows."""
    options = options.of(source)
    for signature, message in _UNSUPPORTED.items():
        if source.starts_with(signature):
            raise source.error(message)
    if source.starts_with(_ZIP):
        from hpvar._io.excel import read_excel

        grid = read_excel(source, options.sheet, recognise)
    elif source.starts_with(_PARQUET):
        from hpvar._io.parquet import read_parquet

        grid = read_parquet(source)
    else:
        grid = read_text(source, options.encoding)
    if not grid.head:
        raise grid.source.error("the file is empty. Check that it was saved in full.")
    return grid


def is_array(source: Source) -> bool:
    """Tell whether a file is in NumPy's .npy format."""
    return source.starts_with(_NPY)


def load_array(source: Source) -> NDArray[np.floating]:
    """Read a .npy file of finite real numbers."""
    if source.suffixes:
        raise source.error("an array has no options for reading. Give its path alone.")
    source.require_room(limits.FILE, copies=1)
    with source.parsing("a .npy array of numbers"), warnings.catch_warnings(action="ignore"):
        # Mapping checks the declared shape against the file's size, and never unpickles.
        mapped = np.load(source.path, mmap_mode="r", allow_pickle=False)
    if mapped.dtype.kind not in "fiu" or mapped.ndim not in (1, 2) or not mapped.size:
        raise source.error(
            f"the array has type {str(mapped.dtype)!r} and shape {mapped.shape}. "
            "Save a vector or a matrix of real numbers."
        )
    # Single precision is kept, as it tells `DeltaGamma` how much rounding to expect.
    precision = np.float32 if mapped.dtype == np.float32 else np.float64
    source.require_memory(mapped.size * np.dtype(precision).itemsize * 2)
    with np.errstate(over="ignore", invalid="ignore"):  # what does not convert is refused below
        array: NDArray[np.floating] = np.array(mapped, dtype=precision)
    largest = np.float64(limits.LARGEST_NUMBER)
    if not (usable := (array >= -largest) & (array <= largest)).all():
        index = [int(at) for at in np.unravel_index(usable.argmin(), array.shape)]
        raise source.error(
            f"element {index} is {array[tuple(index)]}. Give a finite number within ±{largest:g}."
        )
    return array
