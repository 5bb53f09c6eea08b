"""The result of a benchmark, and reading one that was saved."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import msgspec

from hpvar._base.public import public
from hpvar._base.typing import File
from hpvar._bench import tables
from hpvar._bench.folder import Folder
from hpvar._bench.record import FORMAT, SCHEMA, BenchRecord
from hpvar._io.saved import read_document
from hpvar._io.source import Source

if TYPE_CHECKING:
    import pandas as pd


@public
@dataclass(frozen=True, repr=False)
class BenchResult(BenchRecord):
    """What `bench` measured, and on what.

    Attributes
    ----------
    table : DataFrame
        A row for each runner of each stage, with the columns that ``docs/bench.md`` lists.
    workloads : list
        The same as objects, with the fields of ``results.json`` as attributes.
    machine : dict of dict
        The disclosure: what ``hpvar info --json`` gives, and the settings of each backend.
    peaks : dict of str to dict of str to float
        The arithmetic operations a second, by backend and precision.
    started : str
        The date and time, in UTC.
    quick : bool
    complete : bool
        False if the run was interrupted.
    version : str
        That of hpvar.
    """

    def __repr__(self) -> str:
        return f"<BenchResult: {', '.join(each.name for each in self.workloads)}>"

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each runner of each stage."""
        import pandas as pd

        return pd.DataFrame(tables.records(self), columns=tables.COLUMNS)

    def save(self, folder: File) -> None:
        """Write ``results.json``, ``results.csv`` and ``report.html``, each whole or not at all."""
        Folder(folder).write(self, report=True)


def read_bench(file: File) -> BenchResult:
    """Read the ``results.json`` that `bench` wrote, with this or any earlier version of hpvar.

    `file` may also be its folder.
    """
    source = Source.of(file)
    if (inside := source.path / "results.json").is_file():
        source = Source(inside)
    unknown = "the results of a benchmark. Write some with hpvar bench --out"
    try:
        return msgspec.convert(read_document(source, FORMAT, SCHEMA, unknown), BenchResult)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise source.error(f"{error}. Copy the file again, or rerun the benchmark.") from None
