"""The call that runs benchmarks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib import import_module
from typing import Any

import msgspec
from threadpoolctl import threadpool_limits

from hpvar._base import checks, progress
from hpvar._base.errors import InputError, collected
from hpvar._base.timings import Timings
from hpvar._base.typing import PRECISIONS, File
from hpvar._base.version import __version__
from hpvar._bench import disclosure, measuring
from hpvar._bench.folder import Folder
from hpvar._bench.record import Measurement, WorkloadRecord
from hpvar._bench.results import BenchResult
from hpvar._bench.workload import Backends, BenchWorkload, Study
from hpvar._compute import backends as _backends
from hpvar._compute.backends.base import Backend, Demand
from hpvar._compute.backends.cuda import requirements

_PATIENCE = {True: 0.25, False: 8.0}  # seconds of warm runs, for the quick size and the full one


def bench(
    workloads: Sequence[str | BenchWorkload] | None = None,
    *,
    quick: bool = False,
    backends: Sequence[str | Backend] | None = None,
    repeats: int = 5,
    out: File | None = None,
) -> BenchResult:
    """Time fixed workloads, and check their answers. See ``docs/bench.md``.

    Parameters
    ----------
    workloads : sequence of str or BenchWorkload, optional
        The names of built-in workloads and studies, by default all, and any of your own.
    quick : bool
        Use small sizes, and not the papers'.
    backends : sequence of str, CPU or CUDA, optional
        One of each kind at most. By default, every one that can run here.
    repeats : int
        The warm runs of each stage. A slow one stops early, after at least two.
    out : path, optional
        A folder for ``results.json``, ``results.csv`` and ``report.html``. If the run is
        interrupted, it has all the workloads that were finished. Earlier results there are kept
        under another name.

    Returns
    -------
    BenchResult

    Examples
    --------
    >>> result = hv.bench(["implied"], quick=True, backends=["cpu"], repeats=2)
    >>> result.table.loc[0, ["stage", "status"]].tolist()
    ['calibration', 'ok']
    """
    chosen, quick = _workloads(workloads), checks.flag("quick", quick)
    repeats, settings = checks.integer("repeats", repeats, 2, 1000), _settings(backends)
    machine: Any = {f"run_{name}": _described(each) for name, each in settings.items()}
    machine |= {
        name: {f.key: f.value for f in facts} for name, facts in disclosure.gather().items()
    }
    folder = None if out is None else Folder(out)

    progress.report("arithmetic peak", 0, 0)
    peaks: Any = {
        name: {p: measuring.arithmetic_peak(replace(backend, precision=p)) for p in PRECISIONS}  # type: ignore[call-arg]
        for name, backend in settings.items()
        if backend and name != "reference"
    }
    started = datetime.now(UTC).isoformat(timespec="seconds")
    result = BenchResult(__version__, started, quick, False, machine, peaks, [])
    most = getattr(settings.get("cpu"), "threads", None)  # which holds for the baselines too
    try:
        for done, workload in enumerate(chosen):
            with progress.part(workload.name, done, len(chosen)), threadpool_limits(most):
                result.workloads.append(_measured(workload, quick, settings, repeats, peaks))
            if folder:
                folder.write(result, report=False)
        result = replace(result, complete=True)
    finally:
        if folder and result.workloads:
            progress.report("report", 0, 0)
            folder.write(result, report=True)
    return result


def _measured(
    workload: BenchWorkload | Study,
    quick: bool,
    backends: Backends,
    repeats: int,
    peaks: measuring.Peaks,
) -> WorkloadRecord:
    load, found = measuring.OtherLoad(), []
    with collected():  # small samples draw warnings, and the known answer is the judge
        try:
            for cases in workload._races(quick, backends):
                found += measuring.race(cases, repeats, _PATIENCE[quick], peaks)
        except Exception as error:
            note = measuring.failure(error)
            found.append(Measurement("(set-up)", "", False, None, 1, "runs", "failed", note))
    facts = workload.name, workload.version, isinstance(workload, Study), workload.description
    try:  # by way of its stored form, so that what is written can be read
        stored = msgspec.to_builtins(WorkloadRecord(*facts, load.cpus(), found), enc_hook=float)
        return msgspec.convert(stored, WorkloadRecord)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"The workload {workload.name!r} cannot be recorded: {error}.") from None


def _listed(name: str, given: object) -> list[Any]:
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not found:
        raise InputError(f"{name} is empty: name at least one, or leave it out for all.")
    return found


def _workloads(given: object) -> list[BenchWorkload | Study]:
    built_in = {each.name: each for each in import_module("hpvar.perf.workloads").BUILT_IN}
    chosen: dict[str, BenchWorkload | Study] = {}
    for each in _listed("workloads", built_in if given is None else given):
        if isinstance(each, BenchWorkload) and each.name in built_in:
            raise InputError(f"{each.name!r} is the name of a built-in workload: choose another.")
        workload = (
            each
            if isinstance(each, BenchWorkload)
            else built_in[checks.choice("workload", each, built_in)]
        )
        if chosen.setdefault(workload.name, workload) is not workload:
            raise InputError(f"Two workloads are named {workload.name!r}: rename one.")
    return list(chosen.values())


def present() -> list[str]:
    """Return the names of the backends that can run here."""
    return ["cpu", *["cuda"] * requirements.usable(), "reference"]


def _settings(given: object) -> Backends:
    """Name each backend. Unless it was left out on purpose, the GPU keeps its place."""
    names = {kind: name for name, kind in _backends.BACKENDS.items() if name != "auto"}
    found: dict[str, Backend | None] = {}
    for each in _listed("backends", present() if given is None else given):
        backend = _backends.resolve(each)
        if (name := names.get(type(backend))) is None or name in found:
            raise InputError(
                f"A benchmark cannot take the backend {each!r}: give at most one each of 'cpu', "
                "'cuda' and 'reference'."
            )
        found[name] = backend
    if not requirements.usable():
        found.setdefault("cuda", None)
    return {name: found[name] for name in names.values() if name in found}


def _described(backend: Backend | None) -> dict[str, object]:
    """Say how a backend runs a large job, or refuse one that cannot."""
    if backend is None:
        return {"status": "not measured"}
    with backend._open(Demand(2**10, 2**40), Timings()) as engine:
        return {"precision": engine.precision, **engine.describe()}
