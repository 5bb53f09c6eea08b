"""The reports of a benchmark, and of a comparison of several."""

from collections.abc import Sequence

from hpvar._bench import comparison, study_charts, tables
from hpvar._bench.record import BenchRecord, WorkloadRecord
from hpvar._report import page
from hpvar._report.page import Section

_READING = {
    "cold": "the stage's first run, with whatever it is the first to load, compile or touch",
    "warm": "the median of the later runs, in which the runners of a stage took turns",
    "spread": "the range of those runs over their median, and their number",
    "against cpu": "the ratio of throughputs; * marks one that is scaled from fewer items",
    "memory": "the process's peak on the host in the cold run, and what the stage added",
    "error": "from the known answer, as a root mean square",
    "allowed": "the most that any run may miss by; more voids its time",
    "of peak": "the formulas' arithmetic, without random numbers, over the measured peak",
    "on host": "the share of the CPU's run that a GPU would leave on the host",
}
_SECTIONS = {"cpu": "CPU", "cuda": "GPU", "lapack": "LAPACK", "hpvar": "hpvar"}


def render(result: BenchRecord) -> str:
    """Return the report as HTML."""
    machine = tables.processor(result)
    size = "quick sizes" if result.quick else "the papers' sizes"
    sections = [
        *_warnings(result),
        page.facts("Reading the tables", [*_READING.items()]),
    ]
    for workload in result.workloads:
        sections.append(_of_workload(workload))
        if figures := tables.further_figures(workload):
            sections.append(page.facts(f"{workload.name}: further figures", figures))
    for name, lines in tables.disclosure(result).items():
        title = _SECTIONS.get(name, name.capitalize().replace("Run ", "This run: "))
        sections.append(page.facts(title, lines, narrow=True))
    return page.render(
        "Benchmark", " · ".join([machine, size, result.started]), sections, wide=True
    )


def _warnings(result: BenchRecord) -> list[Section]:
    messages = ["The run was interrupted, so some workloads are missing."] * (not result.complete)
    for workload in result.workloads:
        if any(m.status in ("void", "failed") for m in workload.measurements):
            messages.append(f"In {workload.name}, a stage failed or gave a wrong answer.")
        if any((m.share or 0) > 1 for m in workload.measurements if m.warm_seconds):
            messages.append(f"In {workload.name}, a stage beat the peak, so that was set too low.")
    if busy := [workload.name for workload in result.workloads if workload.other_load > 0.25]:
        messages.append(f"Other work kept over a quarter of a CPU busy during: {', '.join(busy)}.")
    return [Section("Warnings", "warnings", {"messages": messages})] if messages else []


def _of_workload(workload: WorkloadRecord) -> Section:
    notes = [*tables.notes(workload), f"Other load: {workload.other_load:.2f} CPUs"]
    arguments = {
        "description": workload.description,
        "svg": study_charts.chart(workload),
        "header": tables.HEADER,
        "rows": list(tables.rows(workload)),
        "note": ". ".join(note.rstrip(".") for note in notes) + ".",
    }
    return Section(f"{workload.name}, version {workload.version}", "measured", arguments)


def render_comparison(results: Sequence[BenchRecord], lines: Sequence[comparison.Line]) -> str:
    """Return a comparison as HTML."""
    sections = [page.table("What differs", comparison.machines(results), comparison.NOTE)]
    for name, (header, *rows) in comparison.by_workload(lines).items():
        arguments = {"description": "", "svg": None, "header": header, "rows": rows, "note": ""}
        sections.append(Section(name, "measured", arguments))
    size = "quick sizes" if results[0].quick else "the papers' sizes"
    return page.render("Benchmarks compared", f"{len(results)} runs · {size}", sections, wide=True)
