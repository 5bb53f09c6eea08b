"""Timing, and the table that a study prints."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from hpvar._bench import tables
from hpvar._bench.measuring import peak_memory, timed

T = TypeVar("T")


@dataclass(frozen=True)
class Timed(Generic[T]):
    """The seconds that each repeat took, and what the last one returned."""

    repeats: list[float]
    value: T

    @property
    def seconds(self) -> float:
        """The median time."""
        return statistics.median(self.repeats)

    def __str__(self) -> str:
        shown = tables.seconds(self.seconds)
        low, high = (end(self.repeats) * (1e3 if "ms" in shown else 1) for end in (min, max))
        spread = "–".join(f"{float(f'{end:.3g}'):g}" for end in (low, high))
        return f"{shown} ({spread})" if len(self.repeats) > 1 else shown


class Row(NamedTuple):
    """One line of a study's table."""

    measure: str
    hpvar: str
    baseline: str = ""
    baseline_time: str = ""
    ratio: str = ""


def race(runners: Mapping[str, Callable[[], T]], repeats: int) -> dict[str, Timed[T]]:
    """Time the runners in turn, again and again, so that they share any drift in the machine."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    values = {}
    for _ in range(repeats):
        for name, run in runners.items():
            print(f"  {name}", file=sys.stderr, flush=True)
            seconds, values[name] = timed(run)
            times[name].append(seconds)
    return {name: Timed(times[name], values[name]) for name in runners}


def compare(measure: str, ours: Timed[T], baseline: str, theirs: Timed[T] | float) -> Row:
    """Set a time beside a baseline's. A bare number is a time scaled up from a smaller run."""
    if isinstance(theirs, Timed):
        seconds, shown = theirs.seconds, str(theirs)
    else:
        seconds, shown = theirs, f"{tables.seconds(theirs)}, scaled"
    ratio = seconds / ours.seconds
    return Row(measure, str(ours), baseline, shown, f"{ratio:,.{(ratio < 100) + (ratio < 3)}f}×")


def require_close(name: str, value: float, truth: float, tolerance: float) -> None:
    """Void a time whose answer is wrong."""
    if not abs(value - truth) <= tolerance:
        raise ArithmeticError(f"{name} gave {value:.8g}, not {truth:.8g} ± {tolerance:.2g}.")


def in_new_process(code: str) -> list[float]:
    """Run Python code in a fresh interpreter, and return the numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", code]
        output = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    return [float(word) for word in output.split()]


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    if sys.platform == "linux":  # where getrusage would report the parent's peak
        return peak_memory() / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def markdown(rows: list[Row]) -> str:
    """Lay out a study's rows."""
    header = ("measure", "hpvar", "baseline", "its time", "ratio")
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
