"""What a benchmark measures."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from importlib import metadata
from typing import Any

from hpvar import _checks
from hpvar._backends.base import Backend
from hpvar._bench.measuring import NO_GPU, Case
from hpvar._errors import InputError
from hpvar._typing import PRECISIONS, Precision

Backends = Mapping[str, Backend | None]
"""The backends to run on, by name. A GPU that is not there is None."""


def _check_named(kind: str, name: object, **functions: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A {kind} cannot be named {name!r}: give some text.")
    for role, function in functions.items():
        if not callable(function):
            raise InputError(f"{role} cannot be {function!r}: give a function.")


def missing(distribution: str | None) -> str:
    """Return why something that needs a package cannot run, or nothing if it can."""
    try:
        if distribution is not None:
            metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return f"{distribution} is not installed"
    return ""


@dataclass(frozen=True)
class Baseline:
    """Another way to do the work of a `Stage`, timed in turn with it.

    Parameters
    ----------
    name : str
    run : callable
        ``run(items)`` does the work, and returns what the stage's own does.
    items : int, optional
        Fewer than the stage's, if it is slow.
    requires : str, optional
        The package that it needs. Without that, it is listed as not run.
    """

    name: str
    run: Callable[[int], Any]
    _: KW_ONLY
    items: int | None = None
    requires: str | None = None

    def __post_init__(self) -> None:
        _check_named("baseline", self.name, run=self.run)
        if self.items is not None:
            _checks.integer("items", self.items, 1)


@dataclass(frozen=True)
class Stage:
    """A piece of work to time, and the answer that it must give.

    Parameters
    ----------
    name : str
    run : callable
        ``run(backend, items)`` does the work.
    expected, tolerance : float
        An answer further than `tolerance` from `expected` voids the time. On fewer items the
        tolerance grows as a sampling error would.
    items : int
        The size of the work, which gives the throughput in `unit` a second.
    unit : str
    answer : callable
        Turns what `run` returns into one number. It is not timed.
    operations : float, optional
        The arithmetic for one item, which gives the share of the peak.
    precision : {"float32", "float64"}, optional
        Of that arithmetic, if it is not the backend's.
    baselines : sequence of Baseline
    reference_items : int, optional
        Fewer items for the slow backend "reference", or 0 to leave it out.
    on_host : bool
        Whether the work is the same on every backend, and so is timed on "cpu" alone.
    """

    name: str
    run: Callable[[Backend, int], Any]
    expected: float
    tolerance: float
    _: KW_ONLY
    items: int = 1
    unit: str = "runs"
    answer: Callable[[Any], float] = float
    operations: float | None = None
    precision: Precision | None = None
    baselines: Sequence[Baseline] = ()
    reference_items: int | None = None
    on_host: bool = False

    def __post_init__(self) -> None:
        _check_named("stage", self.name, run=self.run, answer=self.answer)
        _check_named("unit", self.unit)
        _checks.number("expected", self.expected)
        _checks.non_negative("tolerance", self.tolerance)
        _checks.integer("items", self.items, 1)
        _checks.flag("on_host", self.on_host)
        if self.operations is not None:
            _checks.positive("operations", self.operations)
        if self.precision is not None:
            _checks.choice("precision", self.precision, PRECISIONS)
        if self.reference_items is not None:
            _checks.integer("reference_items", self.reference_items, 0)
        baselines = [
            _checks.instance("baseline", b, Baseline, "hv.Baseline") for b in self.baselines
        ]
        object.__setattr__(self, "baselines", tuple(baselines))

    def _cases(self, backends: Backends) -> Iterator[Case]:
        for name, backend in backends.items():
            slow = name == "reference" and self.reference_items is not None
            items = self.reference_items or 0 if slow else self.items
            if self.on_host and name != "cpu":
                continue
            if backend is None or not items:
                yield self._case(
                    name, None, self.items, "too slow at this size" if backend else NO_GPU
                )
                continue
            precision = self.precision or getattr(backend, "precision", None)
            peak = (name, precision) if precision and self.operations else None
            yield self._case(name, partial(self.run, backend), items, peak=peak)
        for rival in self.baselines:
            items = rival.items or self.items
            yield self._case(rival.name, rival.run, items, missing(rival.requires), baseline=True)

    def _case(self, runner: str, run: Any, items: int, skipped: str = "", **more: Any) -> Case:
        tolerance = self.tolerance * math.sqrt(max(self.items / items, 1))
        check = self.answer, float(self.expected), tolerance
        sizes = int(items), self.unit, self.operations
        return Case(self.name, runner, lambda _: run(items), *check, *sizes, skipped, **more)


@dataclass(frozen=True)
class Workload:
    """A fixed piece of work for `bench`.

    Parameters
    ----------
    name : str
    version : int
        Raise it whenever the work changes. Results of different versions are never compared.
    stages : callable
        ``stages(quick)`` builds the inputs, which is not timed, and returns or yields each `Stage`.
    description : str

    Examples
    --------
    >>> def stages(quick):
    ...     loss = hv.DeltaGamma([1.0], None, [[1.0]])
    ...     run = lambda backend, trials: hv.var(loss, trials=trials, backend=backend).var
    ...     return [hv.Stage("VaR", run, 2.3263, tolerance=0.01, items=2**16, unit="trials")]
    >>> result = hv.bench([hv.Workload("one factor", 1, stages)], backends=["cpu"])
    >>> result.table.loc[0, ["workload", "stage", "runner", "status"]].tolist()
    ['one factor', 'VaR', 'cpu', 'ok']
    """

    name: str
    version: int
    stages: Callable[[bool], Iterable[Stage]]
    description: str = ""

    def __post_init__(self) -> None:
        _check_named("workload", self.name, stages=self.stages)
        object.__setattr__(self, "version", _checks.integer("version", self.version, 1))
        _checks.instance("description", self.description, str, "some text")

    def _races(self, quick: bool, backends: Backends) -> Iterator[list[Case]]:
        """Yield the cases that take turns with each other."""
        stages = self.stages(quick)
        if not isinstance(stages, Iterable):
            raise InputError(
                f"The stages of {self.name!r} are {stages!r}: return a list of hv.Stage."
            )
        for stage in stages:
            yield list(_checks.instance("stage", stage, Stage, "hv.Stage")._cases(backends))


@dataclass(frozen=True)
class Study:
    """One of the papers' comparisons. `_races` is that of a `Workload`."""

    name: str
    version: int
    _races: Callable[[bool, Backends], Iterator[list[Case]]]
    description: str
