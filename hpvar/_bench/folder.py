"""The files of a benchmark's results."""

import csv
import io
import json
import re
import shutil
from itertools import count

from hpvar._base.destination import Destination
from hpvar._base.errors import InputError
from hpvar._base.typing import File
from hpvar._bench import tables
from hpvar._bench.record import BenchRecord
from hpvar._io.source import Source
from hpvar._report.summary import printable

# Where a spreadsheet could start a cell, if it splits at commas or at semicolons.
_FORMULA = re.compile(r'(^|[,;])(?=[\s"]*[-+=@＝＋－＠])')


class Folder:
    """A folder that is made and checked at once."""

    def __init__(self, name: File) -> None:
        self._path, self._is_ours = Source.of(name).path, False
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            reason = "it is a file" if self._path.is_file() else getattr(error, "strerror", error)
            raise InputError(
                f"The results cannot be written to {str(name)!r}: {reason}. Name another folder."
            ) from None
        self._json, self._csv, self._report = (
            Destination(str(self._path / file), kind=file)
            for file in ("results.json", "results.csv", "report.html")
        )

    def write(self, result: BenchRecord, *, report: bool) -> None:
        """Replace the files. A report that is not made again is removed, as it would be stale."""
        text = json.dumps(result.to_dict(), indent=1, allow_nan=False) + "\n"
        self._keep_others(text.encode())
        self._json.write(text)
        (self._path / "report.html").unlink(missing_ok=True)
        self._csv.write(_as_csv(result))
        if report:
            from hpvar._bench.report import render

            self._report.write(render(result))

    def _keep_others(self, ours: bytes) -> None:
        """Copy the JSON of any other run to the first free ``results.N.json``."""
        file = self._path / "results.json"
        unknown = not self._is_ours and file.is_file()
        if unknown and (file.stat().st_size != len(ours) or file.read_bytes() != ours):
            names = (file.with_suffix(f".{n}.json") for n in count(1))
            shutil.copy2(file, next(name for name in names if not name.exists()))
        self._is_ours = True


def _as_csv(result: BenchRecord) -> str:
    text = io.StringIO("\ufeff")  # without the mark, Excel would not read it as UTF-8
    text.seek(1)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(tables.COLUMNS)
    for record in tables.records(result):
        writer.writerow(
            _FORMULA.sub(r"\1'", printable(c)) if isinstance(c, str) else c for c in record
        )
    return text.getvalue()
