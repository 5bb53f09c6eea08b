"""A benchmark's results as rows: of numbers for programs, and of text for people."""

from collections.abc import Iterator

from hpvar._bench.record import BenchRecord, Measurement, WorkloadRecord
from hpvar._report import summary

COLUMNS = (
    *("workload", "workload_version", "stage", "axis_value", "runner", "baseline", "items", "unit"),
    *("status", "note", "cold_seconds", "median_seconds", "least_seconds", "most_seconds"),
    *("repeats", "throughput", "peak_bytes", "added_bytes", "expected", "error", "tolerance"),
    *(
        "share_of_peak",
        "other_load",
        "quick",
        "started",
        "processor",
        "hpvar_version",
        "host_share",
    ),
)
HEADER = ["stage", "runner", "cold", "warm", "spread", "throughput", "against cpu", "memory"]
HEADER += ["error", "allowed", "of peak", "on host"]


def records(result: BenchRecord) -> Iterator[tuple[object, ...]]:
    """Yield the `COLUMNS` of each measurement."""
    run = result.quick, result.started, processor(result), result.version
    for workload in result.workloads:
        for m in workload.measurements:
            names = workload.name, workload.version, m.stage, m.axis_value, m.runner, m.baseline
            figures: tuple[object, ...] = (None,) * 12
            if warm := m.warm_seconds:
                figures = m.cold_seconds, m.median, min(warm), max(warm), len(warm), m.throughput
                figures += m.peak_bytes, m.added_bytes, m.expected, m.error, m.tolerance, m.share
            outcome = m.items, m.unit, m.status, m.note, *figures
            yield *names, *outcome, workload.other_load, *run, m.host_share


def processor(result: BenchRecord) -> str:
    """Return the name of the processor."""
    return str(result.machine.get("machine", {}).get("processor", "unknown"))


def disclosure(result: BenchRecord) -> dict[str, list[tuple[str, str]]]:
    """Return labelled lines for each section of the disclosure, and for the arithmetic peaks."""

    def line(key: str, value: object) -> tuple[str, str]:
        if key.endswith("_bytes") and isinstance(value, int):
            key, value = key.removesuffix("_bytes"), f"{value / 1e9:,.1f} GB"
        return key.replace("_", " "), "none" if value is None or value == [] else summary.text(
            value
        )

    peaks = [
        (f"{backend}, {precision}", f"{prefixed(rate)} operations/s")
        for backend, rates in result.peaks.items()
        for precision, rate in rates.items()
    ]
    return {"arithmetic peak": peaks} | {
        name.replace("_", " "): [line(*fact) for fact in facts.items()]
        for name, facts in result.machine.items()
    }


def prefixed(value: float) -> str:
    """Format a number to three digits, as in ``1.5 M``."""
    value = float(f"{value:.3g}")
    for size, prefix in ((1e12, " T"), (1e9, " G"), (1e6, " M"), (1e3, " k")):
        if value >= size:
            return f"{value / size:.3g}{prefix}"
    return f"{value:.3g}"


def seconds(time: float) -> str:
    """Format a time to three digits."""
    return (
        f"{1e3 * time:.3g} ms"
        if time < 0.9995
        else f"{time:,.3g} s"
        if time < 999
        else f"{time:,.0f} s"
    )


def ratio(speed: float) -> str:
    """Word one throughput over another."""
    times = max(speed, 1 / speed)
    return f"{times:,.{(times < 100) + (times < 3)}f}× {'faster' if speed >= 1 else 'slower'}"


def stage(m: Measurement) -> str:
    """Name a measurement's stage, with its size if it is in a study."""
    return m.stage if m.axis_value is None else f"{m.stage}, {m.axis_value:,}"


def rows(workload: WorkloadRecord) -> Iterator[list[str]]:
    """Yield the cells of each measurement, under `HEADER`."""
    ours = {stage(m): m for m in workload.measurements if m.runner == "cpu" and m.warm_seconds}
    for m in workload.measurements:
        cells = [stage(m), m.runner]
        if m.cold_seconds is None or m.error is None or m.tolerance is None:
            yield [*cells, "", m.status, *[""] * 8]
            continue
        cpu, warm = ours.get(stage(m), m), m.warm_seconds
        yield [
            *(*cells, seconds(m.cold_seconds), seconds(m.median)),
            f"{(max(warm) - min(warm)) / m.median:.0%} of {len(warm)}",
            f"{prefixed(m.throughput)} {m.unit}/s",
            ""
            if cpu is m
            else ratio(m.throughput / cpu.throughput) + " *" * (m.items != cpu.items),
            "not measured"
            if m.peak_bytes is None
            else f"{m.peak_bytes / 1e6:,.0f} MB (+{(m.added_bytes or 0) / 1e6:,.0f})",
            *(_miss(miss, abs(m.expected or 0)) for miss in (m.error, m.tolerance)),
            *("" if s is None else f"{s:.{int(s < 0.1)}%}" for s in (m.share, m.host_share)),
        ]


def _miss(miss: float, size: float) -> str:
    """Format a distance from the known answer, as a share of it unless that is about zero."""
    return f"{100 * miss / size:.2g}%" if miss < 0.99 * size else f"{miss:.2g}"


def notes(workload: WorkloadRecord) -> list[str]:
    """Return why each of the measurements that has no figures has none."""
    return list(
        dict.fromkeys(
            f"{m.runner}{f', {stage(m)}' * (m.status in ('void', 'failed'))}: {m.status}, {m.note}"
            for m in workload.measurements
            if m.status != "ok"
        )
    )


def further_figures(workload: WorkloadRecord) -> list[tuple[str, str]]:
    """Return what the runners found beside their times, each with its label."""
    noted = (m for m in workload.measurements if m.status == "ok" and m.note)
    return [(f"{stage(m)}, {m.runner}", m.note) for m in noted]
