"""Sparse gammas and factor covariances give what their dense matrices do, in far less memory."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import hpvar as hv
from hpvar._finance import history
from markers import slow


def structured(n, common, seed=0, specific=1.0):
    rng = np.random.default_rng(seed)
    places = rng.integers(n, size=(2, 3 * n))
    gamma = sparse.coo_array((rng.standard_normal(3 * n), places), shape=(n, n))
    loadings, own = rng.standard_normal((n, common)) / common**0.5, rng.uniform(0, specific, n)
    return rng.standard_normal(n), gamma + gamma.T, loadings, own


def both(n, common, seed=0, specific=1.0, **settings):
    delta, gamma, loadings, own = structured(n, common, seed, specific)
    kept = hv.DeltaGamma(delta, gamma, hv.FactorCovariance(loadings, own), **settings)
    settings.pop("reduction", None)
    matrix = loadings @ loadings.T + np.diag(own)
    return kept, hv.DeltaGamma(delta, gamma.toarray(), matrix, **settings)


@contextmanager
def less_than_a_square(n):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 8 * n * n
    finally:
        tracemalloc.stop()


@given(st.integers(1, 12), st.integers(1, 14), st.integers(0, 2**32), st.sampled_from([0.0, 1.0]))
def test_the_exact_figure_is_that_of_the_dense_matrices(n, common, seed, specific):
    levels = np.linspace(0.5, 2, n)
    kept, dense = (hv.var(x, 0.95, "exact") for x in both(n, common, seed, specific, levels=levels))
    assert (kept.var, kept.es) == pytest.approx((dense.var, dense.es), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("method", ["sobol", "random", "exact", "saddlepoint", "splitting"])
def test_so_is_that_of_a_krylov_reduction(method):
    kept, dense = both(900, 5, reduction="krylov")
    found = hv.var(kept, 0.99, method)
    exact = hv.var(dense, 0.99, "saddlepoint" if method == "saddlepoint" else "exact")
    assert found.details["reduction"] == "krylov"
    assert abs(found.var - exact.var) < 4 * found.var_error


def test_and_so_is_attribution():
    kept, dense = (hv.var(x, attribution="factor").attribution for x in both(20, 3))
    errors = np.hypot(kept.component_es_error, dense.component_es_error)
    assert (np.abs(kept.component_es - dense.component_es) < 4.5 * errors).all()


@pytest.mark.parametrize(
    "asked",
    [
        {"trials": 2**14},
        {"method": "exact"},
        *slow(
            {"method": "importance", "trials": 2**12}, {"trials": 2**13, "attribution": "factor"}
        ),
    ],
)
def test_no_square_array_is_made(asked):
    delta, gamma, loadings, own = structured(n := 13_000, 8)
    with less_than_a_square(n):
        loss = hv.DeltaGamma(delta, gamma, hv.FactorCovariance(loadings, own))
        assert hv.var(loss, **asked).details["reduction"] == "krylov"


def test_labels_align_a_factor_model():
    loadings = pd.DataFrame([[1.0, 0.0], [0.5, 1.0], [9.0, 9.0]], ["a", "b", "c"], ["x", "y"])
    common = pd.DataFrame([[4.0, 1.0], [1.0, 1.0]], ["y", "x"], ["y", "x"])
    covariance = hv.FactorCovariance(loadings, {"c": 0.0, "b": 0.75, "a": 1.0}, common)
    np.testing.assert_allclose(covariance.toarray()[:2, :2], [[2, 1.5], [1.5, 6]])
    found = hv.var(hv.DeltaGamma({"b": 1.0, "a": -2.0}, None, covariance), 0.99, "exact")
    assert found.var == pytest.approx(2.326348 * (6 + 8 - 6) ** 0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0, 2.0],), "loadings has shape"),
        (([[np.nan]],), "loadings"),
        (([[1.0]], -1.0), "variance of zero or more"),
        (([[1.0]], [1.0, 2.0]), "specific"),
        (([[1.0, 1.0]], 0.0, [[0.0, 1e-4], [1e-4, 1e-4]]), "yet its factor has covariances"),
        (([[1.0, 1.0]], 0.0, [[1.0, 2.0], [2.0, 1.0]]), "positive semidefinite"),
    ],
)
def test_a_bad_factor_model_is_refused(arguments, message):
    with pytest.raises(hv.InputError, match=message):
        hv.FactorCovariance(*arguments)


@pytest.mark.parametrize(
    ("gamma", "message"),
    [([[0, 1.0], [0, 0]], "symmetric"), ([[np.inf, 0], [0, 0]], "finite"), ([[1.0]], "shape")],
)
def test_a_bad_sparse_gamma_is_refused(gamma, message):
    with pytest.raises(hv.InputError, match=message):
        hv.DeltaGamma([1.0, 1.0], sparse.csr_array(gamma), np.eye(2))


def wide_market(assets, days, estimator="sample"):
    rng = np.random.default_rng(assets)
    returns = 0.01 * (rng.standard_normal((days, 1)) + rng.standard_normal((days, assets)))
    names, dates = [f"A{i}" for i in range(assets)], pd.bdate_range("2024-01-01", periods=days)
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, names)
    sizes = rng.normal(-0.2, 1, assets)
    book = hv.Book(
        [(q, hv.European(a, "put", 100.0, 0.5)) for q, a in zip(sizes, names, strict=True)]
    )
    return book, hv.Market.from_prices(prices, estimator=estimator)


@pytest.mark.parametrize("estimator", ["sample", "ewma", "ledoit-wolf"])
def test_more_assets_than_days_give_what_the_dense_estimate_gives(estimator, monkeypatch):
    found = []
    for many in (1000, 10):
        monkeypatch.setattr(history, "_MANY_FACTORS", many)
        book, market = wide_market(260, 250, estimator)
        full = hv.BookLoss(book, market)
        assert isinstance(full._moments()[1], hv.FactorCovariance) == (many == 10)
        greeks = full.delta_gamma
        found.append((greeks.covariance, hv.var(greeks, method="exact").var, hv.var(full)))
    (matrix, exact, simulated), (kept, kept_exact, kept_simulated) = found
    np.testing.assert_allclose(kept, matrix, atol=1e-16, rtol=1e-10)
    assert kept_exact == pytest.approx(exact, rel=1e-6)
    error = np.hypot(simulated.var_error, kept_simulated.var_error)
    assert abs(kept_simulated.var - simulated.var) < 4 * error


def test_a_book_can_choose_its_reduction():
    book, market = wide_market(260, 300)
    krylov, full = (
        hv.var(hv.BookLoss(book, market, valuation="delta-gamma", reduction=name), trials=2**14)
        for name in ("krylov", "full")
    )
    assert (krylov.details["reduction"], full.details["reduction"]) == ("krylov", "full")
    assert abs(krylov.var - full.var) < 4 * np.hypot(krylov.var_error, full.var_error)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The book is net short")
@pytest.mark.parametrize(
    ("estimator", "settings", "asked"),
    [
        ("sample", {}, {"attribution": "position"}),
        ("ewma", {"distribution": "student-t"}, {"method": "importance"}),
        ("ledoit-wolf", {}, {}),
        ("ledoit-wolf", {"valuation": "delta-gamma"}, {}),
    ],
)
def test_a_book_on_more_assets_than_days_makes_no_square_array(estimator, settings, asked):
    book, market = wide_market(n := 10_000, 60, estimator)
    with less_than_a_square(n):
        found = hv.var(hv.BookLoss(book, market, **settings), 0.95, trials=2**12, **asked)
    assert 0 < found.var_error < 0.1 * found.var


@pytest.mark.filterwarnings("ignore:The book is net short")
@pytest.mark.parametrize("distribution", ["normal", hv.StudentT(30)])
def test_importance_reaches_the_specific_risk_of_a_hedged_book(distribution, monkeypatch):
    found = []
    for many in (1000, 10):
        monkeypatch.setattr(history, "_MANY_FACTORS", many)
        market = wide_market(260, 250, "ledoit-wolf")[1]
        book = hv.Book(
            [((-1) ** i / s, hv.Spot(a)) for i, (a, s) in enumerate(market.spot.items())]
        )
        loss = hv.BookLoss(book, market, distribution=distribution)
        found.append(hv.var(loss, 1 - 1e-7, hv.Importance(adapt=False), 2**13))
    dense, kept = found
    assert abs(kept.var - dense.var) < 4 * np.hypot(kept.var_error, dense.var_error)
    assert kept.var_error < 0.003 * kept.var


def test_many_baskets_are_probed_a_block_at_a_time():
    names = [f"A{i}" for i in range(200)]
    pairs = zip(names[::2], names[1::2], strict=True)
    book = hv.Book([(1, hv.GeometricBasket(pair, "call", 100.0, 1.0)) for pair in pairs] * 2)
    loss = hv.BookLoss(book, hv.Market(dict.fromkeys(names, 100.0), 0.2, correlation=0.3))
    blocks = list(loss._valuation.baskets())
    assert max(map(len, blocks)) < 260
    assert len(np.unique(np.vstack(blocks) > 0, axis=0)) == 101


@pytest.mark.filterwarnings("ignore:The gamma of this loss is too much")
def test_delta_normal_takes_nothing_from_gamma():
    kept, dense = both(400, 5, reduction="krylov", theta=3.0)
    expected = 2.3263479 * np.sqrt(dense.delta @ dense.covariance @ dense.delta) - 3
    assert hv.var(kept, 0.99, "delta-normal").var == pytest.approx(expected)
