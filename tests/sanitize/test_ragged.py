"""The CPU kernels at sizes and offsets that fill no vector, group or tile.

Under ``make sanitize`` an access past the end of any of these arrays ends the run.
"""

import ctypes
import weakref

import numpy as np
import pytest
from book_inputs import exotic_formulas
from numpy.testing import assert_allclose, assert_array_equal

import hpvar as hv
from hpvar._base.typing import PRECISIONS
from hpvar._compute.backends import arrays
from hpvar._compute.backends.cpu.engine import CpuEngine
from hpvar._compute.backends.cpu.sample import CpuSample
from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.forms import DiagonalForm, TridiagonalForm
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.bridge import BridgedDistribution, PathPoint
from hpvar._compute.inputs.climb import ClimbPlan
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.option import OptionTerms
from hpvar._compute.inputs.systems import SOLVERS
from hpvar._compute.inputs.twist import Mixture, TwistPlan
from hpvar._compute.inputs.weighted import KeyBins
from hpvar._compute.sampling.stream import Stream
from hpvar._kernels import matrices
from hpvar._kernels.simulation import instruction_sets
from markers import slow

SIZES = (1, 7, 17, 1023, 1025)
RANGES = [range(start, start + size) for start in (0, 1, 1023) for size in SIZES]
ROUNDING = {"float32": 1e-4, "float64": 1e-9}
REFERENCE = ReferenceEngine()
MARKET = hv.Market({"A": 1.0, "B": 1.1}, vol=0.3, rate=0.05, dividend=0.02, correlation=0.4)

dimensions = pytest.mark.parametrize("n", [1, 7, 17])
generators = pytest.mark.parametrize("generator", ["sobol", "random"])
sizes = pytest.mark.parametrize("size", SIZES)


@pytest.fixture(autouse=True)
def scratch_without_slack(monkeypatch):
    """The engine aligns its scratch inside a larger array, which would hide a short overrun."""
    libc = ctypes.CDLL(None)

    def aligned(count, dtype):
        address, size = ctypes.c_void_p(), count * np.dtype(dtype).itemsize
        assert libc.posix_memalign(ctypes.byref(address), 64, ctypes.c_size_t(size)) == 0
        memory = (ctypes.c_uint8 * size).from_address(ctypes.memset(address, 0, size))
        weakref.finalize(memory, libc.free, address)
        return np.frombuffer(memory, dtype)

    monkeypatch.setattr("hpvar._compute.backends.cpu.engine.aligned_zeros", aligned)


@pytest.fixture(params=instruction_sets())
def isa(request):
    return request.param


@pytest.fixture(params=PRECISIONS)
def engine(isa, request):
    """One thread, so that its scratch has no neighbour."""
    return CpuEngine(isa, 1, False, request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def check(engine, stage, *arguments):
    results = (getattr(each, stage)(*arguments) for each in (engine, REFERENCE))
    found, expected = (r if isinstance(r, np.ndarray) else r.values() for r in results)
    tolerance = ROUNDING[engine.precision]
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance, equal_nan=False)


@generators
@pytest.mark.parametrize("n", [7, *slow(1, 17)])
def test_simulations(engine, rng, generator, n):
    diagonal, coupling = rng.normal(0, 0.1, (2, n))
    coupling[0] = 0
    form = TridiagonalForm(1.0, 2.0, diagonal, coupling)
    factors = FactorDistribution(np.zeros(n), np.tril(rng.normal(0, 0.02, (n, n))), None)
    mixture = Mixture(np.outer([0, 1], diagonal), np.ones((2, n)), np.array([0.3, 0.7]))
    twist = TwistPlan(
        DiagonalForm(1.0, diagonal, coupling), None, mixture, 1, np.array([-100.0, 50.0, 100.0])
    )
    heston = hv.Heston(0.04, 0.5, 0.04, 0.1, -0.7).loss(years=1.0, scheme="euler", steps=n)._plan
    stream = Stream(generator, 1, n, replicate_bits=10)
    bridge = BridgedDistribution.of(factors, [PathPoint(0, 0.3, 0), PathPoint(n - 1, 0.5, 1)], 10)
    for trials in RANGES:
        check(engine, "moves", bridge, Stream(generator, 1, bridge.dimension, 10), trials)
        check(engine, "normals", stream, trials)
        check(engine, "quadratic_losses", form, stream, trials)
        check(engine, "moves", factors, stream, trials)
        check(engine, "book_losses", factors, formulas(rng, n), stream, trials)
        check(engine, "run", twist, stream, trials)
        parents = rng.integers(5, size=len(trials))
        check(
            engine,
            "run",
            ClimbPlan(pool := rng.normal(size=(n, 5)), parents, trials.start, 0.5),
            stream,
            trials,
        )
        for picked in (stream.picking(3 * parents), Stream.of_points(pool, parents)):
            check(engine, "normals", picked, picked.picked)
        check(engine, "losses", heston, Stream(generator, 1, n + 1, 10), trials)


@sizes
def test_americans_and_barriers(engine, size):
    check(engine, "revalue", *exotic_formulas(size, further=True))


def formulas(rng, n):
    amount, ratio, deviation, today, constant = rng.uniform(0.5, 1, (5, n))
    row, asset, sign = np.zeros(n, int), np.arange(n), np.resize([1.0, 0.0, -1.0], n)
    return FormulaPlan(row, asset, sign, amount, ratio, deviation, today, constant)


