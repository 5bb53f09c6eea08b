"""The stages of a delta-gamma preparation, against the matrices written out."""

import numpy as np
import pytest
from scipy import sparse

import hpvar as hv
from hpvar._base.timings import Timings
from hpvar._compute import linalg
from hpvar._compute.backends.reference import Reference
from hpvar._compute.linalg.operators import Curvature, DenseCovariance, LowRankRoot
from hpvar._compute.linalg.products import PANEL
from hpvar._compute.linalg.root import factorise
from spectra import problem

N = PANEL + 11  # no whole number of any tile
GAMMAS = ["diagonal", "dense", "sparse"]
ROOTS = ["triangle", "pivoted", "loadings", "loadings and specific"]
REFERENCE = pytest.param(Reference(), id="reference")
CUDA = pytest.param(hv.CUDA(), id="cuda", marks=pytest.mark.slow)


@pytest.fixture(params=[REFERENCE, pytest.param(hv.CPU(), id="cpu"), CUDA])
def backend(request):
    """One of each kind: no setting has a bearing on these stages."""
    if isinstance(request.param, hv.CUDA):
        request.getfixturevalue("gpu")
    return request.param


def root_and_matrix(kind, rng):
    if kind.startswith("loadings"):
        loadings, own = rng.standard_normal((N, 9)), rng.random(N) if "specific" in kind else None
        whole = loadings if own is None else np.hstack([loadings, np.diag(own)])
        return LowRankRoot(loadings, own), whole
    moves = rng.standard_normal((N, 2 * N if kind == "triangle" else 57)) / np.sqrt(N)
    given = DenseCovariance(moves @ moves.T, repair=False, noise=0.0, delta=np.ones(N))
    if kind == "triangle":
        return given, np.linalg.cholesky(given.matrix)
    return given, factorise(given, linalg.load(), 1).loadings


def gamma_and_matrix(kind, rng):
    if kind == "diagonal":
        return (diagonal := rng.standard_normal(N)), np.diag(diagonal)
    half = rng.standard_normal((N, N)) * (rng.random((N, N)) < (1 if kind == "dense" else 0.05))
    whole = half + half.T
    return whole if kind == "dense" else sparse.csr_array(whole), whole


def opened(backend, root, gamma):
    return backend._products(Curvature(root, gamma), linalg.load(), Timings())


@pytest.mark.parametrize("root_kind", ROOTS)
@pytest.mark.parametrize("gamma_kind", GAMMAS)
def test_the_operators_are_their_matrices(backend, root_kind, gamma_kind):
    rng = np.random.default_rng(0)
    (root, f), (gamma, g) = root_and_matrix(root_kind, rng), gamma_and_matrix(gamma_kind, rng)
    a, delta = -f.T @ g @ f / 2, rng.standard_normal(N)
    block = rng.standard_normal((len(a), 5))
    with opened(backend, root, gamma) as products:
        assert products.describe() == ({"prepared_on": "device"} if backend == hv.CUDA() else {})
        assert products.factorise() == len(a)
        found = products.get(products.times(products.put(block), 4.0))
        np.testing.assert_allclose(found, a @ block / 4, atol=1e-12 * np.abs(a).max())
        np.testing.assert_allclose(products.linear(delta), f.T @ delta, atol=1e-12)
        assert products.trace() == pytest.approx(np.trace(a), rel=1e-11)
        assert products.norm() == pytest.approx(np.linalg.norm(a), rel=1e-12)
        linear, bordered = products.written_out(delta)
    np.testing.assert_allclose(linear, f.T @ delta, atol=1e-12)
    found = np.tril(bordered[1:, 1:])
    np.testing.assert_allclose(found, np.tril(-2 * a), atol=1e-12 * np.abs(a).max())


@pytest.mark.parametrize("size", [1e-170, 1e170])
@pytest.mark.parametrize("root_kind", ["triangle", "loadings and specific"])
def test_a_norm_whose_square_is_out_of_range(backend, root_kind, size):
    root, f = root_and_matrix(root_kind, np.random.default_rng(0))
    with opened(backend, root, np.full(N, size)) as products:
        assert products.norm() / size == pytest.approx(np.linalg.norm(f.T @ f) / 2, rel=1e-12)


def test_blocks_combine_as_arrays_do(backend):
    rng = np.random.default_rng(1)
    x, y, weights = rng.standard_normal((N, 6)), rng.standard_normal((N, 4)), rng.random((6, 4))
    with opened(backend, root_and_matrix("triangle", rng)[0], np.ones(N)) as products:
        both = products.put(x, room=4)
        one, other = products.columns(both, 0, 6), products.columns(both, 6, 10)
        products.normals(other, 3, 1)
        z = products.get(other).copy()
        np.testing.assert_array_equal(z.T, np.random.default_rng([2, 3, 1]).standard_normal((4, N)))
        products.scale(other, 2.0, plus=products.put(y))
        products.subtract(other, one, weights)
        np.testing.assert_allclose(products.get(other), w := 2 * z + y - x @ weights, atol=1e-13)
        np.testing.assert_allclose(products.inner(one, other), x.T @ w, atol=1e-11)
        np.testing.assert_allclose(products.paired(other, other), (w * w).sum(axis=0))
        assert products.largest(other) == pytest.approx(np.abs(w).max())
        products.orthonormalise(one)
        cosines = products.get(one).T @ np.linalg.qr(x).Q
        np.testing.assert_allclose(np.abs(cosines), np.eye(6), atol=1e-13)


@pytest.mark.parametrize("noise", [1e-6, 1e-13, 0.0])
def test_a_block_whose_directions_have_run_out_is_still_made_orthonormal(backend, noise):
    rng = np.random.default_rng(2)
    x = rng.standard_normal((N, 5)) @ rng.standard_normal((5, 24))
    x += noise * rng.standard_normal(x.shape)
    with opened(backend, root_and_matrix("loadings", rng)[0], np.ones(N)) as products:
        products.orthonormalise(block := products.put(x.copy()))
        q = products.get(block)
    np.testing.assert_allclose(q.T @ q, np.eye(24), atol=1e-14)
    np.testing.assert_allclose(q @ np.triu(q.T @ x), x, atol=1e-13)


@pytest.mark.parametrize("family", ["mixed", "fast decay", "a few equal and large"])
@pytest.mark.parametrize("backend", [REFERENCE, CUDA], indirect=True)
@pytest.mark.filterwarnings("ignore:A method without simulation")
def test_backends_reduce_alike(backend, family):
    arrays = problem(family, 0, n=301, decades=6)
    ours, theirs = (
        hv.var(hv.DeltaGamma(*arrays, reduction="krylov"), method="exact", backend=each)
        for each in ("cpu", backend)
    )
    assert ours.details["directions"] == theirs.details["directions"]
    assert ours.var == pytest.approx(theirs.var, rel=1e-8)
    assert ours.var_error == pytest.approx(theirs.var_error, rel=1e-8, abs=1e-14 * ours.var)
