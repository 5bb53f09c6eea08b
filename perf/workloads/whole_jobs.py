"""Whole jobs, each from its inputs to its figure, to set a CPU against a GPU."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import hpvar as hv
from hpvar._bench.measuring import Finding
from hpvar._compute.backends.base import Backend

from .. import book_problems
from . import books, pricing, xva
from .books import with_error
from .delta_gamma import DenseProblem


def _delta_gamma(problem: DenseProblem, trials: int) -> hv.BenchStage:
    def run(backend: Backend, count: int) -> float:
        return float(hv.delta_gamma_var(*problem.arrays, trials=count, backend=backend).var)

    return problem.stage("delta-gamma", run, trials)


def _nested(paths: int) -> hv.BenchStage:
    def run(backend: Backend, outer: int) -> Finding:
        result = hv.var(book_problems.nested_basket(paths), 0.95, trials=outer, backend=backend)
        return with_error(result.var, result.var_error)

    known = book_problems.BASKET_VAR, 25 / math.sqrt(paths)
    return hv.BenchStage("nested", run, *known, items=paths, unit="scenarios")


def _deep_tail(assets: int, trials: dict[str, int]) -> Iterator[hv.BenchStage]:
    book, prices = book_problems.option_book(assets)

    def run(method: str, backend: Backend | str, count: int, seed: int = 0) -> hv.VaRResult[float]:
        return hv.var(books.book_loss(book, prices), 0.999, method, count, seed, backend)

    known = run("importance", "cpu", 2**14, seed=1)
    for method, count in trials.items():
        pilot = run(method, "cpu", few := min(count, 2**14))
        error = math.hypot(known.var_error, pilot.var_error * math.sqrt(few / count))
        yield hv.BenchStage(
            method,
            partial(run, method),
            known.var,
            5 * error,
            items=count,
            unit="trials",
            answer=lambda result: with_error(result.var, result.var_error),
        )


def _heston(paths: int) -> hv.BenchStage:
    loss = hv.Heston(0.04, 2.0, 0.04, 0.3, -0.7).loss(years=1.0, scheme="euler", steps=256)
    exact = hv.var(loss, 0.99, "exact").var
    return hv.BenchStage(
        "Heston paths",
        lambda backend, count: hv.var(loss, 0.99, "random", count, backend=backend).var,
        exact,
        exact * (0.005 + 12 / math.sqrt(paths)),  # the bias of the steps, and five errors
        items=paths,
        unit="paths",
    )


def stages(quick: bool, dense: DenseProblem) -> Iterator[hv.BenchStage]:
    """Yield the jobs. At full size each takes about a second or more of two cores."""
    yield _delta_gamma(dense, 2**17 if quick else 750_000)
    book, prices = book_problems.option_book(10 if quick else 503)
    for name, own in {"book": book, "American book": book_problems.as_americans(book)}.items():
        for trials in (2**14,) if quick else (2**16, 2**20):  # the first is mostly set-up
            stage = books.var_stage(f"{name}, {trials:,} scenarios", own, prices, trials)
            yield replace(stage, on_host=False)
    yield _nested(2 ** (10 if quick else 15))
    weighted, particles = (2**14, 2**12) if quick else (2**22, 2**20)
    yield from _deep_tail(10 if quick else 100, {"importance": weighted, "splitting": particles})
    yield pricing.bermudan(2 ** (13 if quick else 21))
    yield replace(xva.american_cva(2 ** (10 if quick else 17), 90 if quick else 362), name="XVA")
    yield _heston(2 ** (14 if quick else 22))
