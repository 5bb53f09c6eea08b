"""Delta-gamma Monte Carlo, at the size of Zhang, Man and Lim."""

import math
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

import hpvar as hv
from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._bench.measuring import Finding, timed
from hpvar._compute.backends.base import Backend
from hpvar._compute.linalg import mkl as mkl_loader
from hpvar._compute.linalg.mkl import Mkl
from hpvar._kernels.simulation import instruction_sets

from ..baselines import delta_gamma as baseline
from ..baselines import vsl
from ..problems import dense_delta_gamma

CONFIDENCE = 0.99

_SMALL_FACTORS, _SMALL_TRIALS = 10, 2**16
_FIRST_CALL = f"""
from time import perf_counter as now
started = now()
import hpvar as hv
imported = now()
hv.delta_gamma_var
loaded = now()
from hpvar.perf.problems import dense_delta_gamma
arrays = dense_delta_gamma({_SMALL_FACTORS})
ready = now()
var = hv.delta_gamma_var(*arrays, trials={_SMALL_TRIALS}).var
print(var, imported - started, loaded - started, now() - ready)
"""


def mkl() -> Mkl:
    """Return MKL, for a baseline that has found it installed."""
    library = mkl_loader.load()
    assert library
    return library


def var_of(losses: FloatArray) -> float:
    """Select the VaR."""
    return float(np.quantile(losses, CONFIDENCE, method="inverted_cdf"))


class DenseProblem:
    """A dense delta-gamma loss, and what is known of it without simulation."""

    def __init__(self, factors: int) -> None:
        self.factors, self.arrays = factors, dense_delta_gamma(factors)

    @cached_property
    def loss(self) -> hv.DeltaGamma:
        """The loss, prepared."""
        loss = hv.DeltaGamma(*self.arrays, reduction="full")
        loss._prepare(hv.CPU()._host_threads())
        return loss

    @cached_property
    def exact(self) -> list[float]:
        """The VaR, and that at a probability 1% lower."""
        levels = [CONFIDENCE, 1 - 0.99 * (1 - CONFIDENCE)]
        return list(hv.var(self.loss, levels, "exact").var)

    def check(self, trials: int) -> tuple[float, float]:
        """Return the VaR, and five errors of so many pseudo-random trials."""
        var, further = self.exact
        return var, 5 * 100 * (further - var) / math.sqrt(trials * (1 - CONFIDENCE))

    def stage(self, name: str, run: Callable[[Backend, int], Any], trials: int) -> hv.BenchStage:
        """Return a stage whose answer is the VaR."""
        check = self.check(trials)
        return hv.BenchStage(name, run, *check, items=trials, unit="trials", sampled=True)

    @cached_property
    def moments(self) -> list[float]:
        """The mean and the deviation of the loss, from the matrices themselves."""
        delta, gamma, covariance = self.arrays
        product = gamma @ covariance
        variance = delta @ covariance @ delta + np.einsum("ij,ji", product, product) / 2
        return [-np.trace(product) / 2, math.sqrt(variance)]

    @cached_property
    def by_scipy(self) -> tuple[float, baseline.Eigenform]:
        """The seconds of SciPy's preparation, and its result."""
        return timed(partial(baseline.scipy_prepare, self.arrays))

    @property
    def eigenform(self) -> baseline.Eigenform:
        """What the baselines simulate."""
        return self.by_scipy[1]

    @cached_property
    def paper_form(self) -> baseline.Eigenform:
        """The same with its eigenvectors in float32, for the paper's Algorithm 1."""
        return self.eigenform._replace(
            vectors=np.asfortranarray(self.eigenform.vectors, np.float32)
        )

    def prepare(self, backend: Backend, lapack: str = "auto") -> Any:
        """Go from the arrays to the form that is simulated."""
        loss = hv.DeltaGamma(*self.arrays, lapack=lapack, reduction="full")
        return loss._prepare(backend._host_threads()).form

    def simulate(
        self, backend: Backend, trials: int, method: str = "sobol", seed: int = 0
    ) -> FloatArray:
        """Simulate the prepared loss."""
        return hv.simulate(self.loss, trials, seed, method=method, backend=backend)

    def var(self, backend: Backend, trials: int) -> float:
        """Simulate the prepared loss, and select."""
        return hv.var(self.loss, CONFIDENCE, trials=trials, backend=backend).var

    def whole(self, backend: Backend, trials: int, lapack: str = "auto") -> float:
        """Go from the arrays to VaR and ES, with their errors."""
        result = hv.delta_gamma_var(
            *self.arrays, trials=trials, backend=backend, lapack=lapack, reduction="full"
        )
        return float(result.var)

    def whole_by_mkl(self, trials: int) -> float:
        """Go from the arrays to VaR by the best route through MKL."""
        form = baseline.mkl_prepare(mkl(), self.arrays)
        return var_of(baseline.mkl_simulate(mkl(), form, trials))


