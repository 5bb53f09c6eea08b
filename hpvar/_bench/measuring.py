"""Times cases, checks their answers, and watches the machine meanwhile."""

import ctypes
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray
from hpvar._bench.disclosure import scrubbed
from hpvar._bench.record import Measurement, Status
from hpvar._compute.backends.base import Backend, Demand
from hpvar._compute.inputs.peak import PeakPlan
from hpvar._compute.sampling.stream import NO_STREAM

NO_GPU, NO_CPU = "no GPU is in use", "the backend cpu was not chosen"

_LEAST_REPEATS = 2
_PEAK_SECONDS, _PEAK_REPEATS = 0.05, 5
_PAUSE, _MOST_PAUSES = 0.005, 40

T = TypeVar("T")

Peaks = Mapping[str, Mapping[str, float]]
"""Operations a second, by backend and precision."""


@dataclass(frozen=True)
class Finding:
    """An answer with more to say. A built-in stage's `run` or `answer` may return one.

    `note` is kept with the measurement, for figures that are not times. `seconds` is recorded in
    place of the time of the call, for a baseline that scales up a part of its work.
    """

    answer: ArrayLike
    note: str = ""
    seconds: float | None = None


@dataclass(frozen=True)
class Case:
    """One runner on one stage, with the fields of a `BenchStage`.

    `run` takes the number of the repeat, which it may use as a seed. `axis_value` is its place in a
    study, and `peak` the backend and precision that its `operations` are set against.
    `host_share` measures that share, on a run of its own.
    """

    stage: str
    runner: str
    run: Callable[[int], Any]
    answer: Callable[[Any], ArrayLike | Finding]
    expected: ArrayLike
    tolerance: ArrayLike
    items: int
    unit: str
    skipped: str = ""
    baseline: bool = False
    operations: float | None = None
    peak: tuple[str, str] = ("", "")
    axis_value: int | None = None
    repeats: int | None = None
    host_share: Callable[[], float] | None = None


def failure(error: Exception) -> str:
    """Word an exception for the results."""
    return scrubbed(f"{type(error).__name__}: {error}")


