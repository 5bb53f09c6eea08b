"""Checks one backend against the CPU, stage by stage."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple, get_args

import numpy as np

from hpvar._backends.base import Backend, Engine, Workload
from hpvar._backends.cpu import CPU
from hpvar._forms import TridiagonalForm
from hpvar._methods import tail
from hpvar._sampling.stream import Generator, Stream
from hpvar._timings import Timings
from hpvar._typing import FloatArray, Precision

_TOLERANCES: dict[Precision, float] = {"float32": 2e-5, "float64": 1e-12}
_DIMENSION, _TRIALS = 70, 70_001  # neither fills a whole number of tiles


class Check(NamedTuple):
    """The largest difference from the CPU in one stage, where values are of order one."""

    name: str
    difference: float
    tolerance: float

    @property
    def passed(self) -> bool:
        """Whether the difference is only rounding."""
        return self.difference <= self.tolerance


def run(backend: Callable[[Precision], Backend]) -> Iterator[Check]:
    """Compare every stage, for each generator and precision."""
    workload = Workload(_TRIALS, _DIMENSION)
    for precision, generator in product(_TOLERANCES, get_args(Generator)):
        stream = Stream.for_trials(generator, 2**40 + 1, _DIMENSION, _TRIALS)
        with (
            backend(precision)._open(workload, Timings()) as tested,
            CPU(precision=precision)._open(workload, Timings()) as cpu,
        ):
            found, expected = _stages(tested, stream), _stages(cpu, stream)
        for stage in expected:
            difference = float(np.abs(found[stage] - expected[stage]).max())
            yield Check(f"{stage}, {generator}, {precision}", difference, _TOLERANCES[precision])


def _stages(engine: Engine, stream: Stream) -> dict[str, FloatArray]:
    diagonal, coupling = np.random.default_rng(0).standard_normal((2, _DIMENSION)) / 20
    coupling[0] = 0.0
    form = TridiagonalForm(0.5, 1.0, diagonal, coupling)
    sample = engine.quadratic_losses(form, stream, range(_TRIALS))
    levels = tail.estimate(sample, _TRIALS, stream.replicate_size, [0.5, 0.99])
    return {
        "normals": engine.normals(stream, range(2**32 - 1000, 2**32 + 1000)),
        "delta-gamma losses": sample.values(),
        "VaR and ES": np.array([[level.var, level.es] for level in levels]),
    }
