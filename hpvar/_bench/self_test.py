"""Checks one backend against the CPU, stage by stage."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple, cast, get_args

import numpy as np

import hpvar as hv
from hpvar._base.timings import Timings
from hpvar._base.typing import FloatArray, Precision
from hpvar._compute import linalg
from hpvar._compute.backends import arrays
from hpvar._compute.backends.base import Backend, Demand, Engine
from hpvar._compute.backends.cpu import CPU
from hpvar._compute.forms import DiagonalForm, TridiagonalForm
from hpvar._compute.inputs.climb import ClimbPlan
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.systems import SOLVERS
from hpvar._compute.inputs.twist import Mixture, TwistPlan
from hpvar._compute.linalg.krylov import Effort, Krylov
from hpvar._compute.linalg.operators import Curvature, DenseCovariance, LowRankRoot
from hpvar._compute.sampling.stream import Generator, Stream
from hpvar._finance.instruments.base import Instrument
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers import resolve
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.products import product_of
from hpvar._risk import tail
from hpvar._risk.methods.deep_tail.weighted import WeightedSample
from hpvar._risk.valuations.base import ResidentLosses
from hpvar._xva.netting import Nesting, NettingSet

_TOLERANCES: dict[Precision, float] = {"float32": 2e-5, "float64": 1e-12}
_DIMENSION = 70
_FACTORS = 203  # enough to be prepared on a GPU, and no whole number of tiles
# For each multiprocessor: enough that blocks stride over tiles, and that there is a second batch.
_TRIALS = 30_001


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
    demand = Demand(2**20, _DIMENSION)
    for precision, generator in product(_TOLERANCES, get_args(Generator)):
        with (
            backend(precision)._open(demand, Timings()) as tested,
            CPU(precision=precision)._open(demand, Timings()) as cpu,
        ):
            trials = _TRIALS * cast(int, tested.describe().get("multiprocessors", 1))
            found, expected = (
                _risk(engine, generator, trials) | _prices(engine, generator, trials)
                for engine in (tested, cpu)
            )
        for stage in expected:
            difference = float(np.abs(found[stage] - expected[stage]).max())
            yield Check(f"{stage}, {generator}, {precision}", difference, _TOLERANCES[precision])
    found, expected = map(_preparation, (backend("float64"), CPU()))
    for stage in expected:
        difference = float(np.abs(found[stage] - expected[stage]).max())
        yield Check(f"{stage}, float64", difference, _TOLERANCES["float64"])


def _preparation(backend: Backend) -> dict[str, FloatArray]:
    rng, n, found = np.random.default_rng(0), _FACTORS, {}
    delta, loadings = rng.standard_normal(n) / n**0.5, rng.standard_normal((n, 5)) / n**0.5
    half, own = rng.standard_normal((n, n)) / n**0.5, rng.uniform(0.5, 1.0, n)
    covariance = DenseCovariance(loadings @ loadings.T + np.diag(own), False, 0.0, delta)
    for name, curvature in {
        "dense factors": Curvature(covariance, half + half.T),
        "a factor model": Curvature(LowRankRoot(loadings, own), rng.standard_normal(n)),
    }.items():
        with backend._products(curvature, linalg.load(), Timings()) as products:
            linear, bordered = products.written_out(delta)
            krylov = Krylov.of(delta, products)
            values = np.linalg.eigvalsh(krylov.projection(2, products)[0])
            sums = krylov.traces(Effort(2, 0, 1), products).sums / n
        assert bordered is not None
        found[f"full reduction of {name}"] = np.append(linear, np.tril(bordered))
        found[f"Krylov reduction of {name}"] = np.append(
            krylov.unit * values, sums * krylov.unit ** np.arange(1, 5)
        )
    return found


def _risk(engine: Engine, generator: Generator, trials: int) -> dict[str, FloatArray]:
    diagonal, coupling = np.random.default_rng(0).standard_normal((2, _DIMENSION)) / 20
    coupling[0] = 0.0
    stream = Stream.for_trials(generator, 2**40 + 1, _DIMENSION, trials)
    sample = engine.quadratic_losses(
        TridiagonalForm(0.5, 1.0, diagonal, coupling), stream, range(trials)
    )
    levels = tail.estimate(sample, trials, stream, [0.5, 0.99], least_error=0.0)
    book = hv.Book(
        [
            (1, hv.Spot("A")),
            (-2, hv.European("B", "put", 1.0, 0.5)),
            (1, hv.American("A", "put", 1.1, 1.0)),
        ]
    )
    market = hv.Market({"A": 1.0, "B": 1.1}, vol=0.3, rate=0.05, correlation=0.5)
    revalued = hv.BookLoss(book, market, distribution="student-t")._prepare(threads=1)
    book_stream = revalued.stream(generator, 2**40 + 1, trials)
    knock_in = hv.Barrier("A", "put", 1.0, 0.5, 0.95, "down-in")
    on_the_way = hv.Book([(1, knock_in), (1, hv.Forward("B", 1.0, 0.01))])
    watched = hv.BookLoss(on_the_way, market)
    bridge = watched._model(threads=1)
    bridge_stream = Stream.for_trials(generator, 1, bridge.dimension, trials)
    laws = np.array([[0.0, 0.0], [0.7, -0.4]]), np.array([[1.0, 1.0], [1.2, 0.8]]), np.full(2, 0.5)
    twist = TwistPlan(DiagonalForm(0.0, *np.full((2, 2), 0.05)), None, Mixture(*laws), 1)
    heston = hv.Heston(0.04, 2.0, 0.04, 0.3, -0.7).loss(years=0.25, steps=8)
    paths = heston.sample(engine, heston.stream(generator, 1, trials), range(trials))
    lookback = hv.Lookback(["A", "B"], "put", 1.0, dates=5)
    netting = NettingSet(hv.Book([(1, lookback)]), market, Nesting(True, 1, "auto"), engine)
    roots = np.cos(np.arange(300.0 * 5 * 9) ** 2).reshape(-1, 5, 9)
    grams = roots @ roots.swapaxes(1, 2)
    return {
        "outer and inner paths": netting.simulate(
            engine, np.array([0.5]), [4], 2048, seed=1
        ).exposures.values,
        "small systems": np.array([engine.solve(grams, roots[..., 0], each) for each in SOLVERS]),
        "volatility paths": paths.values(),
        "twisted draws": engine.run(twist, Stream(generator, 1, 2, 10), range(trials)),
        "book losses": revalued.sample(engine, book_stream, range(trials)).values(),
        "paths within the horizon": engine.moves(bridge, bridge_stream, range(trials)),
        "barriers in a book": watched._prepare(threads=1)
        .sample(engine, bridge_stream, range(trials))
        .values(),
        "picked trials": engine.normals(
            stream.picking(np.arange(0, trials, 7)), range(trials // 7)
        ),
        "steps of particles": engine.run(
            ClimbPlan(laws[0], np.arange(trials) % 2, 0, 0.5),
            Stream(generator, 1, 2, 10),
            range(trials),
        ),
        "weighted draws": _weighted(engine, stream, trials),
        "normals": engine.normals(stream, range(2**32 - 1000, 2**32 + 1000)),
        "delta-gamma losses": sample.values(),
        "VaR and ES": np.array([[level.var, level.es] for level in levels]),
    }


def _weighted(engine: Engine, stream: Stream, trials: int) -> FloatArray:
    """Read the figures of a weighted sample that is the same in every precision."""
    losses = np.sin(np.arange(trials) ** 2.0)
    given = engine.resident(losses), engine.resident(np.exp(-losses) / trials)
    replicates = arrays.numbers(engine, trials, repeats=stream.replicate_size)
    sizes = [stream.replicate_sizes(trials)]
    sample = WeightedSample(engine, ResidentLosses(given[0]), given[1], replicates, sizes)
    return np.array([*sample.figures(0.9, least_error=0.0)[:4], sample.beyond(0.5)])


def _prices(engine: Engine, generator: Generator, trials: int) -> dict[str, FloatArray]:
    market = hv.Market({"A": 1.0, "B": 1.1}, vol=0.3, rate=0.05, correlation=0.5)
    many, few = (hv.Scenarios({"A": np.linspace(0.7, 1.3, size)}) for size in (trials, 3))
    fitted = hv.LongstaffSchwartz(trials // 8, generator=generator, fit_paths=trials // 4)
    cases: dict[str, tuple[Instrument, str | Pricer, hv.Scenarios | None]] = {
        "formulas": (hv.Barrier("A", "call", 1.0, 1.0, 0.8, "down-out", 0.1), "auto", many),
        "paths": (
            hv.Lookback(["A", "B"], "put", 1.0, dates=5),
            hv.MonteCarlo(trials // 8, generator=generator),
            few,
        ),
        "regression": (hv.BermudanBasket(["A", "B"], "put", 1.0, 1.0, dates=3), fitted, None),
    }
    knots = np.linspace(0, 1, 12)
    curve = knots, np.cos(np.arange(44.0)).reshape(4, 11)
    table = LookupTable.of(lambda x: np.cos(x).prod(axis=1), -np.ones(3), np.ones(3))
    looked_up = engine.look_up(table, 1.1 * np.sin(np.arange(3.0 * 2000)).reshape(3, -1))
    return {
        "tables": looked_up,
        "curves": engine.interpolate(*curve, np.linspace(-0.1, 1.1, trials)),
    } | {
        name: resolve(pricer, product_of(option))
        ._values(product_of(option), MarketState.of(option, market, moved), engine)
        .value
        for name, (option, pricer, moved) in cases.items()
    }
