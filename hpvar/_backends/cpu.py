"""The backend on Cython/OpenMP kernels."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from hpvar import _checks
from hpvar._backends import threads
from hpvar._backends.base import Backend, Engine, Sample, Workload
from hpvar._backends.batches import batches, rows
from hpvar._backends.selection import RadixSample
from hpvar._errors import BackendError, listing
from hpvar._forms import TridiagonalForm
from hpvar._kernels import simulation, tail
from hpvar._sampling.stream import Stream
from hpvar._timings import Timings
from hpvar._typing import PRECISIONS, FloatArray, IntArray, Precision

_TILE = 1024
_MOST_THREADS = 1024
_WORK_PER_THREAD = 2**19  # values; with fewer, waking a thread takes longer than the work
_FIRST_BATCH = 2**22  # normals a thread; a fifth of a second on the slowest path
_SMALL_BIN = 2**17


@dataclass(frozen=True)
class CPU(Backend):
    """Settings for the vectorised, threaded CPU kernels.

    Parameters
    ----------
    threads : int, optional
        The most threads to use. By default, every CPU that the process's CPU set, its container's
        quota and ``OMP_NUM_THREADS`` allow. For one prepared loss, results do not depend on it.
    pin : bool
        Keep each thread on its own CPU while a kernel runs (Linux only).
    precision : {"float32", "float64"}
        The type of the normals and their products. Long sums are float64 either way.
    isa : {"avx512", "avx2", "baseline"}, optional
        The instruction set. By default, the best that the processor has.

    Examples
    --------
    >>> loss = hv.DeltaGamma([1.0], None, [[4.0]])
    >>> hv.var(loss, backend=hv.CPU(threads=2, precision="float64")).precision
    'float64'
    """

    threads: int | None = None
    pin: bool = True
    precision: Precision = "float32"
    isa: str | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            count = _checks.integer("threads", self.threads, 1, _MOST_THREADS)
            object.__setattr__(self, "threads", count)
        _checks.flag("pin", self.pin)
        _checks.choice("precision", self.precision, PRECISIONS)
        if self.isa is not None:
            _checks.choice("isa", self.isa, ("avx512", "avx2", "baseline"))

    def _host_threads(self) -> int:
        return self.threads or threads.default_count()

    def _open(self, workload: Workload, timings: Timings) -> AbstractContextManager[Engine]:
        available = simulation.instruction_sets()
        if self.isa not in (None, *available):
            raise BackendError(
                f"This processor cannot run isa={self.isa!r}: choose from {listing(available)}."
            )
        workload.require_host_memory()
        count = _useful_threads(self._host_threads(), workload.trials * workload.cost)
        return nullcontext(CpuEngine(self.isa or available[0], count, self.pin, self.precision))


def _useful_threads(most: int, work: int) -> int:
    return max(min(most, work // _WORK_PER_THREAD), 1)


class CpuEngine(Engine):
    """Runs the kernels of ``cpu/`` a batch at a time, without the GIL."""

    name = "cpu"

    def __init__(self, isa: str, count: int, pin: bool, precision: Precision) -> None:
        self.precision = precision
        self._isa = isa
        self._cpus = threads.placement(count, pin)

    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""
        return {"isa": self._isa, "threads": len(self._cpus), "pinned": bool(self._cpus[0] >= 0)}

    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""
        out, wide = np.empty((len(trials), stream.dimension)), self.precision == "float64"
        for batch in self._batches(stream, trials):
            part = out[rows(batch, trials)]
            simulation.normals(self._isa, self._cpus, stream, batch.start, wide, part)
        return out

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        out, coefficients = np.empty(len(trials)), form.coefficients(self.precision)
        for batch in self._batches(stream, trials):
            part = out[rows(batch, trials)]
            simulation.quadratic_losses(
                self._isa, self._cpus, stream, batch.start, form, coefficients, part
            )
        return CpuSample(out, len(self._cpus))

    def _batches(self, stream: Stream, trials: range) -> Iterator[range]:
        unit = stream.tile_length(_TILE) * len(self._cpus)
        return batches(trials, unit, first=unit * (_FIRST_BATCH // (_TILE * stream.dimension)))


class CpuSample(RadixSample):
    """Losses in host memory."""

    def __init__(self, losses: FloatArray, most_threads: int) -> None:
        self.size = len(losses)
        self._losses = losses
        self._threads = _useful_threads(most_threads, self.size)

    def values(self) -> FloatArray:
        """Return the losses."""
        return self._losses

    def excesses(self, threshold: float, group: int) -> tuple[IntArray, FloatArray]:
        """Count the losses above `threshold`, and sum their excess, in each run of `group`."""
        groups = -(-self.size // group)
        counts, sums = np.empty(groups, dtype=np.int64), np.empty(groups)
        tail.excesses(self._losses, threshold, group, self._threads, counts, sums)
        return counts, sums

    def _histogram(self, low: int, shift: int, bins: int) -> IntArray:
        counts = np.zeros((self._threads, bins), dtype=np.int64)
        tail.histogram(self._losses, low, shift, counts)
        return np.asarray(counts.sum(axis=0))

    def _finish(self, low: int, bits: int, size: int, ranks: IntArray) -> FloatArray | None:
        if size > _SMALL_BIN:
            return None
        members = np.empty(size)
        tail.gather(self._losses, low, low + (1 << bits) - 1, self._threads, members)
        members.partition(ranks)
        return members[ranks]
