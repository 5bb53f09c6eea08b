"""Opening a file, and saying where in it a fault lies."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from hpvar._errors import InputError

File: TypeAlias = str | os.PathLike[str]

_LONGEST_QUOTE = 80


def quote(text: object) -> str:
    """Quote a user's text for a message, shortened, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


@dataclass(frozen=True)
class Source:
    """A file, or one sheet of a workbook."""

    path: Path
    sheet: str | None = None

    @classmethod
    def of(cls, file: object) -> "Source":
        """Check that an argument is a path."""
        name = os.fspath(file) if isinstance(file, os.PathLike) else file
        if not isinstance(name, str) or not name:
            found = repr(name) if isinstance(name, str) else type(file).__name__
            raise InputError(f"Expected the path of a file, such as 'data.csv', not {found}.")
        return cls(Path(os.path.expanduser(name)))  # noqa: PTH111 (pathlib raises on "~$a.xlsx")

    def __str__(self) -> str:
        return repr(str(self.path)) + (f", sheet {quote(self.sheet)}" if self.sheet else "")

    def error(
        self, message: str, row: int | None = None, column: str | int | None = None
    ) -> InputError:
        """Make the error for a fault. A column is given by name, or by its number from 1."""
        place = str(self)
        if row is not None:
            place += f", row {row}"
        if column is not None:
            place += f", column {quote(column) if isinstance(column, str) else column}"
        return InputError(f"{place}: {message}")

    def read(self, size: int = -1) -> bytes:
        """Return the file's content, or its first `size` bytes."""
        try:
            mode = self.path.stat().st_mode
            if stat.S_ISREG(mode):  # a pipe or a device might never end
                with self.path.open("rb") as stream:
                    return stream.read(size)
        except FileNotFoundError:
            raise self.error("there is no such file. Check the path.") from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise self.error(
                f"the file cannot be opened ({reason}). Check the path and its permissions."
            ) from None
        if stat.S_ISDIR(mode):
            raise self.error("this is a folder. Name a file in it.")
        raise self.error("this is a pipe or a device. Save the data to a file, and name that.")

    def damaged(self, kind: str, error: Exception) -> InputError:
        """Make the error for a file that the library for its format refuses."""
        return self.error(
            f"the file is damaged, cut short or not {kind} ({quote(error)}). Save or copy it again."
        )
