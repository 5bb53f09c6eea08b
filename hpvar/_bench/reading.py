"""Reads the results of a benchmark."""

import msgspec

from hpvar._base.typing import File
from hpvar._bench.results import FORMAT, SCHEMA, BenchResult
from hpvar._io.saved import read_document
from hpvar._io.source import Source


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
