"""Student t factors."""

import numpy as np
import pytest
from scipy import stats

import hpvar as hv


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
