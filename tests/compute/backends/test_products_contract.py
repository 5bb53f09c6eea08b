"""The stages of a Krylov reduction, against the matrices written out."""

import numpy as np
import pytest
from scipy import sparse

import hpvar as hv
from hpvar._compute import linalg
from hpvar._compute.linalg.operators import Curvature, DenseRoot, LowRankRoot
from spectra import problem

N = 70
GAMMAS = ["diagonal", "dense", "sparse"]
ROOTS = ["triangle", "pivoted", "loadings", "loadings and specific"]


def root_and_matrix(kind, rng):
    if kind.startswith("loadings"):
        loadings, own = rng.standard_normal((N, 9)), rng.random(N) if "specific" in kind else None
        whole = loadings if own is None else np.hstack([loadings, np.diag(own)])
        return LowRankRoot(loadings, own), whole
    rank, order = (N, None) if kind == "triangle" else (N - 13, rng.permutation(N))
    factor = np.asfortranarray(np.tril(rng.standard_normal((N, rank))))
    whole = factor if order is None else factor[np.argsort(order)]
    return DenseRoot(factor, order, whole @ whole.T), whole


def gamma_and_matrix(kind, rng):
    if kind == "diagonal":
        return (diagonal := rng.standard_normal(N)), np.diag(diagonal)
    half = rng.standard_normal((N, N)) * (rng.random((N, N)) < (1 if kind == "dense" else 0.05))
    whole = half + half.T
    return whole if kind == "dense" else sparse.csr_array(whole), whole


def opened(backend, root, gamma):
    return backend._products(Curvature(root, gamma), linalg.load())


@pytest.mark.parametrize("root_kind", ROOTS)
@pytest.mark.parametrize("gamma_kind", GAMMAS)
def test_the_operators_are_their_matrices(backend, root_kind, gamma_kind):
    rng = np.random.default_rng(0)
    (root, f), (gamma, g) = root_and_matrix(root_kind, rng), gamma_and_matrix(gamma_kind, rng)
    a, delta = -f.T @ g @ f / 2, rng.standard_normal(N)
    block = rng.standard_normal((len(a), 5))
    with opened(backend, root, gamma) as products:
        found = products.get(products.times(products.put(block), 4.0))
        np.testing.assert_allclose(found, a @ block / 4, atol=1e-12 * np.abs(a).max())
        np.testing.assert_allclose(products.linear(delta), f.T @ delta, atol=1e-12)
        assert products.trace() == pytest.approx(np.trace(a), rel=1e-11)
        assert products.norm() == pytest.approx(np.linalg.norm(a), rel=1e-12)


def test_blocks_combine_as_arrays_do(backend):
    rng = np.random.default_rng(1)
    x, y, weights = rng.standard_normal((N, 6)), rng.standard_normal((N, 4)), rng.random((6, 4))
    with opened(backend, root_and_matrix("triangle", rng)[0], np.ones(N)) as products:
        both = products.put(x, room=4)
        one, other = products.columns(both, 0, 6), products.columns(both, 6, 10)
        products.normals(other, 3, 1)
        z = products.get(other).copy()
        assert abs(z.std() - 1) < 4 / np.sqrt(2 * z.size)
        products.scale(other, 2.0, plus=products.put(y))
        products.subtract(other, one, weights)
        np.testing.assert_allclose(products.get(other), w := 2 * z + y - x @ weights, atol=1e-13)
        np.testing.assert_allclose(products.inner(one, other), x.T @ w, atol=1e-11)
        np.testing.assert_allclose(products.paired(other, other), (w * w).sum(axis=0))
        assert products.largest(other) == pytest.approx(np.abs(w).max())
        products.orthonormalise(one)
        cosines = products.get(one).T @ np.linalg.qr(x).Q
        np.testing.assert_allclose(np.abs(cosines), np.eye(6), atol=1e-13)


def test_backends_reduce_alike():
    arrays = problem("mixed", 0)
    ours, theirs = (
        hv.var(hv.DeltaGamma(*arrays, reduction="krylov"), method="exact", backend=name)
        for name in ("cpu", "reference")
    )
    assert ours.details["directions"] == theirs.details["directions"]
    assert (ours.var, ours.var_error) == pytest.approx((theirs.var, theirs.var_error), rel=1e-8)