@sizes
def test_formulas_and_tables(engine, rng, size):
    spot, vol, rate = (rng.uniform(low, 1.5 * low, size) for low in (0.8, 0.2, 0.02))
    european = OptionTerms(1.0, 1.0, 1.0, 0.01)
    for terms in (european, OptionTerms(1.0, 1.0, 1.0, 0.01, 0.9, 1, False, rebate=0.1)):
        check(engine, "option_values", terms, spot, vol, rate)
        check(engine, "option_values", terms, spot, np.array([0.2]), np.array([0.02]))
    for n in (1, 7, 17):
        check(engine, "revalue", formulas(rng, n), rng.normal(0, 0.1, (n, size)))
        check(engine, "interpolate", np.linspace(0.9, 1.1, n + 1), rng.random((4, n)), spot)
    for axes in (1, 2, 3):
        table = LookupTable.of(lambda points: points.sum(axis=1), np.zeros(axes), np.ones(axes))
        check(engine, "look_up", table, rng.uniform(-1, 2, (axes, size)))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("count", "n"), [(1, 1), (1, 15), (7, 3), (17, 7), (1025, 2)])
def test_systems(isa, rng, solver, count, n):
    roots, x = rng.standard_normal((count, n, 4 * n)), rng.standard_normal((count, n))
    grams = roots @ roots.swapaxes(1, 2)
    found = CpuEngine(isa, 1, False, "float64").solve(grams, (grams * x[:, None]).sum(2), solver)
    assert_allclose(found[:, :-1], x, rtol=0, atol=1e-9)


@pytest.mark.parametrize("paths", [65, 1023, 1025])
def test_paths(isa, paths):
    bermudan = hv.BermudanBasket(["A", "B"], "put", 1.1, 1.0, dates=3)
    for option, pricer in [
        (hv.Lookback(["A", "B"], "put", 1.0, dates=7), hv.MonteCarlo(paths)),
        (bermudan, hv.LongstaffSchwartz(paths, fit_paths=paths)),
    ]:
        found, expected = (
            hv.price(option, MARKET, pricer, backend=backend).value
            for backend in (hv.CPU(1, isa=isa, precision="float64"), "reference")
        )
        assert found == pytest.approx(expected, abs=ROUNDING["float64"])


@sizes
@pytest.mark.parametrize("dates", [None, 7])
@pytest.mark.parametrize(
    "pricer", ["quadrature", hv.FiniteDifference(17, 129), hv.Binomial(63)], ids=str
)
def test_early_exercise(pricer, dates, size):
    """Many spots are read from a curve, and must agree with the same spots solved for alone."""
    put = hv.Bermudan("A", "put", 1.0, 1.0, dates) if dates else hv.American("A", "put", 1.0, 1.0)
    spots = np.linspace(0.7, 1.4, size)
    together, *alone = (
        hv.price(put, MARKET, pricer, scenarios=hv.Scenarios({"A": some})).value
        for some in (spots, spots[:1], spots[-1:])
    )
    assert_allclose(together[[0, -1]], np.concatenate(alone), rtol=0, atol=1e-6)


@sizes
@pytest.mark.parametrize("threads", [1, 3])
def test_selection(rng, size, threads):
    losses = rng.standard_normal(size).round(2)
    sample = CpuSample(losses, threads)
    sample.small_bin, sample._threads = 3, threads  # as for a large sample
    ranks = [0, size // 2, size - 1]
    assert_array_equal(sample.order_statistics(ranks), np.sort(losses)[ranks])
    for group in SIZES:
        counts, sums = sample.excesses(0.0, group)
        starts = np.arange(0, size, group)
        assert_array_equal(counts, np.add.reduceat(losses > 0, starts, dtype=int))
        assert_allclose(sums, np.add.reduceat(np.maximum(losses, 0), starts), rtol=1e-13)


@sizes
@pytest.mark.parametrize("threads", [1, 3])
def test_sweeps(rng, size, threads):
    engine = CpuEngine(instruction_sets()[0], threads, False, "float64")
    engine._useful = lambda _: engine._cpus  # as for a large sample
    losses, weights = rng.standard_normal((2, size))
    plan = KeyBins(weights, losses, 2**63, 2**64 - 1, shift=55)
    check(engine, "sweep", plan)
    check(engine, "select", plan)
    assert_array_equal(arrays.taken(engine, engine.select(plan), losses)[0], losses[losses > 0])


@pytest.mark.parametrize("n", [1, 2, 7, 31, 33, 65])
def test_matrices(rng, n):
    matrix = rng.standard_normal((n, n))
    expected = (matrix + matrix.T) / 2
    matrices.symmetrise(matrix, np.ones(n), 2, matrix, np.zeros((n, 4)))
    assert_array_equal(matrix, expected)

    rows, columns = rng.random((2, n))
    matrices.scale_lower(matrix.T, rows, columns, 2, matrix.T)
    assert_allclose(matrix.T, np.tril(expected * np.outer(rows, columns)), rtol=1e-15)

    diagonal, below = rng.random(n), rng.random(n - 1)
    eigenvalues = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(below, -1))
    matrices.diagonalise(diagonal, below, np.ones(n))
    assert_allclose(np.sort(diagonal), eigenvalues, rtol=0, atol=1e-13)
