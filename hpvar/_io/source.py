"""Opening a file, and saying where in it a fault lies."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from hpvar._base import checks, resources
from hpvar._base.errors import InputError
from hpvar._io.limits import Limit

SUFFIX = "::"
_LONGEST_QUOTE = 80
_USE_LESS = "leave out the rows and columns that are not needed"


def quote(text: object) -> str:
    """Quote a user's text for a message, shortened, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


@dataclass(frozen=True)
class Source:
    """A file, or one sheet of a workbook. Its `suffixes` are its own options for reading."""

    path: Path
    sheet: str | None = None
    suffixes: tuple[str, ...] = ()

    @classmethod
    def of(cls, file: object) -> "Source":
        """Check that an argument is a path. Text that is none may be one with suffixes."""
        path = checks.path(file)
        if isinstance(file, str) and not os.path.exists(path):  # noqa: PTH110 (it never raises)
            parts = file.split(SUFFIX)
            for count in range(len(parts) - 1, 0, -1):
                name = SUFFIX.join(parts[:count])
                if name and (found := cls(checks.path(name), None, tuple(parts[count:]))).is_file:
                    return found
        return cls(path)

    @property
    def is_file(self) -> bool:
        """Whether the path leads to a file."""
        return os.path.isfile(self.path)  # noqa: PTH113 (it never raises)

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

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this file in any `InputError` that the block raises."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None

    def require_within(self, limit: Limit, count: int, row: int | None = None) -> None:
        """Refuse a file that has more of something than the limit."""
        if count > limit.most:
            raise self.error(
                f"there are more than {limit.most:,} {limit.unit}, which is the limit. "
                + limit.remedy,
                row,
            )

    def require_memory(self, size: int, job: str = "reading the file") -> None:
        """Refuse a file for which `size` more bytes are about to be allocated, and cannot be."""
        resources.require_memory(size, f"{self}: {job}", _USE_LESS)

    def require_room(self, limit: Limit, copies: int) -> None:
        """Refuse a file whose size is over the limit, or leaves no room for so many copies."""
        with self.open() as stream:
            size = os.fstat(stream.fileno()).st_size
        self.require_within(limit, size)
        self.require_memory(copies * size)

    def read(self, limit: Limit, copies: int) -> bytes:
        """Return the file's content, which will take `copies` times its size to parse."""
        self.require_room(limit, copies)
        with self.open() as stream:
            return stream.read()

    def starts_with(self, signature: bytes) -> bool:
        """Tell whether these are the file's first bytes."""
        with self.open() as stream:
            return stream.read(len(signature)) == signature

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Blame the file for whatever the library for its format raises.

        None of them keeps to its own exceptions: they pass on those of zlib, the tokenizer, the
        codecs and more.
        """
        try:
            yield
        except InputError:
            raise
        except MemoryError:
            raise self.error(f"the file does not fit in memory: {_USE_LESS}.") from None
        except Exception as error:
            raise self.error(
                f"the file is damaged, cut short or not {kind} ({quote(error)}). "
                "Save or copy it again."
            ) from error

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open the file to read its bytes, or say why that cannot be done."""
        try:
            mode = self.path.stat().st_mode
            if stat.S_ISREG(mode):  # a pipe or a device might never end
                with self.path.open("rb") as stream:
                    yield stream
                return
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
