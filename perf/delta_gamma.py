"""Delta-gamma VaR at the size of Zhang, Man and Lim's paper, against every other route."""

import math
import statistics
from collections.abc import Callable
from functools import partial

import numpy as np

import hpvar as hv
from hpvar._base.typing import FloatArray
from hpvar._compute.backends import threads
from hpvar._compute.linalg import mkl as mkl_loader
from hpvar._compute.linalg.mkl import Mkl
from hpvar._kernels.simulation import instruction_sets

from .baselines import delta_gamma as baseline
from .harness import Row, Timed, compare, in_new_process, race, require_close
from .problems import dense_delta_gamma

CONFIDENCE = 0.99

_MEMORY = """
import hpvar as hv
from hpvar.perf import harness, problems
problem = problems.dense_delta_gamma({factors})
hv.delta_gamma_var(*problem, trials={trials})
print(harness.peak_megabytes())
"""
_LATENCY = """
import time
started = time.perf_counter()
import hpvar as hv
print(time.perf_counter() - started)
hv.delta_gamma_var
print(time.perf_counter() - started)
from hpvar.perf import problems
problem = problems.dense_delta_gamma(10)
for _ in range(21):
    started = time.perf_counter()
    hv.delta_gamma_var(*problem, trials=65_536)
    print(time.perf_counter() - started)
"""


class _Study:
    """One problem, its exact VaR, and the runs that must reproduce it."""

    def __init__(self, factors: int, trials: int, repeats: int) -> None:
        self.trials, self.repeats = trials, repeats
        self.problem = dense_delta_gamma(factors)
        self.loss = hv.DeltaGamma(*self.problem)
        self.exact = hv.var(self.loss, CONFIDENCE, "exact").var
        self.sobol_error = hv.var(self.loss, CONFIDENCE, "sobol", trials).var_error
        self.random_error = hv.var(self.loss, CONFIDENCE, "random", trials).var_error

    def check(self, name: str, losses: FloatArray) -> None:
        """Select the VaR, and refuse one that is five pseudo-random errors from the truth."""
        var = float(np.quantile(losses, CONFIDENCE, method="inverted_cdf"))
        tolerance = 5 * self.random_error * math.sqrt(self.trials / len(losses))
        require_close(name, var, self.exact, tolerance)

    def race(
        self, runners: dict[str, Callable[[], FloatArray]], repeats: int
    ) -> dict[str, Timed[FloatArray]]:
        """Time simulations, and check each one's VaR."""
        results = race(runners, repeats)
        for name, timed in results.items():
            self.check(name, timed.value)
        return results

    def simulator(self, method: str = "sobol", **settings: object) -> Callable[[], FloatArray]:
        """Return hpvar's simulation of the prepared loss."""
        backend = hv.CPU(**settings)  # type: ignore[arg-type]
        return partial(hv.simulate, self.loss, self.trials, method=method, backend=backend)

    def whole_job(self, lapack: str) -> None:
        """Go from the arrays to VaR and ES, checks included."""
        result = hv.delta_gamma_var(*self.problem, trials=self.trials, backend="cpu", lapack=lapack)
        require_close("hpvar", result.var, self.exact, 5 * result.var_error)

    def simulation(self, mkl: Mkl | None) -> list[Row]:
        """Measure the simulation alone."""
        best, *others = instruction_sets()
        runners = {"hpvar": self.simulator(), "one thread": self.simulator(threads=1)}
        runners |= {"two threads": self.simulator(threads=2)}
        runners |= {isa: self.simulator(isa=isa) for isa in others}
        runners |= {"float64": self.simulator(precision="float64")}
        runners |= {"random": self.simulator("random")}
        if mkl:
            form = baseline.mkl_prepare(mkl, self.problem, np.float32)
            runners["MKL"] = partial(baseline.mkl_simulate, mkl, form, self.trials)
        times = self.race(runners, 2 * self.repeats + 1)
        ours, name = times["hpvar"], "MKL's Sobol and inverse normal, diagonal form, threaded"
        return [
            compare(f"simulation, {best}", ours, name, times["MKL"]) if mkl else _not_run(name),
            *(Row(f"simulation, {key}", str(times[key])) for key in [*others, "float64", "random"]),
            compare(
                "simulation, two threads", times["two threads"], "one thread", times["one thread"]
            ),
        ]

    def whole(self, mkl: Mkl | None) -> list[Row]:
        """Measure the whole job against the baselines that share its algorithm's order."""
        runners = {
            "hpvar": partial(self.whole_job, "auto"),
            "SciPy's LAPACK": partial(self.whole_job, "scipy"),
        }
        name = "MKL `potrf`, `sygst`, `syevd`, then that simulation"
        if mkl:
            runners[name] = partial(self._mkl_job, mkl)
        times = race(runners, self.repeats)
        ours = times["hpvar"]
        rows = [compare("whole job", ours, name, times[name]) if mkl else _not_run(name)]

        rows += self._plain(ours)
        rows += self._paper(mkl, ours) if mkl else [_not_run("Algorithm 1")]
        return [*rows, Row("whole job, on SciPy's LAPACK", str(times["SciPy's LAPACK"]))]

    def _plain(self, ours: Timed[None]) -> list[Row]:
        prepared = race({"SciPy": partial(baseline.scipy_prepare, self.problem)}, 1)["SciPy"]
        form, few = prepared.value, self.trials // 4
        loops: dict[str, Callable[[], FloatArray]] = {
            "Sobol": partial(baseline.scipy_simulate, form, few),
            "pseudo-random": partial(baseline.numpy_simulate, form, few),
        }
        times = self.race(loops, 1)
        more = (self.random_error / self.sobol_error) ** 2
        return [
            compare(
                "whole job",
                ours,
                f"NumPy/SciPy, threaded, {name}, {note}",
                prepared.seconds + times[name].seconds * multiple * self.trials / few,
            )
            for name, multiple, note in [
                ("Sobol", 1.0, "same trials"),
                ("pseudo-random", more, f"{more:.1f}× the trials for the same error"),
                ("pseudo-random", 1.0, "same trials and a larger error"),
            ]
        ]

    def _mkl_job(self, mkl: Mkl) -> None:
        form = baseline.mkl_prepare(mkl, self.problem)
        self.check("MKL", baseline.mkl_simulate(mkl, form, self.trials))

    def _paper(self, mkl: Mkl, ours: Timed[None]) -> list[Row]:
        prepare = partial(baseline.mkl_prepare, mkl, self.problem, np.float32)
        prepared, few = race({"Algorithm 1": prepare}, 1)["Algorithm 1"], 2048
        loops: dict[str, Callable[[], FloatArray]] = {
            f"the paper's Algorithm 1, {threading} threads": partial(
                baseline.paper_simulate, mkl, prepared.value, few, threading
            )
            for threading in ("pinned", "MKL's own")
        }
        times = race(loops, 1)
        rows = []
        for name, timed in times.items():
            self.check(name, timed.value)
            rows.append(
                compare(
                    "whole job", ours, name, prepared.seconds + timed.seconds * self.trials / few
                )
            )
        return rows


