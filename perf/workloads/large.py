"""Delta-gamma jobs by the Krylov reduction, and problems too large for a square matrix."""

import math
import pickle
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import NormalDist
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import hpvar as hv
from hpvar._base import resources
from hpvar._base.typing import FloatArray
from hpvar._bench.measuring import Case, Finding, timed
from hpvar._bench.workload import Backends
from hpvar._compute import linalg
from hpvar._compute.backends import threads as host_threads
from hpvar._compute.backends.base import Backend
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.products import Products

from .. import book_problems, problems
from ..baselines import cumulants
from ..problems import FactorModel, Sensitivities
from . import books
from .delta_gamma import CONFIDENCE, DenseProblem

Run = Callable[[Backend, int], Any]
Job = Callable[[], Run]
"""Builds the inputs of some work, and returns that work. It can be pickled."""

EXPANSION_ERROR = 0.005  # of a VaR from four cumulants
_BOOK_ERROR = 0.04  # the same for a book, whose loss is not quite quadratic
_ALONE = """
import pickle, sys
import hpvar as hv
from hpvar._bench.measuring import _peak_memory
job, items = pickle.load(sys.stdin.buffer)
job()(hv.CPU(), items)
print(_peak_memory())
"""


def peak_alone(job: Job, items: int) -> str:
    """Word the most memory that a new interpreter holds to build the inputs and do the work."""
    command, sent = [sys.executable, "-P", "-c", _ALONE], pickle.dumps((job, items))
    done = subprocess.run(command, input=sent, capture_output=True, check=False)
    if done.returncode:
        return "its memory could not be measured in a new process"
    return f"{int(done.stdout) / 1e6:,.0f} MB at most in a new process"


def _found(result: hv.VaRResult[Any], *notes: str) -> Finding:
    """Return the VaR, with its total error and how it was found."""
    reduction = result.details.get("reduction")
    own = f"total error {result.var_error / result.var:.3%}", reduction and f"reduction {reduction}"
    return Finding(result.var, "; ".join(map(str, filter(None, (*own, *notes)))))


def _by_cumulants(
    model: FactorModel, trials: int, error: float = EXPANSION_ERROR, theta: float = 0.0
) -> tuple[float, float]:
    """Return the VaR, and its `error` plus five errors of so many pseudo-random trials."""
    (var, deviation), normal = cumulants.var(model, CONFIDENCE), NormalDist()
    density = normal.pdf(normal.inv_cdf(CONFIDENCE)) / deviation
    sampling = math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / trials) / density
    return var - theta, error * abs(var - theta) + 5 * sampling


def _var_stage(
    name: str, job: Job, check: tuple[float, float], trials: int, *, alone: bool
) -> hv.BenchStage:
    """Return the stage of a job that gives a `VaRResult`, with its memory if run `alone` too."""
    memory = peak_alone(job, trials) if alone else ""
    return hv.BenchStage(
        name,
        job(),
        *check,
        items=trials,
        unit="trials",
        answer=lambda result: _found(result, memory),
        on_host=True,
    )


class _Clocked(hv.DeltaGamma):
    """Keeps the seconds of Cholesky's factorisation, which is the test of definiteness."""

    testing = 0.0

    def _rank(self, products: Products[Any]) -> int:
        started = perf_counter()
        rank = super()._rank(products)
        self.testing += perf_counter() - started
        return rank


def _dense_job(arrays: Sensitivities, reduction: str, backend: Backend, trials: int) -> Finding:
    started = perf_counter()
    loss = _Clocked(*arrays, reduction=reduction)
    result = hv.var(loss, CONFIDENCE, trials=trials, backend=backend)
    if not loss.testing:  # the full reduction has no such stage of its own
        return _found(result)
    rest = perf_counter() - started - loss.testing
    return _found(result, f"{loss.testing:.3g} s to test definiteness, {rest:.3g} s for the rest")


def _one_product(problem: DenseProblem) -> hv.BenchBaseline:
    """Return gamma times the covariance, whose answer is the VaR if its trace is right."""
    _, gamma, covariance = problem.arrays
    trace = np.vdot(gamma, covariance)

    def multiply(blas: Lapack) -> FloatArray:
        with blas.threads(host_threads.default_count()):
            return blas.times(gamma.T, covariance.T)

    @cache
    def fastest() -> Lapack:
        libraries = map(linalg.load, ("auto", "scipy"))
        return min(libraries, key=lambda blas: timed(partial(multiply, blas))[0])

    def run(_: int) -> Finding:
        seconds, product = timed(partial(multiply, fastest()))
        return Finding(problem.exact[0] * product.trace() / trace, f"by {fastest().name}", seconds)

    return hv.BenchBaseline("one product", run)


def _dense(factors: int, trials: int) -> hv.BenchStage:
    problem = DenseProblem(factors)
    job = partial(_dense_job, problem.arrays)
    return replace(
        problem.stage("whole job", partial(job, "krylov"), trials),
        reference_items=0,
        baselines=[
            _one_product(problem),
            hv.BenchBaseline("MKL", problem.whole_by_mkl, requires="mkl"),
            hv.BenchBaseline("hpvar, full reduction", partial(job, "full", hv.CPU())),
        ],
    )


class _TooLarge(hv.BenchStage):
    """A stage that is listed as not run, for want of as many bytes as it has items."""

    def _cases(self, backends: Backends) -> Iterator[Case]:
        yield self._case("cpu", None, 1, f"it needs {self.items / 1e9:,.0f} GB of free memory")


