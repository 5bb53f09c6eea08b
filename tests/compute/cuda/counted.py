"""Counts the work of each hot kernel on the stand-in, and prints the table of docs/cuda.md.

PYTHONPATH=tests python tests/compute/cuda/counted.py [--json]
"""

import json
import sys
import warnings
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

import hpvar as hv
import standin
from hpvar._base.timings import Timings
from hpvar._compute.backends import host_engine
from hpvar._compute.backends.base import Demand
from hpvar._compute.backends.cuda import device, matrices
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._finance.state import MarketState
from hpvar._pricing.products import product_of
from hpvar._xva.contracts import InnerPaths, Nodes
from hpvar._xva.netting import Nesting, NettingSet
from hpvar.perf import book_problems
from hpvar.perf.workloads import books, xva

CUDA = hv.CUDA()
JOBS = {}


class Counts(NamedTuple):
    """Instructions, float64 operations and bytes of global memory for each item."""

    kernel: str
    item: str
    instructions: float
    float64: float
    traffic: float
    local_accesses: int


def counted(name, kernel, item):
    """Register a job, which runs and returns its number of items."""

    def register(job):
        JOBS[name] = kernel, item, job
        return job

    return register


def delta_gamma(method):
    loss = hv.DeltaGamma(np.ones(256), np.linspace(1, 2, 256), np.eye(256), reduction="full")
    trials = 2**15 if method == "sobol" else 512  # so that a replicate fills a tile
    hv.simulate(loss, trials, method=method, backend=CUDA)
    return 256 * trials


for method in ("sobol", "random"):
    counted(f"delta-gamma, `{method}`", "quadratic_losses", "term")(partial(delta_gamma, method))


def product(columns):
    with closing(Session(device.get(0), "float64", Timings())) as session, session.stage():
        algebra = matrices.Matrices(session)
        left = matrices.transposed(algebra.empty(1024, 128, zero=True))
        algebra.multiply(left, algebra.empty(1024, columns, zero=True))
    return 128 * columns * 1024


for columns in (24, 32, 64):
    counted(f"a product, {columns} columns at a time", "multiply", "multiply-add")(
        partial(product, columns)
    )


def revalued(change=lambda book: book):
    book, prices = book_problems.option_book(503)
    loss = books.book_loss(change(book), prices)
    hv.simulate(loss, 256, method="random", backend=CUDA)
    return 256 * len(book)


counted("a book on 503 assets", "book", "position")(revalued)
counted("the same, with Americans", "book", "position")(
    partial(revalued, book_problems.as_americans)
)


@counted("a book of 50 barrier options", "bridge", "position")
def barriers():
    names = list("ABCDEFGHIJ")
    market = hv.Market(dict.fromkeys(names, 1.0), 0.2, 0.05, correlation=0.3)
    strikes = np.linspace(0.9, 1.1, 5)
    book = hv.Book(
        (1, hv.Barrier(a, "call", k, 1.0, 0.8, "down-out")) for a in names for k in strikes
    )
    hv.simulate(hv.BookLoss(book, market), 256, method="random", backend=CUDA)
    return 256 * len(book)


def deep_tail(method):
    loss = hv.DeltaGamma(np.ones(20), np.linspace(-1, 1, 20), np.eye(20))
    return hv.var(loss, 0.99, method, 2**15, backend=CUDA).trials


for name, method, kernel in [
    ("importance on 20 factors: weights", "importance", "twist"),
    ("importance: sums and quantiles", "importance", "sweep"),
    ("splitting on 20 factors: proposals", "splitting", "climb"),
    ("splitting: acceptance and resampling", "splitting", "sweep"),
]:
    counted(name, kernel, "trial")(partial(deep_tail, method))


@counted("a five-asset basket", "path_sums", "path")
def basket():
    market = hv.Market(dict.fromkeys("ABCDE", 1.0), 0.2, 0.05, correlation=0.3)
    call = hv.GeometricBasket(list("ABCDE"), "call", 1.0, 1.0)
    hv.price(call, market, hv.MonteCarlo(2**13), backend=CUDA)
    return 2**13


