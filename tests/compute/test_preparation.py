"""The reduction to a tridiagonal form, against moments and eigenvalues computed directly."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import hpvar as hv
import spectra
from hpvar._compute.forms import TridiagonalForm
from hpvar._compute.linalg import mkl
from hpvar._risk.losses.delta_gamma import PassingDeltaGamma


@pytest.fixture(params=["mkl", "scipy"])
def lapack(request):
    if request.param == "mkl" and not mkl.load():
        pytest.skip("MKL is not installed")
    return request.param


def problem(n, rank, kind="dense", seed=0):
    rng = np.random.default_rng(seed)
    root, noise = rng.standard_normal((n, rank)), rng.standard_normal((n, n))
    gamma = {"dense": noise + noise.T, "diagonal": np.diag(noise[0]), "none": np.zeros((n, n))}
    return rng.standard_normal(n), gamma[kind], root @ root.T / rank


def invariants(delta, gamma, covariance):
    """The sums that make up the first four cumulants of the loss."""
    m = -gamma @ covariance / 2
    weighted, m2 = covariance @ delta, m @ m
    linear = [weighted @ delta, weighted @ m @ delta, weighted @ m2 @ delta]
    return np.array([np.trace(m), np.trace(m2), np.sum(m2 * m.T), np.sum(m2 * m2.T), *linear])


def assert_reduced(loss, delta, gamma, covariance):
    form = loss._prepare(2).quadratic.diagonalised
    q, b2 = form.quadratic, form.linear**2
    terms = np.array([q, q**2, q**3, q**4, b2, b2 * q, b2 * q**2])
    error = np.abs(terms.sum(axis=1) - invariants(delta, gamma, covariance))
    assert (error <= 1e-10 * np.abs(terms).sum(axis=1)).all()


@pytest.mark.parametrize("kind", ["dense", "diagonal", "none"])
@pytest.mark.parametrize(
    ("n", "rank"), [(1, 1), (2, 1), (9, 20), (300, 40), (600, 300), (850, 900)]
)
def test_reduction_keeps_the_distribution(lapack, n, rank, kind):
    arrays = problem(n, rank, kind)
    loss = hv.DeltaGamma(*arrays, lapack=lapack)
    assert_reduced(loss, *arrays)
    prepared = loss._prepare(2)
    facts = {"factors": n, "rank": min(n, rank), "lapack": lapack, "reduction": "full"}
    assert prepared.describe() == facts
    assert prepared.dimension == (1 if kind == "none" else min(n, rank))


@given(st.integers(1, 12), st.integers(1, 14), st.integers(0, 2**32), st.booleans())
def test_units_of_the_factors_do_not_matter(n, rank, seed, no_delta):
    delta, gamma, covariance = problem(n, rank, seed=seed)
    delta *= not no_delta
    units = 10.0 ** np.random.default_rng(seed).permutation(np.linspace(-6, 6, n))
    square = np.outer(units, units)
    loss = hv.DeltaGamma(delta / units, gamma / square, covariance * square)
    assert_reduced(loss, delta, gamma, covariance)


def test_a_gamma_of_low_rank_needs_few_normals():
    delta, _, covariance = problem(80, 100)
    gamma = np.zeros(80)
    gamma[[3, 50]] = 1.0, -2.0
    loss = hv.DeltaGamma(delta, gamma, covariance)
    assert_reduced(loss, delta, np.diag(gamma), covariance)
    assert loss._prepare(1).dimension == 3


def test_a_perfect_hedge_has_no_risk():
    deviations = np.array([0.3, 0.7])
    loss = hv.DeltaGamma([7.0, -3.0], None, np.outer(deviations, deviations))
    assert abs(hv.var(loss).var) < 1e-14


def test_factors_that_never_move(lapack):
    loss = hv.DeltaGamma([1.0, 2.0], [[1, 2], [2, 1]], np.zeros((2, 2)), theta=5, lapack=lapack)
    for method in ("sobol", "random", "exact"):
        result = hv.var(loss, method=method)
        assert (result.var, result.es, result.var_error, result.es_error) == (-5, -5, 0, 0)
    assert result.details["rank"] == 0


@pytest.mark.parametrize("kind", ["random", "graded", "clustered", "split"])
def test_diagonalisation_matches_lapack(kind):
    diagonal, below = np.random.default_rng(1).standard_normal((2, 300))
    if kind == "graded":
        diagonal, below = np.array([diagonal, below]) * np.logspace(0, -14, 300)
    elif kind == "clustered":
        diagonal, below = np.abs(np.arange(300) % 21 - 10.0), np.ones(300)
    elif kind == "split":
        below[::7] = 0
    below[0] = 0
    form = TridiagonalForm(0.0, 1.0, diagonal, 2 * below).diagonalised
    values, vectors = linalg.eigh_tridiagonal(diagonal, below[1:])
    np.testing.assert_allclose(np.sort(form.quadratic), values, rtol=0, atol=1e-12)
    for point in (0.1j, 1 + 0.1j):  # the weights, in a form that close eigenvalues do not upset
        expected = np.sum(vectors[0] ** 2 / (values - point))
        assert np.sum(form.linear**2 / (form.quadratic - point)) == pytest.approx(expected, 1e-11)


def correlations(last):
    return np.array([[1.0, 0.8, 0.8], [0.8, 1.0, last], [0.8, last, 1.0]])  # singular at 0.28


def test_a_slightly_indefinite_covariance_is_repaired_with_a_warning(lapack):
    deviations = np.array([1e-6, 1.0, 1e6])
    covariance = correlations(0.279) * np.outer(deviations, deviations)
    loss = hv.DeltaGamma([1e6, 0, 0], None, covariance, lapack=lapack)
    with pytest.warns(hv.HpvarWarning, match=r"is -0\.000439.*more than 0\.000\d.* from 1 to 1\."):
        result = hv.var(loss, method="delta-normal")
    assert result.var == pytest.approx(2.3263478740408408, rel=1e-12)  # the variance is kept


@pytest.mark.parametrize(
    "covariance",
    [correlations(-0.8), np.diag([1.0, -1.0, 1.0]), [[1, 0.5, 0], [0.5, 0, 0], [0, 0, 1]]],
)
def test_a_badly_indefinite_covariance_is_repaired_only_if_asked(covariance):
    with pytest.raises(hv.InputError, match=r"not positive semidefinite.*repair=True"):
        hv.delta_gamma_var([1.0, 0, 0], None, covariance)
    with pytest.warns(hv.HpvarWarning, match="not positive semidefinite"):
        result = hv.delta_gamma_var([1.0, 0, 0], None, covariance, repair=True, method="exact")
    assert result.var == pytest.approx(2.3263478740408408, rel=1e-9)


def test_a_singular_covariance_in_float32_needs_no_warning():
    delta, _, covariance = problem(60, 10)
    result = hv.delta_gamma_var(delta, None, covariance.astype(np.float32), method="exact")
    assert result.var == pytest.approx(2.3263478740 * np.sqrt(delta @ covariance @ delta), rel=1e-5)


def test_scipy_serves_without_mkl_and_mkl_by_name_does_not_fall_back(monkeypatch):
    monkeypatch.setattr(mkl, "load", lambda: None)
    assert hv.delta_gamma_var([1.0], None, [[1.0]]).details["lapack"] == "scipy"
    with pytest.raises(hv.BackendError, match="pip install mkl"):
        hv.delta_gamma_var([1.0], None, [[1.0]], lapack="mkl")


def test_the_environment_can_choose_the_library(monkeypatch):
    monkeypatch.setenv("HPVAR_LAPACK", "scipy")
    assert hv.delta_gamma_var([1.0], None, [[1.0]]).details["lapack"] == "scipy"


needs_mkl = pytest.mark.skipif(not mkl.load(), reason="MKL is not installed")


@needs_mkl
def test_a_band_reduction_that_turns_the_first_axis_is_not_used(monkeypatch):
    reduce, calls = mkl.Mkl.tridiagonalise, []

    def turning(self, matrix, *, one_stage=False):
        calls.append(one_stage)
        diagonal, below = reduce(self, matrix, one_stage=one_stage)
        return (diagonal, below) if one_stage else (diagonal[::-1], below[::-1])

    monkeypatch.setattr(mkl.Mkl, "tridiagonalise", turning)
    assert_reduced(hv.DeltaGamma(*(arrays := problem(30, 40)), lapack="mkl"), *arrays)
    assert calls == [False, True]


@needs_mkl
def test_a_users_threading_layer_stays_in_force():
    code = (
        "import hpvar as hv; hv.delta_gamma_var([1, 2], [1, 1], [[1, 0], [0, 1]], lapack='mkl');"
        "print(open('/proc/self/maps').read())"
    )
    environment = os.environ | {"MKL_THREADING_LAYER": "SEQUENTIAL"}
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], env=environment, text=True)
    assert "libmkl_sequential" in loaded
    assert "libmkl_gnu_thread" not in loaded


def test_many_equal_eigenvalues_are_diagonalised():
    arrays = spectra.problem("many equal and large", 0)
    found = hv.DeltaGamma(*arrays)._prepare(2).quadratic.diagonalised.quadratic
    np.testing.assert_allclose(np.sort(found), np.repeat([0.02, 1.0], [470, 130]), rtol=1e-10)


def test_a_tolerance_does_not_hide_a_repair():
    covariance = [[1, 1.001], [1.001, 1]]
    with pytest.warns(hv.HpvarWarning, match="repair"):
        hv.delta_gamma_var([1, 1], [1, 1], covariance, method="random", tolerance=0.004)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("flaw", [None, "rounding", "levels", "no variance"])
@pytest.mark.filterwarnings("ignore:The covariance is not positive")
def test_a_single_call_reads_the_matrices_in_place_and_leaves_them_alone(order, flaw):
    delta, gamma, covariance = problem(30, 40)
    gamma, covariance = (np.array(x + x.T, order=order) for x in (gamma, covariance))
    settings = {"levels": np.arange(1.0, 31) if flaw == "levels" else None, "repair": True}
    if flaw == "rounding":
        gamma[3, 1] *= 1 + 1e-9
    if flaw == "no variance":
        covariance[2, 2] = 0.0
    arrays, before = (delta, gamma, covariance), (gamma.copy(), covariance.copy())
    loss = PassingDeltaGamma(*arrays, **settings)
    assert np.shares_memory(loss.gamma, gamma) == (flaw in (None, "no variance"))
    assert np.shares_memory(loss.covariance, covariance) == (flaw != "no variance")
    expected = hv.var(hv.DeltaGamma(*arrays, **settings), method="exact").var
    assert hv.delta_gamma_var(*arrays, **settings, method="exact").var == expected
    np.testing.assert_array_equal((gamma, covariance), before)
    assert gamma.flags.writeable
    assert covariance.flags.writeable