class _Trial:
    """A case, and what its runs have given so far."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._expected, self._tolerance = map(
            np.ravel, np.broadcast_arrays(case.expected, case.tolerance)
        )
        self._seconds: list[float] = []
        self._note = ""
        self._squares: FloatArray = np.zeros(len(self._expected))
        self._memory: tuple[int, int] | tuple[None, None] = None, None
        self._failure: tuple[Status, str] | None = None
        if case.skipped:
            self._failure = "not measured" if case.skipped == NO_GPU else "not run", case.skipped

    def run(self) -> None:
        before = None if self._seconds else _reset_peak_memory()
        try:
            seconds, returned = timed(partial(self._case.run, len(self._seconds)))
            if before:
                self._memory = (most := _peak_memory()), max(most - before, 0)
            found = returned if isinstance(returned, Finding) else self._case.answer(returned)
            found = found if isinstance(found, Finding) else Finding(found)
            self._seconds.append(found.seconds or seconds)
            self._note = found.note
            self._check(np.asarray(found.answer, dtype=float).ravel())
        except Exception as error:  # so that one stage does not cost the others their results
            self._failure = "failed", failure(error)

    def _check(self, answer: FloatArray) -> None:
        if len(answer) != len(self._expected):
            self._failure = "void", f"gave {len(answer):,} numbers, not {len(self._expected):,}"
        elif (close := np.abs(answer - self._expected) <= self._tolerance).all():
            self._squares += (answer - self._expected) ** 2
        else:
            found, known, allowed = (
                a[close.argmin()] for a in (answer, self._expected, self._tolerance)
            )
            self._failure = "void", f"gave {found:.8g}, not {known:.8g} ± {allowed:.2g}"

    def wants_more(self, repeats: int, patience: float) -> bool:
        warm = self._seconds[1:]
        if self._failure or len(warm) >= (self._case.repeats or repeats):
            return False
        return bool(self._case.repeats) or len(warm) < _LEAST_REPEATS or sum(warm) < patience

    def measurement(self, peaks: Peaks) -> Measurement:
        case = self._case
        known = case.stage, case.runner, case.baseline, case.axis_value, case.items, case.unit
        share = self._host_share()
        if self._failure:
            return Measurement(*known, *self._failure)
        errors = np.minimum(np.sqrt(self._squares / len(self._seconds)), self._tolerance)
        worst = (errors / np.maximum(self._tolerance, 1e-300)).argmax()
        peak = peaks.get(case.peak[0], {}).get(case.peak[1]) if case.operations else None
        return Measurement(
            *known,
            "ok",
            self._note,
            cold_seconds=self._seconds[0],
            warm_seconds=self._seconds[1:],
            peak_bytes=self._memory[0],
            added_bytes=self._memory[1],
            expected=float(self._expected[worst]),
            error=float(errors[worst]),
            tolerance=float(self._tolerance[worst]),
            operations=case.operations if peak else None,
            peak_operations_per_second=peak,
            host_share=share,
        )

    def _host_share(self) -> float | None:
        measure = None if self._failure else self._case.host_share
        try:
            return timed(measure)[1] if measure else None
        except Exception as error:
            self._failure = "failed", failure(error)
            return None


def race(cases: list[Case], repeats: int, patience: float, peaks: Peaks) -> list[Measurement]:
    """Run the cases in turn, so that they share any drift in the machine.

    After its cold run each has `repeats` warm ones, or as few as two once they take `patience`.
    """
    trials = [_Trial(case) for case in cases]
    while due := [trial for trial in trials if trial.wants_more(repeats, patience)]:
        for trial in due:
            trial.run()
    return [trial.measurement(peaks) for trial in trials]


def timed(run: Callable[[], T]) -> tuple[float, T]:
    """Return the seconds that a call takes, and its value.

    First the last runner's threads are left to stop spinning, so that they take no core from it.
    """
    for _ in range(_MOST_PAUSES):
        used = time.process_time()
        time.sleep(_PAUSE)
        if time.process_time() - used < _PAUSE / 4:
            break
    started = time.perf_counter()
    value = run()
    return time.perf_counter() - started, value


def arithmetic_peak(backend: Backend) -> float:
    """Return the most operations a second that a kernel of nothing but multiply-adds reaches."""
    plan, trials = PeakPlan(passes=256), 2**12
    with backend._open(Demand(2**24, plan.cost), Timings()) as engine:

        def seconds() -> float:
            started = time.perf_counter()
            engine.run(plan, NO_STREAM, range(trials))
            return time.perf_counter() - started

        # The best of several runs, so that neither compiling nor a stall ends the growth.
        while any(seconds() < _PEAK_SECONDS for _ in range(3)):
            trials *= 2
        return trials * plan.operations / min(seconds() for _ in range(_PEAK_REPEATS))


def _peak_memory() -> int:
    """Return the most bytes that this process has held, on Linux."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


def _reset_peak_memory() -> int | None:
    """Start `_peak_memory` again from what is in use now, and return that if the system allows."""
    try:
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, TypeError):
        return None
    return _peak_memory()


class OtherLoad:
    """Measures the work of other processes, and of a virtual machine's neighbours, from now on."""

    def __init__(self) -> None:
        self._start = self._clocks()

    @staticmethod
    def _clocks() -> tuple[float, float]:
        import psutil

        spent = psutil.cpu_times()._asdict()
        busy = sum(spent.get(k, 0.0) for k in ("user", "nice", "system", "irq", "softirq", "steal"))
        return time.perf_counter(), busy - time.process_time()

    def cpus(self) -> float:
        """Return how many CPUs it has kept busy, on average."""
        wall, others = (now - then for now, then in zip(self._clocks(), self._start, strict=True))
        return max(others / max(wall, 0.1), 0.0)  # the system counts in hundredths of a second