def inner_paths(payoff, paths):
    """Value one of the benchmark's contracts half way, on one run of nodes."""
    [(_, instrument)] = xva.BOOKS[payoff]
    with host_engine(work=0) as cpu:
        today = MarketState.of(instrument, xva.MARKET)
        contract = Nesting(True, 1, "auto").contract(product_of(instrument), today, 1.0, cpu)
    nodes = Nodes.stateless(0.5, range(1024), np.random.default_rng(0).normal(0, 0.1, (3, 1024)))
    with CUDA._open(Demand(1024, 1), Timings()) as engine:
        contract.value(engine, nodes, InnerPaths(paths, seed=0))
    return 1024 * paths * np.count_nonzero(contract.plan.times > 0.5)


counted("XVA, a lookback's inner paths", "follow_nodes", "path and date")(
    partial(inner_paths, "first", 16)
)
counted("XVA, a Bermudan's inner paths", "step_nodes", "path and date")(
    partial(inner_paths, "third", 256)
)


@counted("XVA, outer paths of three assets", "outer", "path and date")
def outer_paths():
    with CUDA._open(Demand(256, 1), Timings()) as engine:
        netting = NettingSet(xva.BOOKS["first"], xva.MARKET, Nesting(True, 1, "auto"), engine)
        plan = netting.outer_plan(np.ones(1))
        engine.run(plan, plan.stream(0), range(256))
    return 256 * xva.STEPS


@counted("a table of three assets", "look_up", "point")
def table():
    lookup = LookupTable.of(lambda x: np.cos(x).prod(axis=1), -np.ones(3), np.ones(3))
    with CUDA._open(Demand(256, 1), Timings()) as engine:
        engine.look_up(lookup, np.zeros((3, 256)))
    return 256


def regression(assets):
    names = list("ABC"[:assets])
    market = hv.Market(dict.fromkeys(names, 1.0), 0.2, 0.05, correlation=0.3)
    put = hv.BermudanBasket(names, "put", 1.0, 1.0, dates=4)
    hv.price(put, market, hv.LongstaffSchwartz(256, fit_paths=1024), backend=CUDA)
    return 4 * 1024


for name, assets in (("one asset", 1), ("three assets", 3)):
    counted(f"Longstaff–Schwartz, {name}", "path_moments", "path and date")(
        partial(regression, assets)
    )


def heston(scheme):
    loss = hv.Heston(0.04, 2.0, 0.04, 0.3, -0.7).loss(years=1.0, scheme=scheme, steps=64)
    hv.simulate(loss, 512, method="random", backend=CUDA)
    return 512 * 64


for name, scheme in (("Euler", "euler"), ("QE", "qe")):
    counted(f"Heston, {name}", "volatility", "step")(partial(heston, scheme))


def systems(n, count):
    roots = np.random.default_rng(0).standard_normal((count, n, 2 * n))
    hv.solve_batch(roots @ roots.swapaxes(1, 2), roots[..., 0], backend=CUDA)
    return count


counted("systems of 4", "solve_small", "system")(partial(systems, 4, 256))
counted("systems of 16", "solve_large", "system")(partial(systems, 16, 6))


def measure(kernel, item, job):
    with standin.launches() as seen:
        items = job()
    own = [each for each in seen if each.kernel.startswith(kernel)]
    totals = np.sum([(e.instructions, e.float64, e.bytes_loaded + e.bytes_stored) for e in own], 0)
    return Counts(kernel, item, *(totals / items).tolist(), sum(e.local_accesses for e in own))


def main():
    standin.activate()
    warnings.simplefilter("ignore", hv.HpvarWarning)
    device._LEAST_GRID = 1  # so that two blocks share a book, as at the benchmark's size
    matrices._LEAST_SLICE = 256  # as at 4,000 factors
    with standin.configured(multiprocessors=1):
        found = {name: measure(*job) for name, job in JOBS.items()}
    if "--json" in sys.argv:
        print(json.dumps(found))
        return
    print("| job | kernel | item | instructions | of them in float64 | bytes |")
    print("|---|---|---|--:|--:|--:|")
    for name, (kernel, item, instructions, float64, traffic, _) in found.items():
        work, moved = (f"{each:,.{2 * (each < 10)}f}" for each in (instructions, traffic))
        print(f"| {name} | `{kernel}` | {item} | {work} | {float64 / instructions:.2%} | {moved} |")


if __name__ == "__main__":
    main()
