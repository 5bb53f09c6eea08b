"""What a benchmark measures."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base import checks, optional
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._base.typing import PRECISIONS, Precision
from hpvar._bench.measuring import NO_CPU, NO_GPU, Case, Finding
from hpvar._compute.backends.base import Backend
from hpvar._compute.linalg import mkl

Backends = Mapping[str, Backend | None]
"""The backends to run on, by name. A GPU that is not there is None."""


def _check_named(kind: str, name: object, **functions: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A {kind} cannot be named {name!r}: give some text.")
    for role, function in functions.items():
        if not callable(function):
            raise InputError(f"{role} cannot be {function!r}: give a function.")


def missing(module: str | None) -> str:
    """Return why something that needs a module, or "mkl", cannot run; or nothing if it can."""
    if module is None or module == "mkl":
        return "" if module is None or mkl.load() else "mkl is not installed"
    return optional.fault(module)


@public
@dataclass(frozen=True)
class BenchBaseline:
    """Another way to do the work of a `BenchStage`, timed in turn with it.

    Parameters
    ----------
    name : str
    run : callable
        ``run(items)`` does the work, and returns what the stage's own does.
    items : int, optional
        Fewer than the stage's, if it is slow.
    requires : str, optional
        The module that it imports, or "mkl". Without that, it is listed as not run.
    """

    name: str
    run: Callable[[int], Any]
    _: KW_ONLY
    items: int | None = None
    requires: str | None = None

    def __post_init__(self) -> None:
        _check_named("baseline", self.name, run=self.run)
        if self.items is not None:
            checks.integer("items", self.items, 1)
        if self.requires is not None:
            _check_named("module", self.requires)


@public
@dataclass(frozen=True)
class BenchStage:
    """A piece of work to time, and the answer that it must give.

    Parameters
    ----------
    name : str
    run : callable
        ``run(backend, items)`` does the work.
    expected, tolerance : float or array_like
        An answer further than `tolerance` from `expected`, in any entry, voids the time.
    items : int
        The size of the work, which gives the throughput in `unit` a second.
    unit : str
    answer : callable, optional
        Turns what `run` returns into the answer, if it is not that already. It is not timed.
    sampled : bool
        Whether the answer is a sample's, so that the tolerance grows for a runner with fewer items.
    operations : float, or mapping of precision to float, optional
        The arithmetic for one item, which gives the share of the peak.
    precision : {"float32", "float64"}, optional
        Of that arithmetic, if it is not the backend's.
    baselines : sequence of BenchBaseline
    reference_items : int, optional
        Fewer items for the slow backend "reference", or 0 to leave it out.
    on_host : bool
        Whether the work is the same on every backend, and so is timed on "cpu" alone.
    """

    name: str
    run: Callable[[Backend, int], Any]
    expected: ArrayLike
    tolerance: ArrayLike
    _: KW_ONLY
    items: int = 1
    unit: str = "runs"
    answer: Callable[[Any], ArrayLike | Finding] | None = None
    sampled: bool = False
    operations: float | Mapping[str, float] | None = None
    precision: Precision | None = None
    baselines: Sequence[BenchBaseline] = ()
    reference_items: int | None = None
    on_host: bool = False

    def __post_init__(self) -> None:
        _check_named("stage", self.name, run=self.run, answer=self.answer or float)
        _check_named("unit", self.unit)
        try:
            both = np.array(np.broadcast_arrays(self.expected, self.tolerance), dtype=float)
        except (TypeError, ValueError):
            both = np.empty((2, 0))
        if not (both.size and np.isfinite(both).all() and (both[1] >= 0).all()):
            raise InputError(
                f"The stage {self.name!r} needs finite numbers for expected, and a tolerance of "
                "zero or more for all of them or for each."
            )
        checks.flag("sampled", self.sampled)
        checks.integer("items", self.items, 1)
        checks.flag("on_host", self.on_host)
        for count in filter(lambda each: each is not None, map(self._operations, PRECISIONS)):
            checks.positive("operations", count)
        if self.precision is not None:
            checks.choice("precision", self.precision, PRECISIONS)
        if self.reference_items is not None:
            checks.integer("reference_items", self.reference_items, 0)
        baselines = [
            checks.instance("baseline", b, BenchBaseline, "hv.BenchBaseline")
            for b in self.baselines
        ]
        object.__setattr__(self, "baselines", tuple(baselines))

    def _operations(self, precision: str) -> float | None:
        counts = self.operations
        return counts.get(precision) if isinstance(counts, Mapping) else counts

    def _cases(self, backends: Backends) -> Iterator[Case]:
        for name, backend in ({"cpu": backends.get("cpu")} if self.on_host else backends).items():
            slow = name == "reference" and self.reference_items is not None
            items = self.reference_items or 0 if slow else self.items
            if backend is None or not items:
                absent = NO_CPU if name.startswith("cpu") else NO_GPU
                yield self._case(
                    name, None, self.items, "too slow at this size" if backend else absent
                )
                continue
            precision = self.precision or getattr(backend, "precision", "float64")
            counted: Any = {"operations": self._operations(precision), "peak": (name, precision)}
            yield self._case(name, partial(self.run, backend), items, **counted)
        for rival in self.baselines:
            items = rival.items or self.items
            yield self._case(rival.name, rival.run, items, missing(rival.requires), baseline=True)

    def _case(self, runner: str, run: Any, items: int, skipped: str = "", **more: Any) -> Case:
        growth = math.sqrt(max(self.items / items, 1)) if self.sampled else 1
        check = self.answer or np.asarray, self.expected, np.multiply(self.tolerance, growth)
        return Case(
            self.name,
            runner,
            lambda _: run(int(items)),
            *check,
            int(items),
            self.unit,
            skipped,
            **more,
        )


@public
@dataclass(frozen=True)
class BenchWorkload:
    """A fixed piece of work for `bench`.

    Parameters
    ----------
    name : str
    version : int
        Raise it whenever the work changes. Results of different versions are never compared.
    stages : callable
        ``stages(quick)`` builds the inputs, untimed, and returns or yields each `BenchStage`.
    description : str

    Examples
    --------
    >>> def stages(quick):
    ...     loss = hv.DeltaGamma([1.0], None, [[1.0]])
    ...     run = lambda backend, trials: hv.var(loss, trials=trials, backend=backend).var
    ...     return [hv.BenchStage("VaR", run, 2.3263, tolerance=0.01, items=2**16, unit="trials")]
    >>> result = hv.bench([hv.BenchWorkload("one factor", 1, stages)], backends=["cpu"])
    >>> result.table.loc[0, ["workload", "stage", "runner", "status"]].tolist()
    ['one factor', 'VaR', 'cpu', 'ok']
    """

    name: str
    version: int
    stages: Callable[[bool], Iterable[BenchStage]]
    description: str = ""

    def __post_init__(self) -> None:
        _check_named("workload", self.name, stages=self.stages)
        object.__setattr__(self, "version", checks.integer("version", self.version, 1))
        checks.instance("description", self.description, str, "some text")

    def _races(self, quick: bool, backends: Backends) -> Iterator[list[Case]]:
        """Yield the cases that take turns with each other."""
        stages = self.stages(quick)
        if not isinstance(stages, Iterable):
            raise InputError(
                f"The stages of {self.name!r} are {stages!r}: return a list of hv.BenchStage."
            )
        for stage in stages:
            yield list(
                checks.instance("stage", stage, BenchStage, "hv.BenchStage")._cases(backends)
            )


@dataclass(frozen=True)
class Study:
    """One of the papers' comparisons, each of which needs the CPU."""

    name: str
    version: int
    races: Callable[[bool, Backends], Iterator[list[Case]]]
    description: str

    def _races(self, quick: bool, backends: Backends) -> Iterator[list[Case]]:
        if "cpu" in backends:
            return self.races(quick, backends)
        return iter([[Case("all", "cpu", float, float, 0, 0, 1, "runs", NO_CPU)]])
