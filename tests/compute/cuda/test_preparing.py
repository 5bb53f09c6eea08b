"""Whole delta-gamma jobs that are prepared on a GPU, and the shapes and costs of its products."""

import pickle
import warnings

import numpy as np
import pytest

import hpvar as hv
import standin
from hpvar._base import progress
from hpvar._base.timings import Timings
from hpvar._compute.backends import batches
from hpvar._compute.backends.cuda import device, matrices, session
from hpvar._compute.backends.cuda.matrices import Matrices, Triangle
from hpvar.perf.problems import dense_delta_gamma, sparse_model
from spectra import problem

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("gpu")]

N = 203
GPU, CPU = hv.CUDA(precision="float64"), hv.CPU(precision="float64")


@pytest.fixture
def counted():
    if "stand-in" not in device.get(0).name.lower():
        pytest.skip("only the stand-in counts")


@pytest.fixture
def algebra():
    with GPU._session(Timings()) as opened:
        yield Matrices(opened)


def job(arrays, backend=GPU, method="sobol", trials=2**12, **settings):
    return hv.var(hv.DeltaGamma(*arrays, **settings), 0.95, method, trials, backend=backend)


def figures(result):
    return result.var, result.es, result.var_error, result.es_error


def indefinite(by):
    """Return a problem whose correlations have one eigenvalue of about −`by`."""
    delta, gamma, covariance = problem("fast decay", 0, N)
    values, vectors = np.linalg.eigh(covariance)
    values[0] = -by * values.mean()
    return delta, gamma, vectors * values @ vectors.T


def factor_model():
    model = sparse_model(N, 3)
    return model.delta, model.gamma, hv.FactorCovariance(model.loadings, model.specific)


@pytest.mark.parametrize(
    ("arrays", "reduction"),
    [
        pytest.param(lambda: dense_delta_gamma(N), "full", id="full"),
        pytest.param(lambda: dense_delta_gamma(N), "krylov", id="krylov"),
        pytest.param(factor_model, "krylov", id="factor model"),
        pytest.param(lambda: (np.ones(N), None, dense_delta_gamma(N)[2]), "auto", id="no gamma"),
        pytest.param(lambda: problem("mixed", 0, N, rank=N - 5), "krylov", id="singular"),
        pytest.param(lambda: problem("mixed", 0, N, rank=9), "krylov", id="low rank"),
        pytest.param(lambda: indefinite(1e-3), "krylov", id="repaired"),
    ],
)
def test_a_job_gives_the_cpus_figures_and_warnings(arrays, reduction):
    def told(backend):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return job(arrays(), backend, reduction=reduction), [str(w.message) for w in caught]

    (ours, said), (theirs, expected) = told(GPU), told(CPU)
    assert figures(ours) == pytest.approx(figures(theirs), rel=1e-8)
    assert said == expected
    assert ours.details["prepared_on"] == "device"
    for fact in ("rank", "reduction", "directions"):
        assert ours.details.get(fact) == theirs.details.get(fact)


def test_bad_inputs_are_refused_as_on_the_cpu():
    with pytest.raises(hv.InputError, match="not positive semidefinite"):
        job(indefinite(3.0), reduction="krylov")
    delta, gamma, covariance = dense_delta_gamma(N)
    with pytest.raises(hv.InputError, match="too large"):
        job((delta, 1e300 * gamma, 1e20 * covariance), reduction="krylov")


def test_the_timings_and_the_progress_tell_what_happened():
    reports = []
    with progress.listening(lambda *report: reports.append(report)):
        times = job(dense_delta_gamma(N), reduction="full").timings
    assert {total for stage, _, total in reports if stage == "simulate"} == {2**12}
    device_time = times["kernel"] + times["transfer"]
    assert 0 < times["prepare"] - times["host"] < device_time
    assert device_time < times["prepare"] - times["host"] + times["simulate"] + times["quantile"]


@pytest.mark.filterwarnings("ignore:A method without simulation")
@pytest.mark.parametrize(("backend", "place"), [(CPU, None), (GPU, "device")])
def test_a_loss_outlasts_its_call_and_is_refined_on_either_backend(backend, place):
    loss = hv.DeltaGamma(*(arrays := problem("mixed", 0, 301)), reduction="krylov")
    first = hv.var(loss, 0.95, trials=2**10, backend=GPU)
    later = hv.var(pickle.loads(pickle.dumps(loss)), 0.95, "exact", backend=backend)
    assert (first.details["prepared_on"], later.details.get("prepared_on")) == ("device", place)
    assert later.details["directions"] > first.details["directions"]
    expected = job(arrays, CPU, "exact", reduction="krylov")
    assert figures(later) == pytest.approx(figures(expected), rel=1e-8)


