"""Estimators of the covariance, and Student t factors."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hpvar as hv
from hpvar._finance.estimators import ESTIMATORS


def test_ewma_matches_pandas(prices):
    returns = np.log(prices).diff().dropna()
    found = hv.Market.from_prices(prices, estimator=hv.EWMA(0.97)).covariance(10)
    for a, b in ("AA", "AB", "CB"):
        expected = (returns[a] * returns[b]).ewm(alpha=0.03).mean().iloc[-1]
        assert found.loc[a, b] == pytest.approx(10 * expected, rel=1e-12)


def test_ledoit_wolf_follows_the_appendices_of_the_paper(prices):
    prices["D"] = prices["A"] * prices["B"].to_numpy()[::-1]
    y = np.diff(np.log(prices[-61:]), axis=0).T
    y -= y.mean(axis=1, keepdims=True)
    s, pairs = y @ y.T / 60, list(permutations(range(4), 2))
    mean = np.mean([s[i, j] / (s[i, i] * s[j, j]) ** 0.5 for i, j in pairs])
    target = np.where(np.eye(4), s, mean * np.sqrt(np.outer(s.diagonal(), s.diagonal())))
    noise = y[:, None] * y - s[..., None]
    pi = (noise**2).mean(axis=2)
    rho = np.trace(pi) + sum(
        mean / 2 * (s[b, b] / s[a, a]) ** 0.5 * (noise[a, a] * noise[i, j]).mean()
        for i, j in pairs
        for a, b in ((i, j), (j, i))
    )
    intensity = (pi.sum() - rho) / ((target - s) ** 2).sum() / 60
    assert 0.05 < intensity < 0.95
    found = hv.Market.from_prices(prices, window=60, estimator="ledoit-wolf").covariance()
    np.testing.assert_allclose(found, (s + intensity * (target - s)) * 60 / 59, rtol=1e-11)


@given(
    st.sampled_from(list(ESTIMATORS)), st.integers(2, 30), st.integers(1, 12), st.integers(0, 99)
)
def test_every_estimate_is_a_correlation_matrix(name, days, assets, seed):
    returns = np.random.default_rng(seed).normal(0, 0.01, (days, assets))
    returns[:, seed % assets] *= seed % 2
    matrix = ESTIMATORS[name]()._correlation(returns)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-15)
    assert np.abs(matrix).max() <= 1
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12


@pytest.mark.parametrize("method", ["sobol", "random"])
def test_a_linear_loss_of_student_factors(method):
    delta, covariance = np.array([3.0, -1.0]), np.array([[4.0, 1.0], [1.0, 9.0]])
    loss = hv.DeltaGamma(delta, None, covariance, distribution=hv.StudentT(4.5))
    law = stats.t(4.5, scale=(delta @ covariance @ delta * 2.5 / 4.5) ** 0.5)
    result = hv.var(loss, 0.99, method)
    assert abs(result.var - law.ppf(0.99)) < 3 * result.var_error < 0.02 * result.var
    assert abs(result.es - law.expect(lb=law.ppf(0.99)) / 0.01) < 3 * result.es_error


def test_factors_share_their_multiplier():
    loss = hv.DeltaGamma(np.zeros(6), np.full(6, -2.0), np.eye(6), distribution=hv.StudentT(8))
    result = hv.var(loss, 0.99)
    assert abs(result.var - 6 * 6 / 8 * stats.f.ppf(0.99, 6, 8)) < 3 * result.var_error < 0.3


@pytest.mark.parametrize("valuation", ["full", "nested", "delta-gamma"])
def test_every_valuation_takes_student_factors(valuation):
    market, call = hv.Market({"A": 100.0}, 0.1, 0.02), hv.European("A", "call", 90, 2.0)
    loss = hv.BookLoss(hv.Book([(1, call)]), market, 1, valuation, distribution="student-t")
    result = hv.var(loss, 0.99, trials=2**16)
    price = 100 * np.exp(0.1 * (3 / 5 / 252) ** 0.5 * stats.t.ppf(0.01, 5))
    moved = hv.price(call, market, scenarios=hv.Scenarios({"A": [price]}, elapsed_days=1))
    assert abs(result.var - (loss.value - moved.value[0])) < 3 * result.var_error < 0.04


def test_degrees_of_freedom_are_checked():
    with pytest.raises(hv.InputError, match="more than 2"):
        hv.StudentT(2)
    with pytest.warns(hv.HpvarWarning, match="no finite variance"):
        hv.var(hv.DeltaGamma([0.0], [-1.0], [[1.0]], distribution=hv.StudentT(3)), trials=2**13)