def _not_run(name: str) -> Row:
    return Row("", "", name, "not run: MKL is not installed")


def _footprint(factors: int, trials: int, repeats: int) -> list[Row]:
    rows = []
    for count in (trials, 10 * trials):
        (peak,) = in_new_process(_MEMORY.format(factors=factors, trials=count))
        rows.append(Row(f"peak memory, {count:,} trials, inputs included", f"{peak:,.0f} MB"))
    runs = [in_new_process(_LATENCY) for _ in range(2 * repeats + 1)]
    for measure, times in [
        ("`import hpvar`", [run[0] for run in runs]),
        ("the same, and loading NumPy and `hv.var` on first use", [run[1] for run in runs]),
        ("10 factors × 65,536 trials", [seconds for run in runs for seconds in run[3:]]),
        ("the same, first call in a process", [run[2] for run in runs]),
    ]:
        rows.append(Row(measure, f"{1e3 * statistics.median(times):.3g} ms"))
    return rows


def run(quick: bool) -> tuple[str, list[Row]]:
    """Return the study's title and table."""
    factors, trials, repeats = (100, 2**15, 1) if quick else (4000, 750_000, 3)
    footprint, mkl = _footprint(factors, trials, repeats), mkl_loader.load()
    study = _Study(factors, trials, repeats)
    title = (
        f"{factors:,} factors × {trials:,} trials on {threads.default_count()} threads. The "
        f"standard error of the 99% VaR is {study.sobol_error / study.exact:.3%} with hpvar's "
        f"Sobol points and {study.random_error / study.exact:.3%} with pseudo-random ones."
    )
    return title, [*study.simulation(mkl), *study.whole(mkl), *footprint]