@pytest.mark.usefixtures("counted")
@pytest.mark.filterwarnings("ignore:A method without simulation")
@pytest.mark.parametrize("reduction", ["krylov", "full"])
def test_the_matrices_cross_once_and_little_comes_back(reduction, monkeypatch):
    n, sizes, upload = 401, [], device.Device.upload

    def noted(self, to, array, timings):
        sizes.append(array.size)
        upload(self, to, array, timings)

    monkeypatch.setattr(device.Device, "upload", noted)
    before = standin.counters()
    result = job(problem("mixed", 0, n), method="exact", reduction=reduction)
    after, square = standin.counters(), 8 * n * n
    assert [size for size in sizes if size > 32 * n] == [n * n, n * n]
    assert after.allocations == before.allocations
    sent = (after.bytes_to_device - before.bytes_to_device) / square
    fetched = (after.bytes_to_host - before.bytes_to_host) / square
    if reduction == "krylov":
        assert result.details["directions"] > 96  # so it was refined
    # At this size the probes, and what is as large as T, are still a fair part of a matrix.
    most_sent, most_fetched = (3.0, 0.6) if reduction == "krylov" else (2.02, 0.8)
    assert sent < most_sent
    assert fetched < most_fetched


@pytest.mark.usefixtures("counted")
def test_a_loss_too_large_for_the_device_is_prepared_on_the_host():
    arrays = dense_delta_gamma(N)
    with standin.configured(memory=standin.counters().allocated_bytes + 2**22):
        result = job(arrays, reduction="krylov")
    assert result.details["prepared_on"] == "host"
    assert result.timings["host"] == result.timings["prepare"]
    assert figures(result) == pytest.approx(
        figures(job(arrays, CPU, reduction="krylov")), rel=1e-10
    )


def test_neither_the_grid_nor_the_length_of_a_launch_changes_a_bit(monkeypatch):
    def form():
        loss = hv.DeltaGamma(*dense_delta_gamma(N), reduction="krylov")
        return figures(hv.var(loss, 0.9, trials=2**10, backend=GPU))

    usual, kernels = form(), device.get(0)._kernels
    with monkeypatch.context() as patch:
        for name, kernel in kernels.items():
            patch.setitem(kernels, name, kernel._replace(blocks=3))
        assert form() == usual
    monkeypatch.setattr(session, "_UNTIMED_WORK", 1)
    monkeypatch.setattr(batches, "_SECONDS_PER_BATCH", 1e-9)
    assert form() == usual


@pytest.mark.parametrize("shape", [(1, 1, 1), (129, 25, 17), (70, 65, 300), (3, 24, 2001)])
@pytest.mark.parametrize("orders", ["CC", "CF", "FC", "FF"])
def test_products_of_ragged_matrices_stored_either_way(algebra, shape, orders):
    (rows, columns, depth), rng = shape, np.random.default_rng(0)
    left, right, out = (
        np.array(rng.standard_normal(size), order=order)
        for size, order in zip(
            [(rows, depth), (depth, columns), (rows, columns)], orders + "F", strict=True
        )
    )
    found = algebra.multiply(*map(algebra.put, (left, right, out)), by=-2.0, adding=True)
    np.testing.assert_allclose(np.asarray(found), out - 2 * left @ right, atol=1e-11)


@pytest.mark.parametrize("adding", [False, True])
@pytest.mark.parametrize("triangle", Triangle)
def test_a_deep_product_with_enough_tiles_needs_no_scratch(algebra, monkeypatch, triangle, adding):
    monkeypatch.setattr(matrices, "_ENOUGH_TILES", 1)
    monkeypatch.setattr(matrices, "_MOST_SLICE", 140)
    monkeypatch.delattr(Matrices, "_scratch")
    rng = np.random.default_rng(0)
    left, (right, out) = rng.standard_normal((300, 300)), rng.standard_normal((2, 5, 300))
    left = {Triangle.LOWER_LEFT: np.tril, Triangle.UPPER_LEFT: np.triu}.get(triangle, np.copy)(left)
    job = map(algebra.put, (left, right.T, out.T))
    found = algebra.multiply(*job, by=-2.0, adding=adding, triangle=triangle)
    error = np.asarray(found) - (adding * out.T - 2 * left @ right.T)
    assert np.abs(np.tril(error) if triangle is Triangle.LOWER_OUT else error).max() < 1e-11


def test_sums_over_columns_of_several_strips(algebra):
    x = np.asfortranarray(np.random.default_rng(0).standard_normal((4100, 3)))
    block = algebra.put(x)
    np.testing.assert_allclose(algebra.paired(block, block), (x * x).sum(axis=0))
    assert algebra.largest(block) == np.abs(x).max()
    np.testing.assert_array_equal(np.asarray(algebra.scale(block, block, 3.0)), 3 * x)
    x[4099, 1] = np.nan
    assert np.isnan(algebra.largest(algebra.put(x)))


@pytest.mark.usefixtures("counted")
def test_products_at_4000_factors_fill_a_card(algebra):
    with standin.configured(execute=False):
        square = algebra.empty(4000, 4000)
        for columns, triangle in [
            (24, Triangle.LOWER_LEFT),
            (24, Triangle.NONE),
            (32, Triangle.UPPER_LEFT),
        ]:
            with standin.launches() as seen:
                algebra.multiply(square, algebra.empty(4000, columns), triangle=triangle)
            assert seen[0].blocks >= 500
