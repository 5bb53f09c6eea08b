"""The hot stages on a GPU."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpvar._backends import threads
from hpvar._backends.base import Engine, Regression, Sample, Workload
from hpvar._backends.batches import batches, rows
from hpvar._backends.cpu.sample import CpuSample
from hpvar._backends.cuda import pricing
from hpvar._backends.cuda.device import Kernel
from hpvar._backends.cuda.sample import DeviceSample
from hpvar._backends.cuda.session import FIRST_BATCH, TILE, Session, structure
from hpvar._forms import TridiagonalForm
from hpvar._plans.option import OptionTerms
from hpvar._plans.paths import PathPlan, PathScenarios
from hpvar._sampling.stream import Stream
from hpvar._typing import FloatArray


class CudaEngine(Engine):
    """Runs the kernels of ``cuda/`` a batch at a time."""

    name = "cuda"

    def __init__(self, session: Session, workload: Workload) -> None:
        self.precision = session.precision
        self._session = session
        self._selection = "device"
        with session.stage():
            if 8 * workload.trials > session.room():
                workload.require_host_memory()
            session.kernel("tail", "histogram")  # so that a broken compiler fails before any work

    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""
        return {
            "device": self._session.device.name,
            "multiprocessors": self._session.device.multiprocessors,
            "prepared_on": "host",
            "selected_on": self._selection,
        }

    def normals(self, stream: Stream, trials: range) -> FloatArray:
        """Return the standard normals of a stream, as ``[trial, coordinate]``."""
        out, session = np.empty((len(trials), stream.dimension)), self._session
        with session.stage():
            arguments = [session.stream(stream), np.int32(stream.dimension)]
            self._to_host(session.kernel("normals", "normals_{}"), arguments, stream, trials, out)
        return out

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        with self._session.stage():
            kernel = self._session.kernel("quadratic", "quadratic_losses_{}")
            arguments = [self._session.stream(stream), self._quadratic(form)]
            return self._sample(kernel, arguments, stream, trials)

    def option_values(
        self, terms: OptionTerms, spot: FloatArray, vol: FloatArray, rate: FloatArray
    ) -> FloatArray:
        """Value an option at each spot."""
        return pricing.option_values(self._session, terms, spot, vol, rate)

    def interpolate(self, knots: FloatArray, coefficients: FloatArray, x: FloatArray) -> FloatArray:
        """Evaluate a piecewise cubic."""
        return pricing.interpolate(self._session, knots, coefficients, x)

    def path_sums(
        self, plan: PathPlan, scenarios: PathScenarios, stream: Stream, paths: int
    ) -> FloatArray:
        """Sum the discounted cash of the same paths in each scenario, by replicate."""
        return pricing.path_sums(self._session, plan, scenarios, stream, paths)

    def regression(self, plan: PathPlan, scenario: PathScenarios, paths: int) -> Regression:
        """Start a backward fit of a rule for exercise."""
        return pricing.regression(self._session, plan, scenario, paths)

    def _quadratic(self, form: TridiagonalForm) -> np.void:
        """Pack the ``Quadratic`` of ``include/hpvar/quadratic.h``."""
        session, key = self._session, (form, self.precision)
        diagonal = session.device.kept(
            key, lambda: form.coefficients(self.precision), session.timings
        )
        coupling = diagonal + form.dimension * np.dtype(self.precision).itemsize
        scalars = form.constant, form.slope, form.scale
        return structure("dddQQi4x", *scalars, diagonal, coupling, form.dimension)

    def _sample(
        self, kernel: Kernel, arguments: list[Any], stream: Stream, trials: range
    ) -> Sample:
        """Run a kernel that gives one loss a trial. The losses stay on the device if they fit."""
        if 8 * len(trials) > self._session.room():
            self._selection = "host"
            Workload(len(trials), stream.dimension).require_host_memory()
            losses = np.empty(len(trials))
            self._to_host(kernel, arguments, stream, trials, losses[:, np.newaxis])
            return CpuSample(losses, threads.default_count())
        buffer = self._session.allocate(8 * len(trials), hold=True)
        for batch in _batches(kernel, stream, trials):
            self._launch(kernel, arguments, stream, batch, buffer + 8 * rows(batch, trials).start)
        return DeviceSample(self._session, buffer, len(trials))

    def _to_host(
        self, kernel: Kernel, arguments: list[Any], stream: Stream, trials: range, out: FloatArray
    ) -> None:
        """Fill ``out[trial, value]``, through a buffer that fits the device."""
        width = out.shape[1]
        capacity = self._session.capacity(8 * width, len(trials))
        buffer = self._session.allocate(8 * width * capacity)
        for batch in _batches(kernel, stream, trials, capacity):
            self._launch(kernel, arguments, stream, batch, buffer)
            chunk = np.empty((width, len(batch)))
            self._session.download(buffer, chunk)
            out[rows(batch, trials)] = chunk.T

    def _launch(
        self, kernel: Kernel, arguments: list[Any], stream: Stream, batch: range, out: int
    ) -> None:
        tile = stream.tile_length(TILE)
        tiles = (batch.stop - 1) // tile - batch.start // tile + 1
        self._session.launch(kernel, tiles, *arguments, batch.start, len(batch), out)


def _batches(
    kernel: Kernel, stream: Stream, trials: range, most: int | None = None
) -> Iterator[range]:
    """Cut the trials into whole waves of blocks."""
    wave = stream.tile_length(TILE) * kernel.blocks
    first = wave * (FIRST_BATCH // (TILE * stream.dimension))
    return batches(trials, min(wave, most or wave), first, most)
