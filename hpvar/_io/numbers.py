"""Numbers as people write them, parsed a column at a time."""

import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpvar._base.formatting import MISSING as MISSING
from hpvar._base.typing import FloatArray
from hpvar._io import limits, options
from hpvar._io.column import Column, Mask

# What a column may lack: nothing; the cells left empty; or those marked as missing too.
Gaps: TypeAlias = Literal["none", "blank", "marked"]

_MARK_NAMES = {".": "point", ",": "comma"}


def _grammar(mark: str) -> str:
    """Write the pattern of a number with this decimal mark, for both Python and Arrow."""
    groupers = ("," if mark == "." else r"\.", "[ \xa0\u2009\u202f]", "['’]")
    grouped = "|".join(
        # In threes, or as in India: 12,34,567.
        f"[1-9][0-9]{{0,2}}(?:{g}[0-9]{{3}})+|[1-9][0-9]?(?:{g}[0-9]{{2}})+{g}[0-9]{{3}}"
        for g in groupers
    )
    plain = f"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    digits = f"(?:{plain}|(?:{grouped})(?:[{mark}][0-9]*)?)"
    before, after, sign = "(?:[$€£¥][ \xa0]?)?", "(?:[ \xa0\u202f]?[$€£¥%])?", "[-+−]?"
    return rf"(?:{sign}{before}|{before}{sign}){digits}{after}|{before}\({before}{digits}{after}\)"


_GRAMMARS = {mark: _grammar(mark) for mark in _MARK_NAMES}
NUMBER = "|".join(_GRAMMARS.values())
_NUMBER = re.compile(NUMBER)


def is_number(text: str) -> bool:
    """Tell whether a cell could be a number, with either decimal mark."""
    return _NUMBER.fullmatch(text) is not None


def has_numbers(column: Column) -> bool:
    """Tell whether any cell of a column could be a number."""
    return any(is_number(cell.as_py()) for cell in column.text.filter(~column.blank))


def find_decimal_mark(
    columns: Iterable[Column], witnesses: Iterable[Column], separator: str | None
) -> str:
    """Find the decimal mark of `columns`, from numbers that can be read in only one way.

    If they have none, such a number among the `witnesses` settles it. Failing that, 1.234 has a
    decimal point where commas or blanks separate the fields, and is ambiguous elsewhere.
    """
    doubtful = None
    for column in filter(len, map(_marked, columns)):
        if mark := evident_mark(column):
            return mark
        in_doubt = column.matches(NUMBER) & (column.contains(",") | (separator not in (",", " ")))
        if doubtful is None and in_doubt.any():
            doubtful = column.select(in_doubt)
    if doubtful is None:
        return "."
    for column in filter(len, map(_marked, witnesses)):
        if mark := evident_mark(column):
            return mark
    raise doubtful.error(
        0,
        f"{doubtful.quoted(0)} is ambiguous: the mark could set off decimals or thousands. "
        f"Give the decimal mark with {options.DECIMAL}.",
    )


def parse_numbers(
    column: Column, mark: str, *, gaps: Gaps = "none", percent: bool = False
) -> FloatArray:
    """Parse a column, with NaN for the gaps it may have. `percent` lets 25% stand for 0.25."""
    if column.stored is None:
        values = _parse_text(column, mark, percent)
    else:
        values = column.stored.copy()
        if (written := np.isnan(values)).any():
            values[written] = _parse_text(column.select(written), mark, percent)
    column.refuse(
        np.abs(values) > limits.LARGEST_NUMBER,
        f"is not a finite number within ±{limits.LARGEST_NUMBER:g}. Correct it.",
    )
    if gaps != "marked" and (missing := np.isnan(values)).any():
        if gaps == "blank":
            column.refuse(missing & ~column.blank, "is not a number. Give one, or clear the cell.")
        else:
            column.refuse(missing, "stands where a number is needed. Give one, or remove the row.")
    return values


def _marked(column: Column) -> Column:
    """Keep the cells that the file holds as text, and that have a point or a comma."""
    if column.stored is not None:
        column = column.select(np.isnan(column.stored))
    return column.select(column.contains(".") | column.contains(",")) if len(column) else column


def evident_mark(column: Column) -> str | None:
    """Return the mark with which more of the cells are numbers, if the marks differ on any."""
    point, comma = column.matches(_GRAMMARS["."]), column.matches(_GRAMMARS[","])
    if (point == comma).all():
        return None
    return "." if point.sum() >= comma.sum() else ","


def _parse_text(column: Column, mark: str, percent: bool) -> FloatArray:
    text = column.text
    if mark == "." or not column.contains(".").any():
        plain = text if mark == "." else pc.replace_substring(text, ",", ".")
        try:
            return _cast(plain, column.blank)
        except pa.ArrowInvalid:
            pass  # Some cell is more than a bare number, so check each against the grammar.

    missing, hundredths = column.matches(MISSING), column.contains("%")
    faulty = ~(missing | column.matches(_GRAMMARS[mark]))
    if faulty.any() and column.matches(NUMBER)[faulty.argmax()]:
        column.refuse(
            faulty,
            f"is not a number with a decimal {_MARK_NAMES[mark]}. "
            f"Use one mark throughout the file, and see {options.DECIMAL}.",
        )
    column.refuse(faulty, "is not a number. Correct it, or remove the row.")
    symbols = sorted(
        (marked for s in "$€£¥" if (marked := column.contains(s)).any()), key=np.argmax
    )
    if len(symbols) > 1:
        column.refuse(symbols[1], "is in another currency than the rows above. Convert it.")
    if not percent:
        column.refuse(hundredths, "is a percentage. Give the amount itself.")
    text = pc.replace_substring_regex(text, "[(−]", "-")
    text = pc.replace_substring_regex(text, f"[^-0-9eE{mark}]", "")
    values = _cast(pc.replace_substring(text, ",", "."), missing)
    values[hundredths] /= 100
    return values


def _cast(text: pa.Array, missing: Mask) -> FloatArray:
    if missing.any():
        text = pc.if_else(missing, None, text)
    return np.array(text.cast(pa.float64()).to_numpy(zero_copy_only=False), dtype=np.float64)
