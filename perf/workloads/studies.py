"""The papers' comparisons of hardware, libraries and generators."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np

import hpvar as hv
from hpvar._base.typing import PRECISIONS, FloatArray
from hpvar._bench.disclosure import scipy_blas
from hpvar._bench.host_share import host_share
from hpvar._bench.measuring import Case
from hpvar._bench.workload import Backends, Study, missing
from hpvar._compute.backends import threads
from hpvar._compute.backends.base import Backend

from ..baselines import delta_gamma as baseline
from ..baselines import vsl
from . import books, implied, whole_jobs
from .delta_gamma import DenseProblem, mkl, moments_of, var_of

Races = Iterator[list[Case]]
_GENERATORS = {"MRG32k3a": vsl.MRG32K3A, "Mersenne Twister": vsl.MERSENNE_TWISTER}


def _cpu(backends: Backends) -> hv.CPU:
    cpu = backends["cpu"]
    assert isinstance(cpu, hv.CPU)
    return cpu


def _case(stage: hv.BenchStage, runner: str, backend: Backend, **fields: Any) -> Case:
    """Run a stage on a backend that is not one of the benchmark's own."""
    return replace(stage._case(runner, partial(stage.run, backend), stage.items), **fields)


def _simulation(problem: DenseProblem, trials: int, name: str = "delta-gamma") -> hv.BenchStage:
    return replace(problem.stage(name, problem.simulate, trials), answer=var_of)


def _drawn(
    stage: str,
    runner: str,
    problem: DenseProblem,
    trials: int,
    run: Callable[[int], FloatArray],
    **fields: Any,
) -> Case:
    """Return the case of a simulation that takes a seed."""
    return Case(stage, runner, run, var_of, *problem.check(trials), trials, "trials", **fields)


def _by_mkl(skipped: str = "") -> dict[str, Any]:
    return {"skipped": missing("mkl") or skipped, "baseline": True}


def _cpu_and_gpu(quick: bool, backends: Backends) -> Races:
    trials = 2**17 if quick else 750_000
    both = {name: backends.get(name) for name in ("cpu", "cuda")}
    for factors in (10, 50, 250) if quick else (10, 100, 1000, 4000):
        problem = DenseProblem(factors)
        simulation = _simulation(problem, trials, "simulate")
        for stage in (
            simulation,
            replace(simulation, name="simulate and select", run=problem.var, answer=None),
            replace(simulation, name="with a full reduction", run=problem.whole, answer=None),
        ):
            yield [replace(case, axis_value=factors) for case in stage._cases(both)]
    for job in whole_jobs.stages(quick, problem):
        cpu, gpu = replace(job, baselines=(), operations=None)._cases(both)
        yield [replace(cpu, host_share=partial(_host_share, job, _cpu(backends))), gpu]


def _host_share(job: hv.BenchStage, cpu: hv.CPU) -> float:
    return host_share(lambda backend: job.run(backend, job.items), cpu)


def _kernels(quick: bool) -> Iterator[hv.BenchStage]:
    yield _simulation(*((DenseProblem(300), 2**18) if quick else (DenseProblem(1000), 750_000)))
    yield books.full_revaluation(*((50, 2**15) if quick else (503, 2**17)))
    yield implied.euler_paths(2**15 if quick else 2**20)


def _threads(quick: bool, backends: Backends) -> Races:
    cpu = _cpu(backends)
    most = min(cpu._host_threads(), 16 if quick else 128)  # the stages have no work for more
    counts = sorted({most, *(2**k for k in range(most.bit_length()))})
    for stage in _kernels(quick):
        yield [_case(stage, "cpu", replace(cpu, threads=n), axis_value=n) for n in counts]


def _precision(quick: bool, backends: Backends) -> Races:
    wide = replace(_cpu(backends), precision="float64")
    settings: Any = {"cpu": wide, "cuda": backends.get("cuda")}
    both = {
        f"{name}, {precision}": backend and replace(backend, precision=precision)
        for name, backend in settings.items()
        for precision in PRECISIONS
    }
    for stage in _kernels(quick):
        exact = np.asarray((stage.answer or np.asarray)(stage.run(wide, stage.items)))
        check = {"expected": exact, "tolerance": 1e-4 * np.abs(exact).max()}
        yield list(replace(stage, baselines=(), **check)._cases(both))


