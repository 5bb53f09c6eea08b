"""The hot stages on a cluster."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, cast

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Demand, Engine, Sample, T, Task
from hpvar._compute.backends.cluster.workers import Workers
from hpvar._compute.backends.cpu.engine import CpuEngine
from hpvar._compute.backends.cpu.sample import CpuSample
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.inputs.trials import TrialPlan
from hpvar._compute.resident import DeviceArray
from hpvar._compute.sampling.stream import Stream

_UNIT, _MOST = 2**10, 2**22  # trials in a part


@dataclass(frozen=True)
class _Stage:
    """A task that runs one stage of an engine. Those with the same arguments are equal."""

    name: str
    arguments: tuple[Any, ...]

    def __call__(self, engine: Engine, trials: range) -> FloatArray:
        sample: Sample = getattr(engine, self.name)(*self.arguments, trials)
        return sample.values()


@dataclass(frozen=True)
class _Fetched(Generic[T]):
    """A task whose result may be a named tuple of arrays that are on a worker's device."""

    task: Task[T]

    def __call__(self, engine: Engine, trials: range) -> T:
        result: Any = self.task(engine, trials)
        arrays = result if isinstance(result, tuple) else ()
        if any(isinstance(each, DeviceArray) for each in arrays):
            result = result._make(each if each is None else np.asarray(each) for each in arrays)
        return cast(T, result)


class ClusterEngine(CpuEngine):
    """Sends away the stages that give losses, and any task. The rest stay on this machine's CPU."""

    name = "cluster"

    def __init__(self, workers: Workers, *settings: Any) -> None:
        super().__init__(*settings)
        self._workers = workers

    def describe(self) -> dict[str, object]:
        """Return the facts about this engine that a result records."""
        engines = self._workers.engines
        return {"workers": len(engines), "worker_backends": sorted(set().union(*engines.values()))}

    def spread(self, task: Task[T], trials: range, unit: int, most: int) -> Iterator[T]:
        """Run a task on the workers."""
        return self._workers.map(_Fetched(task), trials, unit, most)

    def quadratic_losses(self, form: TridiagonalForm, stream: Stream, trials: range) -> Sample:
        """Evaluate a quadratic loss on the normals of a stream."""
        if stream.picks:  # whose points would take longer to send than to evaluate
            return super().quadratic_losses(form, stream, trials)
        return self._gathered(_Stage("quadratic_losses", (form, stream)), trials)

    def losses(self, plan: TrialPlan, stream: Stream, trials: range) -> Sample:
        """Run a plan whose one number is a loss."""
        return self._gathered(_Stage("losses", (plan, stream)), trials)

    def _gathered(self, stage: _Stage, trials: range) -> Sample:
        Demand(len(trials), 0).require_host_memory()
        out, done = np.empty(len(trials)), 0
        for losses in self.spread(stage, trials, _UNIT, _MOST):
            out[done : (done := done + len(losses))] = losses
        return CpuSample(out, len(self._cpus))
