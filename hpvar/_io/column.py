"""A column of cells that knows where each of them is in its file."""

import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray, IntArray
from hpvar._io.source import Source, quote

Mask = NDArray[np.bool_]

# What surrounds a cell's text without being seen.
PADDING = " \t\r\n\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


def composed(text: str) -> str:
    """Join accents to their letters, so that names that look the same are the same."""
    return unicodedata.normalize("NFC", text)


def as_mask(flags: pa.Array) -> Mask:
    """Convert an Arrow array of booleans."""
    return np.asarray(flags.to_numpy(zero_copy_only=False), dtype=np.bool_)


@dataclass(frozen=True)
class Column:
    """The cells under one heading.

    Attributes
    ----------
    source : Source
    name : str or int
        The heading, or the column's number from 1 where it has none.
    rows : ndarray of int
        The row number that the user sees for each cell.
    cells : pyarrow.Array
        Of any type that casts to text.
    stored : ndarray of float or None
        The values of the cells that the file holds as numbers rather than text; NaN for the rest.
    """

    source: Source
    name: str | int
    rows: IntArray
    cells: pa.Array
    stored: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def text(self) -> pa.Array:
        """Each cell as trimmed text. An empty cell is ``""``."""
        try:
            text = self.cells.cast(pa.large_string())
        except pa.ArrowException:
            raise self.source.error(
                f"values of type {quote(self.cells.type)} cannot be read. "
                "Save them as text, numbers or dates.",
                column=self.name,
            ) from None
        return pc.utf8_trim(text.fill_null(""), PADDING)

    @property
    def blank(self) -> Mask:
        """Which cells are empty."""
        return as_mask(pc.equal(self.text, ""))

    def matches(self, pattern: str) -> Mask:
        """Tell which cells match a regular expression in full, in any letter case."""
        return as_mask(pc.match_substring_regex(self.text, f"^(?:{pattern})$", ignore_case=True))

    def contains(self, part: str) -> Mask:
        """Tell which cells have `part` in them."""
        return as_mask(pc.match_substring(self.text, part))

    def select(self, keep: Mask) -> "Column":
        """Keep some of the cells."""
        stored = None if self.stored is None else self.stored[keep]
        return replace(self, rows=self.rows[keep], cells=self.cells.filter(keep), stored=stored)

    def distinct(self) -> tuple["Column", IntArray]:
        """Return the first cell with each text, and for every cell the index of its like."""
        inverse = self.text.dictionary_encode().indices.to_numpy().astype(np.int64)
        # The codes are given out in order of first appearance.
        return self.select(np.diff(np.maximum.accumulate(inverse), prepend=-1) > 0), inverse

    def strings(self) -> list[str]:
        """Return the text of each cell."""
        return list(map(composed, self.text.to_pylist()))

    def labels(self) -> list[str]:
        """Return the text of each cell, refusing empty ones."""
        self.refuse(self.blank, "is not a name. Fill it in, or remove the row.")
        return self.strings()

    def quoted(self, index: int) -> str:
        """Quote one cell for a message."""
        text = self.text[index].as_py()
        return quote(text) if text else "an empty cell"

    def error(self, index: int, message: str) -> InputError:
        """Make the error for a fault in one cell."""
        return self.source.error(message, int(self.rows[index]), self.name)

    def refuse(self, faulty: Mask, predicate: str) -> None:
        """Raise for the first faulty cell, if any. The message is its text, then `predicate`."""
        if faulty.any():
            index = int(faulty.argmax())
            raise self.error(index, f"{self.quoted(index)} {predicate}")
