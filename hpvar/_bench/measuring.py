"""Times cases, checks their answers, and watches the machine meanwhile."""

import ctypes
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpvar._backends.base import Backend, Demand
from hpvar._bench.results import Measurement, Status
from hpvar._errors import BackendError, InputError
from hpvar._plans.peak import PeakPlan
from hpvar._sampling.stream import NO_STREAM
from hpvar._timings import Timings

NO_GPU = "no GPU is in use"

_LEAST_REPEATS = 2
_PEAK_SECONDS, _PEAK_REPEATS = 0.05, 5

Peaks = Mapping[str, Mapping[str, float]]
"""Operations a second, by backend and precision."""


@dataclass(frozen=True)
class Case:
    """One runner on one stage, with the fields of a `Stage`.

    `run` takes the number of the repeat, which it may use as a seed. `size` is its place along a
    study's axis, and `peak` the backend and precision that its `operations` are set against.
    """

    stage: str
    runner: str
    run: Callable[[int], Any]
    answer: Callable[[Any], float]
    expected: float
    tolerance: float
    items: int
    unit: str
    operations: float | None = None
    skipped: str = ""
    baseline: bool = False
    peak: tuple[str, str] | None = None
    size: int | None = None
    repeats: int | None = None


@dataclass
class _Trial:
    """A case, and what its runs have given so far."""

    case: Case
    seconds: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    memory: int | None = None
    failure: tuple[Status, str] | None = None

    def run(self) -> None:
        case, is_cold = self.case, not self.seconds
        watches = is_cold and _reset_peak_memory()
        try:
            started = time.perf_counter()
            returned = case.run(len(self.seconds))
            self.seconds.append(time.perf_counter() - started)
        except (InputError, BackendError) as error:
            self.failure = "failed", str(error)
            return
        if watches:
            self.memory = peak_memory()
        answer = float(case.answer(returned))
        if abs(answer - case.expected) <= case.tolerance:
            self.errors.append(answer - case.expected)
        else:
            self.failure = (
                "void",
                f"gave {answer:.8g}, not {case.expected:.8g} ± {case.tolerance:.2g}",
            )

    def wants_more(self, repeats: int, patience: float) -> bool:
        warm = self.seconds[1:]
        if self.failure or len(warm) >= (self.case.repeats or repeats):
            return False
        return bool(self.case.repeats) or len(warm) < _LEAST_REPEATS or sum(warm) < patience

    def measurement(self, peaks: Peaks) -> Measurement:
        case = self.case
        known = case.stage, case.runner, case.baseline, case.size, case.items, case.unit
        if self.failure:
            return Measurement(*known, *self.failure)
        peak = peaks.get(case.peak[0], {}).get(case.peak[1]) if case.peak else None
        return Measurement(
            *known,
            "ok",
            cold=self.seconds[0],
            warm=self.seconds[1:],
            peak_bytes=self.memory,
            expected=case.expected,
            error=math.hypot(*self.errors) / math.sqrt(len(self.errors)),
            tolerance=case.tolerance,
            operations=case.operations if peak else None,
            peak=peak,
        )


def race(cases: list[Case], repeats: int, patience: float, peaks: Peaks) -> list[Measurement]:
    """Run the cases in turn, so that they share any drift in the machine.

    After its cold run each has `repeats` warm ones, or as few as two once they take `patience`.
    """
    trials = [_Trial(case) for case in cases]
    for trial in trials:
        if reason := trial.case.skipped:
            trial.failure = "not measured" if reason == NO_GPU else "not run", reason
    while due := [trial for trial in trials if trial.wants_more(repeats, patience)]:
        for trial in due:
            trial.run()
    return [trial.measurement(peaks) for trial in trials]


def arithmetic_peak(backend: Backend) -> float:
    """Return the most operations a second that a kernel of nothing but multiply-adds reaches."""
    plan, trials, rates = PeakPlan(passes=256), 2**12, list[float]()
    with backend._open(Demand(2**24, plan.cost), Timings()) as engine:
        while len(rates) < _PEAK_REPEATS:
            started = time.perf_counter()
            engine.run(plan, NO_STREAM, range(trials))
            seconds = time.perf_counter() - started
            if seconds < _PEAK_SECONDS and not rates:
                trials *= 2
            else:
                rates.append(trials * plan.operations / seconds)
    return max(rates)


def peak_memory() -> int:
    """Return the most bytes that this process has held, on Linux."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


def _reset_peak_memory() -> bool:
    """Start `peak_memory` again from what is in use now, and tell whether the system allows it."""
    try:
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, TypeError):
        return False
    return True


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
