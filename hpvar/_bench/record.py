"""What a benchmark measured. These classes are also the layout of ``results.json``."""

import statistics
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import msgspec

FORMAT, SCHEMA = "hpvar-bench", 1

Status = Literal["ok", "void", "failed", "not run", "not measured"]
Value = str | bool | Annotated[int, msgspec.Meta(ge=0, le=2**62)] | list[str] | None
Count = Annotated[int, msgspec.Meta(ge=1, le=2**62)]
Positive = Annotated[float, msgspec.Meta(ge=1e-30, le=1e30)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=1e300)]
Number = Annotated[float, msgspec.Meta(ge=-1e300, le=1e300)]


@dataclass(frozen=True)
class Measurement:
    """One runner on one stage. Unless its status is "ok" it has no figures, and a `note` says why.

    Otherwise a `note` may hold further figures, such as a standard error. ``docs/bench.md``
    explains the fields. `operations` are those of one item.
    """

    stage: str
    runner: str
    baseline: bool
    axis_value: Count | None
    items: Count
    unit: str
    status: Status
    note: str = ""
    cold_seconds: Positive | None = None
    warm_seconds: list[Positive] = field(default_factory=list)
    peak_bytes: Count | None = None
    added_bytes: Annotated[int, msgspec.Meta(ge=0, le=2**62)] | None = None
    expected: Number | None = None
    error: Amount | None = None
    tolerance: Amount | None = None
    operations: Positive | None = None
    peak_operations_per_second: Positive | None = None
    host_share: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None

    def __post_init__(self) -> None:
        figures = (
            self.cold_seconds,
            self.warm_seconds or None,
            self.expected,
            self.error,
            self.tolerance,
        )
        if any((figure is None) == (self.status == "ok") for figure in figures):
            raise ValueError('a measurement has times and an error if and only if it is "ok"')
        if (self.error or 0) > (self.tolerance or 0):
            raise ValueError('a measurement is "ok", though its error is beyond its tolerance')

    @property
    def key(self) -> tuple[str, str, int | None]:
        """What tells it from the others of its workload."""
        return self.stage, self.runner, self.axis_value

    @property
    def median(self) -> float:
        """That of the warm times."""
        return statistics.median(self.warm_seconds)

    @property
    def throughput(self) -> float:
        """Items a second."""
        return self.items / self.median

    @property
    def share(self) -> float | None:
        """The share of the arithmetic peak."""
        peak = self.peak_operations_per_second
        return self.throughput * self.operations / peak if self.operations and peak else None


@dataclass(frozen=True)
class WorkloadRecord:
    """A workload or a study. `other_load` is the mean number of CPUs that other work kept busy."""

    name: str
    version: Count
    study: bool
    description: str
    other_load: Amount
    measurements: list[Measurement]

    def __post_init__(self) -> None:
        if len({each.key for each in self.measurements}) < len(self.measurements):
            raise ValueError("two stages, or two runners of a stage, have one name")


@dataclass(frozen=True)
class BenchRecord:
    """A whole run. `BenchResult` explains the fields, and adds the table and the files."""

    version: str
    started: str
    quick: bool
    complete: bool
    machine: dict[str, dict[str, Value]]
    peaks: dict[str, dict[str, Positive]]
    workloads: list[WorkloadRecord]

    def __post_init__(self) -> None:
        if len({each.name for each in self.workloads}) < len(self.workloads):
            raise ValueError("two workloads have one name")

    def to_dict(self) -> dict[str, Any]:
        """Return what ``results.json`` holds."""
        fields = msgspec.to_builtins(self)
        for measurement in (m for each in fields["workloads"] for m in each["measurements"]):
            if measurement.get("host_share") is None:  # which the schema does not require
                measurement.pop("host_share", None)
        return {"format": FORMAT, "schema": SCHEMA, **fields}
