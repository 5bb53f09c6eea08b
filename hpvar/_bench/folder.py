"""The files of a benchmark's results."""

import csv
import io
import json
import re

from hpvar._bench import tables
from hpvar._bench.results import BenchResult
from hpvar._errors import InputError
from hpvar._io.source import File, Source
from hpvar._report.destination import Destination
from hpvar._report.summary import printable

# Where a spreadsheet could start a cell, if it splits at commas or at semicolons.
_FORMULA = re.compile(r'(^|[,;])(?=[\s"]*[-+=@＝＋－＠])')


class Folder:
    """A folder that is made and checked at once."""

    def __init__(self, name: File) -> None:
        self._path = Source.of(name).path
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

    def write(self, result: BenchResult, *, report: bool) -> None:
        """Replace the files. A report that is not made again is removed, as it would be stale."""
        self._json.write(json.dumps(result.to_dict(), indent=1, allow_nan=False) + "\n")
        (self._path / "report.html").unlink(missing_ok=True)
        self._csv.write(_as_csv(result))
        if report:
            from hpvar._report.bench import render

            self._report.write(render(result))


def _as_csv(result: BenchResult) -> str:
    text = io.StringIO("\ufeff")  # without the mark, Excel would not read it as UTF-8
    text.seek(1)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(tables.COLUMNS)
    for record in tables.records(result):
        writer.writerow(
            _FORMULA.sub(r"\1'", printable(c)) if isinstance(c, str) else c for c in record
        )
    return text.getvalue()
