"""Sets the results of machines or versions side by side."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from hpvar._base.errors import InputError
from hpvar._bench import tables
from hpvar._bench.record import BenchRecord, Measurement

_LEAST_NOISE = 0.05
NOTE = (
    "Times are warm medians, and ratios are to A. ≈ marks a difference within the noise: the "
    f"ranges of the repeats overlap, or the medians are within {_LEAST_NOISE:.0%}. A workload "
    "that only one run has is left out."
)


def letter(place: int) -> str:
    """Return the name of a column."""
    return (letter(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


class Line(NamedTuple):
    """One runner on one stage, as far as each result has it."""

    workload: str
    stage: str
    runner: str
    found: list[Measurement | None]

    def against_first(self, other: Measurement | None) -> tuple[float, bool] | None:
        """Return a speed over the first result's, and whether that is within the noise."""
        first = self.found[0]
        if not (first and other and first.warm_seconds and other.warm_seconds):
            return None
        speed = other.throughput / first.throughput
        (a, b), (c, d) = ((min(m.warm_seconds), max(m.warm_seconds)) for m in (first, other))
        return speed, (a <= d and c <= b) or max(speed, 1 / speed) <= 1 + _LEAST_NOISE

    def cells(self) -> list[str]:
        """Return the stage, the runner, and a cell for each result."""
        cells = [self.stage, self.runner]
        for place, m in enumerate(self.found):
            cells.append(
                "absent" if m is None else tables.seconds(m.median) if m.warm_seconds else m.status
            )
            if place and (compared := self.against_first(m)):
                cells[-1] += f" ({'≈ ' * compared[1]}{tables.ratio(compared[0])})"
        return cells

    def to_dict(self) -> dict[str, Any]:
        """Return the same for programs."""
        compared = [self.against_first(m) or (None, None) for m in self.found]
        return {
            **dict(zip(self._fields[:3], self[:3], strict=True)),
            "status": [m and m.status for m in self.found],
            "median_seconds": [m.median if m and m.warm_seconds else None for m in self.found],
            "error": [m and m.error for m in self.found],
            "speed": [speed for speed, _ in compared],
            "within_noise": [is_noise for _, is_noise in compared],
        }


def lines(results: Sequence[BenchRecord], names: Sequence[str]) -> list[Line]:
    """Match up the measurements, or refuse results that are not of the same work."""
    versions: dict[str, tuple[int, str]] = {}
    found: dict[tuple[str, str, str], list[Measurement | None]] = {}
    for place, (result, name) in enumerate(zip(results, names, strict=True)):
        if result.quick != results[0].quick:
            raise InputError(
                f"Only one of {names[0]!r} and {name!r} was run with --quick, so their sizes "
                "differ: run both in the same way."
            )
        for workload in result.workloads:
            version, first = versions.setdefault(workload.name, (workload.version, name))
            if version != workload.version:
                raise InputError(
                    f"The workload {workload.name!r} is version {version} in {first!r} and version "
                    f"{workload.version} in {name!r}, so the work differs: run both with one "
                    "hpvar, or compare only the others (--workload)."
                )
            for m in workload.measurements:
                key = workload.name, tables.stage(m), m.runner
                found.setdefault(key, [None] * len(results))[place] = m
    for (name, stage, _), row in found.items():
        if len({m.items for m in row if m}) > 1:
            raise InputError(
                f"The stage {stage!r} of {name!r} has different sizes under one version: raise the "
                "version, or compare only the other workloads (--workload)."
            )
    order = [
        name for name in versions if sum(name in [w.name for w in r.workloads] for r in results) > 1
    ]
    if not order:
        raise InputError(
            "These results have no workload in common, so there is nothing to compare."
        )
    shared = (Line(*key, row) for key, row in found.items() if key[0] in order)
    return sorted(shared, key=lambda line: order.index(line.workload))


def by_workload(found: Sequence[Line]) -> dict[str, list[list[str]]]:
    """Return a table for each workload, with its header."""
    header = ["stage", "runner", *map(letter, range(len(found[0].found)))]
    grouped: dict[str, list[list[str]]] = {}
    for line in found:
        grouped.setdefault(line.workload, [header]).append(line.cells())
    return grouped


def machines(results: Sequence[BenchRecord]) -> list[list[str]]:
    """Return a table of the processors, and of whatever else differs between the runs."""
    facts = [
        {f"{name}: {k}": text for name, own in tables.disclosure(r).items() for k, text in own}
        | {"started": r.started, "complete": "yes" if r.complete else "no"}
        | {"other load, at most": f"{max([0, *(w.other_load for w in r.workloads)]):.2f} CPUs"}
        for r in results
    ]
    rows = [
        [k, *(own.get(k, "") for own in facts)] for k in {k: None for own in facts for k in own}
    ]
    kept = [row for row in rows if len(set(row[1:])) > 1 or row[0] == "machine: processor"]
    return [["", *map(letter, range(len(results)))], *kept]
