"""The file that a report or a fit is written to."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpvar._base.errors import InputError


class Destination:
    """A path that is checked at once, and later written whole or not at all.

    Parameters
    ----------
    name : str
        A symbolic link is followed, not replaced.
    inputs : iterable of Path
        Files that must not be overwritten.
    kind : str
        A typical name, for messages.

    Attributes
    ----------
    path : Path
        Absolute, with links resolved.
    """

    def __init__(self, name: str, inputs: Iterable[Path] = (), kind: str = "report.html") -> None:
        self._name, self._kind = name, kind
        path = Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib raises on "~a.html")
        with self._explained():
            if name.endswith(("/", os.sep)) or (path.exists() and not path.is_file()):
                raise self._error(f"it is not a file. Name one, such as {kind}")
            if any(_same_file(path, other) for other in inputs):
                raise self._error("it is one of the input files. Choose another name")
            if path.exists() and not os.access(path, os.W_OK):
                raise self._error("the file is read-only. Choose another name")
            self.path = Path(os.path.realpath(path))
            if not self.path.parent.is_dir():
                raise self._error("its folder does not exist. Create it, or correct the path")
            with self._temporary() as trial:
                trial.touch(exist_ok=False)

    def write(self, text: str) -> None:
        """Replace the file with `text`. After a failure the file is as it was."""
        with self._explained(), self._temporary() as temporary:
            with temporary.open("x", encoding="utf-8") as stream:
                with suppress(OSError):  # a new report, or a file system without modes
                    shutil.copymode(self.path, temporary)
                stream.write(text)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(self.path)

    @contextmanager
    def _temporary(self) -> Iterator[Path]:
        path = self.path.with_name(f".hpvar-{secrets.token_hex(8)}.tmp")
        try:
            yield path
        finally:
            with suppress(OSError):
                path.unlink()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._error(f"{error.strerror or error}. Choose another place") from error

    def _error(self, problem: str) -> InputError:
        what = self._kind.partition(".")[0]
        return InputError(f"The {what} cannot be written to {self._name!r}: {problem}.")


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False