def moments_of(form: Any) -> list[float]:
    """Return the mean and the deviation of a prepared loss, hpvar's or a baseline's."""
    if isinstance(form, baseline.Eigenform):
        others, diagonal = form.linear.astype(float), form.quadratic.astype(float)
    else:
        others, diagonal = np.append(form.slope, form.coupling), form.diagonal
    return [diagonal.sum(), math.sqrt(others @ others + 2 * diagonal @ diagonal)]


def _preparation(problem: DenseProblem) -> hv.BenchStage:
    return hv.BenchStage(
        "prepare",
        lambda backend, _: problem.prepare(backend),
        problem.moments,
        1e-6 * problem.moments[1],
        answer=moments_of,
        operations=8 * problem.factors**3 / 3,  # potrf, sygst and the tridiagonalisation
        precision="float64",
        on_host=True,
        baselines=[
            hv.BenchBaseline(
                "MKL's syevd", lambda _: baseline.mkl_prepare(mkl(), problem.arrays), requires="mkl"
            ),
        ],
    )


def _simulation(problem: DenseProblem, trials: int, variant_trials: int) -> hv.BenchStage:
    """Return the simulation alone, against the baselines and hpvar's own other settings."""
    form, paper_form = problem.eigenform, problem.paper_form
    ours = {isa: partial(problem.simulate, hv.CPU(isa=isa)) for isa in instruction_sets()[1:]} | {
        "float64": partial(problem.simulate, hv.CPU(precision="float64")),
        "one thread": partial(problem.simulate, hv.CPU(threads=1)),
        "random": partial(problem.simulate, hv.CPU(), method="random"),
    }
    return replace(
        problem.stage("simulate", problem.simulate, trials),
        answer=var_of,
        operations=5 * problem.factors,
        reference_items=2**12,
        baselines=[
            hv.BenchBaseline(
                "MKL's Sobol", lambda few: baseline.mkl_simulate(mkl(), form, few), requires="mkl"
            ),
            hv.BenchBaseline("NumPy", partial(baseline.numpy_simulate, form), items=trials // 8),
            hv.BenchBaseline(
                "Algorithm 1",
                lambda few: baseline.paper_simulate(mkl(), paper_form, few, "pinned"),
                items=2**10,
                requires="mkl",
            ),
            *(
                hv.BenchBaseline(f"hpvar, {k}", run, items=variant_trials)
                for k, run in ours.items()
            ),
        ],
    )


def _random_simulation(problem: DenseProblem, trials: int) -> hv.BenchStage:
    """Return the simulation on pseudo-random numbers, against MKL's fastest normals."""
    form = problem.eigenform

    def theirs(count: int) -> FloatArray:
        return baseline.mkl_simulate(mkl(), form, count, vsl.SFMT19937)

    return replace(
        problem.stage("simulate, random", partial(problem.simulate, method="random"), trials),
        answer=var_of,
        reference_items=0,
        baselines=[hv.BenchBaseline("MKL's SFMT19937", theirs, requires="mkl")],
    )


def _whole_jobs(problem: DenseProblem, trials: int, few: int) -> Iterator[hv.BenchBaseline]:
    """Yield the other routes from the arrays to VaR. The slow ones run `few` trials, or fewer."""

    def scaled(
        prepare: Callable[[], tuple[float, baseline.Eigenform]],
        simulate: Callable[[baseline.Eigenform, int], FloatArray],
        count: int,
        multiple: float = 1.0,
    ) -> Finding:
        """Charge `count` trials with their share of a job that takes `multiple` times as many."""
        preparing, form = prepare()
        simulating, losses = timed(partial(simulate, form, count))
        job = preparing + simulating * multiple * trials / count
        note = f"{job:,.1f} s for the job, with {multiple:.2g}× the trials"
        return Finding(var_of(losses), note, seconds=job * count / trials)

    yield hv.BenchBaseline("MKL", problem.whole_by_mkl, requires="mkl")
    yield hv.BenchBaseline(
        "hpvar, SciPy's LAPACK", partial(problem.whole, hv.CPU(), lapack="scipy")
    )

    sobol, random = (hv.var(problem.loss, CONFIDENCE, m, trials) for m in ("sobol", "random"))
    for name, simulate, multiple in [
        ("SciPy's Sobol", baseline.scipy_simulate, 1.0),
        ("NumPy, same error", baseline.numpy_simulate, (random.var_error / sobol.var_error) ** 2),
        ("NumPy, same trials", baseline.numpy_simulate, 1.0),
    ]:
        run = partial(scaled, lambda: problem.by_scipy, simulate, multiple=multiple)
        yield hv.BenchBaseline(name, run, items=few)

    def paper(threading: baseline.Threading, form: baseline.Eigenform, count: int) -> FloatArray:
        return baseline.paper_simulate(mkl(), form, count, threading)

    once = cache(lambda: timed(partial(baseline.mkl_prepare, mkl(), problem.arrays, np.float32)))
    for threading in ("pinned", "MKL's own"):
        run = partial(scaled, once, partial(paper, threading))
        yield hv.BenchBaseline(
            f"Algorithm 1, {threading} threads", run, items=min(few // 8, 2**11), requires="mkl"
        )


def _first_call(_: Backend, __: int) -> Finding:
    """Run the small job in a new interpreter, where -P keeps a clone from hiding the package."""
    command = [sys.executable, "-P", "-c", _FIRST_CALL]
    var, *seconds = map(float, subprocess.check_output(command).split())
    parts = "import hpvar", "that, and loading NumPy and hv.var", "the call"
    note = "; ".join(f"{part}: {1e3 * s:,.0f} ms" for part, s in zip(parts, seconds, strict=True))
    return Finding(var, note)


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    factors, trials, few = (300, 2**18, 2**12) if quick else (4000, 750_000, 187_500)
    problem, small = DenseProblem(factors), DenseProblem(_SMALL_FACTORS)
    yield _preparation(problem)
    yield _simulation(problem, trials, trials // 8 if quick else trials)
    yield _random_simulation(problem, trials)
    whole = problem.stage("whole job", problem.whole, trials)
    yield replace(whole, reference_items=0, baselines=[*_whole_jobs(problem, trials, few)])
    if not quick:  # for its memory
        yield replace(
            problem.stage("ten times the trials", problem.whole, 10 * trials), on_host=True
        )
    for name, run in (("small job", small.whole), ("small job in a new process", _first_call)):
        yield replace(small.stage(name, run, _SMALL_TRIALS), on_host=True)


WORKLOAD = hv.BenchWorkload(
    "delta-gamma",
    1,
    _stages,
    "After Zhang, Man and Lim: the 99% VaR of dense gamma, at 4,000 factors × 750,000 trials "
    "(quick: 300 × 262,144), and a small job of 10 × 65,536, all on the full reduction. The "
    "preparation is checked by the mean and deviation of the loss, and the rest by the exact VaR.",
)