def _pinning(quick: bool, backends: Backends) -> Races:
    problem, trials = (DenseProblem(300), 2**18) if quick else (DenseProblem(4000), 750_000)
    stage, cpu = _simulation(problem, trials, "hpvar's simulation"), _cpu(backends)
    pins = threads.placement(cpu._host_threads(), pin=True)[0] >= 0
    unable = "" if pins else "it takes two threads or more, on Linux, without OMP_PROC_BIND"
    yield [
        _case(stage, "pinned", replace(cpu, pin=True), skipped=unable),
        _case(stage, "unpinned", replace(cpu, pin=False)),
    ]

    form = problem.paper_form

    def paper(threading: baseline.Threading, _: int) -> FloatArray:
        return baseline.paper_simulate(mkl(), form, 2**10, threading)

    yield [
        _drawn(
            "Algorithm 1",
            threading,
            problem,
            2**10,
            partial(paper, threading),
            **_by_mkl(unable * (threading == "pinned")),
        )
        for threading in get_args(baseline.Threading)
    ]


def _libraries(quick: bool, backends: Backends) -> Races:
    def case(problem: DenseProblem, runner: str, lapack: str, skipped: str) -> Case:
        def run(_: int) -> Any:
            return problem.prepare(_cpu(backends), lapack)

        check = moments_of, problem.moments, 1e-9 * problem.moments[1]
        return Case(
            "prepare", runner, run, *check, 1, "runs", skipped=skipped, axis_value=problem.factors
        )

    other = "OpenBLAS (SciPy's)" if "openblas" in scipy_blas() else "SciPy's LAPACK"
    for problem in map(DenseProblem, (100, 300, 700) if quick else (500, 1000, 2000, 4000)):
        yield [
            case(problem, "MKL", "mkl", missing("mkl")),
            case(problem, other, "scipy", ""),
        ]


def _generators(quick: bool, backends: Backends) -> Races:
    problem, cpu = DenseProblem(30 if quick else 100), _cpu(backends)

    form = problem.eigenform

    def theirs(trials: int, generator: int, seed: int) -> FloatArray:
        return baseline.mkl_simulate(mkl(), form, trials, generator, seed)

    for bits in range(12, 17 if quick else 21, 2):
        case = partial(
            _drawn, "99% VaR", problem=problem, trials=2**bits, axis_value=2**bits, repeats=31
        )
        ours = partial(problem.simulate, cpu, 2**bits)
        yield [
            case("Sobol", run=partial(ours, "sobol")),
            case("Philox", run=partial(ours, "random")),
            *(
                case(name, run=partial(theirs, 2**bits, g), **_by_mkl())
                for name, g in _GENERATORS.items()
            ),
        ]


def _normals(quick: bool, backends: Backends) -> Races:
    problem, trials = (DenseProblem(100), 2**16) if quick else (DenseProblem(1000), 2**18)
    methods = {"MKL, inverse normal": vsl.INVERSE_NORMAL, "MKL, Box–Muller": vsl.BOX_MULLER}

    form = problem.eigenform

    def theirs(generator: int | None, method: int, seed: int) -> FloatArray:
        return baseline.mkl_simulate(mkl(), form, trials, generator, seed, method)

    for stage, ours, generator in (
        ("Sobol points", "sobol", None),
        ("pseudo-random: Philox, and MKL's Mersenne Twister", "random", vsl.MERSENNE_TWISTER),
    ):
        case = partial(_drawn, stage, problem=problem, trials=trials)
        yield [
            case(
                "hpvar, inverse normal", run=partial(problem.simulate, _cpu(backends), trials, ours)
            ),
            *(
                case(name, run=partial(theirs, generator, m), **_by_mkl())
                for name, m in methods.items()
            ),
        ]


STUDIES = [
    Study(
        "cpu-gpu",
        2,
        _cpu_and_gpu,
        "CPU against GPU: the stages of delta-gamma VaR by factors, and whole jobs.",
    ),
    Study("threads", 1, _threads, "The time of three kernels against the number of threads."),
    Study("pinning", 1, _pinning, "Pinned threads, free threads, and MKL's own threading."),
    Study(
        "libraries", 1, _libraries, "MKL against SciPy's LAPACK, in the preparation of delta-gamma."
    ),
    Study(
        "precision",
        1,
        _precision,
        "float32 against float64. Errors are from float64 on the CPU, on the same draws.",
    ),
    Study(
        "generators",
        1,
        _generators,
        "The error of VaR over 32 seeds, against trials and against time.",
    ),
    Study(
        "normals",
        1,
        _normals,
        "The inverse normal against Box–Muller, in a delta-gamma simulation.",
    ),
]
