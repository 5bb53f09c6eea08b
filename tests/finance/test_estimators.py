"""Estimators of the covariance."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
    matrix = ESTIMATORS[name]()._correlation(returns, np.arange(assets) % 2)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-15)
    assert np.abs(matrix).max() <= 1
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