def larger_dense(factors: int, trials: int) -> hv.BenchStage:
    """Return the whole job at a size that is too large to check by a full reduction."""
    name = "whole job, four times the factors"
    needed = 6 * 8 * factors**2  # two inputs, their copies, the root, and room to spare
    if needed > resources.available_memory():
        return _TooLarge(name, max, 0, 0, items=needed)
    model = problems.dense_model(factors)
    check, run = _by_cumulants(model, trials), partial(_dense_job, model.multiplied_out(), "krylov")
    return hv.BenchStage(name, run, *check, items=trials, unit="trials", on_host=True)


def factor_job(factors: int, drivers: int) -> Run:
    """Return the work from loadings and a sparse gamma to VaR."""
    delta, gamma, *risks = problems.sparse_model(factors, drivers)

    def run(backend: Backend, trials: int) -> hv.VaRResult[Any]:
        loss = hv.DeltaGamma(delta, gamma, hv.FactorCovariance(*risks), reduction="krylov")
        return hv.var(loss, CONFIDENCE, trials=trials, backend=backend)

    return run


def _factor_models(factors: int, drivers: int, trials: int, quick: bool) -> Iterator[hv.BenchStage]:
    for suffix, n in (("", factors), (", ten times the factors", 10 * factors)):
        check = _by_cumulants(problems.sparse_model(n, drivers), trials)
        job, alone = partial(factor_job, n, drivers), n > factors and not quick
        yield _var_stage(f"factor model{suffix}", job, check, trials, alone=alone)


def _book_job(assets: int, days: int, valuation: str) -> Run:
    """Return the work from a book and its prices to VaR."""
    book, prices = book_problems.option_book(assets, days + 1, options=1)
    return lambda backend, trials: hv.var(
        books.book_loss(book, prices, valuation=valuation),
        CONFIDENCE,
        trials=trials,
        backend=backend,
    )


def _books(assets: int, days: int, trials: int, quick: bool) -> Iterator[hv.BenchStage]:
    for suffix, n in (("", assets), (", ten times the assets", 10 * assets)):
        model, theta = books.expansion(*book_problems.option_book(n, days + 1, options=1))
        check = _by_cumulants(model, trials, _BOOK_ERROR, theta)
        for valuation in ("delta-gamma", "full"):
            job, alone = partial(_book_job, n, days, valuation), n > assets and not quick
            yield _var_stage(f"book, {valuation}{suffix}", job, check, trials, alone=alone)


def _reading_job(sensitivities: Path, covariance: Path) -> Run:
    return lambda *_: hv.read_delta_gamma(sensitivities, covariance)


def _reading(factors: int, quick: bool) -> hv.BenchStage:
    """Return the reading of a labelled covariance with every digit, checked by one product."""
    import pyarrow as pa
    from pyarrow import csv

    delta, _, covariance = problems.dense_delta_gamma(factors)
    names, folder = [f"F{i}" for i in range(factors)], Path(tempfile.mkdtemp())
    files = folder / "sensitivities.csv", folder / "covariance.csv"
    job = partial(_reading_job, *files)
    weakref.finalize(run := job(), shutil.rmtree, folder, ignore_errors=True)
    pd.DataFrame({"factor": names, "delta": delta}).to_csv(files[0], index=False)
    csv.write_csv(pa.table([names, *covariance], ["factor", *names]), files[1])
    note = f"a file of {files[1].stat().st_size / 1e6:,.0f} MB"
    note += "" if quick else f"; {peak_alone(job, 1)}"

    def answer(read: Any) -> Finding:
        if isinstance(read, pa.Table):
            return Finding([column.to_numpy() @ delta for column in read.columns[1:]])
        return Finding(read.covariance @ delta, note)

    def by_pyarrow(block_size: int | None, _: int) -> Any:
        return csv.read_csv(files[1], csv.ReadOptions(block_size=block_size))

    return hv.BenchStage(
        "read a covariance",
        run,
        expected := covariance @ delta,
        1e-12 * np.abs(expected).max(),
        items=factors**2,
        unit="numbers",
        answer=answer,
        on_host=True,
        baselines=[
            hv.BenchBaseline(name, partial(by_pyarrow, size), requires="pyarrow")
            for name, size in (("pyarrow.csv", None), ("pyarrow.csv, large blocks", 2**25))
        ],
    )


def _stages(quick: bool) -> Iterator[hv.BenchStage]:
    factors, trials = (200, 2**15) if quick else (4000, 750_000)
    yield _dense(factors, trials)
    yield larger_dense(4 * factors, trials)
    yield from _factor_models(*((200, 20) if quick else (10_000, 100)), trials, quick)
    yield from _books(*((101, 50, 2**12) if quick else (2000, 500, 2**14)), quick)
    yield _reading(factors, quick)


WORKLOAD = hv.BenchWorkload(
    "large-delta-gamma",
    1,
    _stages,
    "The 99% VaR by the Krylov reduction, with 750,000 trials: of 4,000 and 16,000 dense factors "
    "(quick: 200 and 800), and of 10,000 and 100,000 with 100 loadings and 10 gammas each (quick: "
    "200 and 2,000). Then a share and a call on each of 2,000 and 20,000 assets × 500 days, with "
    "16,384 trials (quick: 101 and 1,010 × 50), and a covariance of 4,000 factors in CSV (quick: "
    "200). The first VaR is checked by the exact one, and the others by four cumulants.",
)
