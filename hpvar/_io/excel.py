"""Excel workbooks."""

import datetime
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell

from hpvar._base.errors import listing
from hpvar._io import limits, options
from hpvar._io.grid import HEAD_ROWS, Grid, Head, footprint, from_records, trimmed
from hpvar._io.source import Source, quote

_Sheet: TypeAlias = Any  # openpyxl's stubs do not describe read-only sheets and their cells

_ZERO_PADDED = re.compile("00+")
_GROWTH = 4  # from XML to Python's objects


def read_excel(source: Source, sheet: str | None, recognise: Callable[[Head], bool]) -> Grid:
    """Read the sheet named, or else the only visible one whose first rows are recognised."""
    data = source.read(limits.FILE, copies=1)
    with source.parsing("an .xlsx workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        source.require_within(limits.UNPACKED_WORKBOOK, unpacked)
        source.require_memory(_GROWTH * unpacked)
        sheets = _open(data, data_only=True)
        name = (
            _find_sheet(source, sheets, recognise)
            if sheet is None
            else _named_sheet(source, sheets, sheet)
        )
        return _read_sheet(replace(source, sheet=name), sheets[name], data)


def _open(data: bytes, *, data_only: bool) -> dict[str, _Sheet]:
    workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    sheets: dict[str, _Sheet] = {sheet.title: sheet for sheet in workbook.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some writers understate them, which would drop rows
    return sheets


def _named_sheet(source: Source, sheets: dict[str, _Sheet], wanted: str) -> str:
    for name in sheets:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise source.error(
        f"there is no sheet {quote(wanted)}. Set {options.SHEET} to one of {listing(sheets, 10)}."
    )


def _find_sheet(
    source: Source, sheets: dict[str, _Sheet], recognise: Callable[[Head], bool]
) -> str:
    heads = {
        name: _head(replace(source, sheet=name), sheet)
        for name, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    used = [name for name, head in heads.items() if head]
    names = [name for name in used if recognise(heads[name])] or used or list(sheets)[:1]
    if len(names) > 1:
        raise source.error(
            f"the table could be on any of the sheets {listing(names, 10)}. "
            f"Choose one with {options.SHEET}."
        )
    return names[0]


def _head(source: Source, sheet: _Sheet) -> Head:
    rows = (trimmed(texts) for _, _, texts in _rows(source, sheet))
    return list(itertools.islice(filter(None, rows), HEAD_ROWS))


def _rows(source: Source, sheet: _Sheet) -> Iterator[tuple[int, tuple[Any, ...], list[str]]]:
    """Yield the number of each row, its cells and their text.

    A small file can stand for a vast sheet, since it omits gaps and holds a repeated text once.
    """
    count = characters = checked = 0
    for row, cells in enumerate(sheet.iter_rows(), start=1):
        source.require_within(limits.SHEET_ROWS, row)
        if not cells:
            continue
        texts = list(map(_text, cells))
        count, characters = count + len(cells), characters + sum(map(len, texts))
        source.require_within(limits.CELL, max(map(len, texts)), row)
        source.require_within(limits.SHEET_CELLS, count, row)
        source.require_within(limits.UNPACKED_WORKBOOK, characters, row)
        if (size := footprint(row, 3 * count, characters)) > checked:  # a cell has a number too
            source.require_memory(checked := size + size // 4)  # ahead, so as to ask seldom
        yield row, cells, texts


def _read_sheet(source: Source, sheet: _Sheet, data: bytes) -> Grid:
    records, stored, valueless = [], [], set[str]()
    for row, cells, texts in _rows(source, sheet):
        records.append((row, texts))
        stored += [cell.value if type(cell.value) in (int, float) else math.nan for cell in cells]
        valueless.update(_valueless(cells))
    if valueless:
        _refuse_formulas(source, _open(data, data_only=False)[sheet.title], valueless)
    return from_records(source, records, stored=np.array(stored, dtype=np.float64))


def _valueless(cells: tuple[Any, ...]) -> Iterator[str]:
    """Name the cells that are in the file but hold nothing, not even the text ``""``."""
    for cell in cells:
        if isinstance(cell, ReadOnlyCell) and cell.value is None and cell.data_type != "str":
            yield cell.coordinate


def _refuse_formulas(source: Source, sheet: _Sheet, valueless: set[str]) -> None:
    for cell in itertools.chain.from_iterable(sheet.iter_rows()):
        if cell.data_type == "f" and cell.coordinate in valueless:
            raise source.error(
                "the cell holds a formula that has never been calculated. "
                "Open the workbook in a spreadsheet program and save it, or write values.",
                cell.row,
                cell.column_letter,
            )


def _text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case datetime.datetime() if value.time() == datetime.time():
            return value.date().isoformat()
        case int() if _ZERO_PADDED.fullmatch(cell.number_format):  # a ticker such as 0005
            return str(value).zfill(len(cell.number_format))
    return str(value)
