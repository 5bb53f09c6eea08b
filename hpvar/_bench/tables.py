"""A benchmark's results as rows: of numbers for programs, and of text for people."""

from collections.abc import Iterator

from hpvar._bench.results import BenchResult, Measured, Measurement

COLUMNS = (
    *("workload", "version", "stage", "runner", "baseline", "size", "items", "unit", "status"),
    *("note", "cold_seconds", "median_seconds", "least_seconds", "most_seconds", "repeats"),
    *("throughput", "peak_bytes", "expected", "error", "tolerance", "share_of_peak", "other_load"),
)
HEADER = ["stage", "runner", "cold", "warm", "spread", "throughput", "against cpu", "memory"]
HEADER += ["error", "of peak"]


def records(result: BenchResult) -> Iterator[tuple[object, ...]]:
    """Yield the `COLUMNS` of each measurement."""
    for workload in result.workloads:
        for m in workload.measurements:
            names = workload.name, workload.version, m.stage, m.runner, m.baseline, m.size
            figures: tuple[object, ...] = (None,) * 11
            if m.warm:
                figures = m.cold, m.median, min(m.warm), max(m.warm), len(m.warm), m.throughput
                figures += m.peak_bytes, m.expected, m.error, m.tolerance, m.share
            yield *names, m.items, m.unit, m.status, m.note, *figures, workload.other_load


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
    return m.stage if m.size is None else f"{m.stage}, {m.size:,}"


def rows(workload: Measured) -> Iterator[list[str]]:
    """Yield the cells of each measurement, under `HEADER`."""
    ours = {stage(m): m for m in workload.measurements if m.runner == "cpu" and m.warm}
    for m in workload.measurements:
        cells = [stage(m), m.runner]
        if m.cold is None or m.error is None:
            yield [*cells, "", m.status, *[""] * 6]
            continue
        cpu = ours.get(stage(m), m)
        yield [
            *(*cells, seconds(m.cold), seconds(m.median)),
            f"{(max(m.warm) - min(m.warm)) / m.median:.0%} of {len(m.warm)}",
            f"{prefixed(m.throughput)} {m.unit}/s",
            ""
            if cpu is m
            else ratio(m.throughput / cpu.throughput) + " *" * (m.items != cpu.items),
            "not measured" if m.peak_bytes is None else f"{m.peak_bytes / 1e6:,.0f} MB",
            f"{100 * m.error / abs(m.expected):.2g}%" if m.expected else f"{m.error:.2g}",
            "" if m.share is None else f"{m.share:.{int(m.share < 0.1)}%}",
        ]


def notes(workload: Measured) -> list[str]:
    """Return why each of the measurements that has no figures has none."""
    return list(
        dict.fromkeys(
            f"{m.runner}{f', {stage(m)}' * (m.status in ('void', 'failed'))}: {m.status}, {m.note}"
            for m in workload.measurements
            if m.status != "ok"
        )
    )


def peaks(result: BenchResult) -> list[tuple[str, str]]:
    """Return a labelled line on each arithmetic peak."""
    return [
        (f"{backend}, {precision}", f"{prefixed(rate)} operations/s")
        for backend, rates in result.peaks.items()
        for precision, rate in rates.items()
    ]
