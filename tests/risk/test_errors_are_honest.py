"""Over 200 seeds, two standard errors cover the exact figure nine times in ten, and not by much."""

import numpy as np
import pytest

import hpvar as hv
from hpvar.perf.problems import dense_delta_gamma
from markers import slow

LOSSES = {
    "linear": lambda: hv.DeltaGamma([1.0], None, [[1.0]]),
    "short gamma": lambda: hv.DeltaGamma([0.0], [-1.0], [[1.0]]),
    "long gamma": lambda: hv.DeltaGamma([1.0, 0.5], [0.3, 1.0], np.eye(2)),
    "dense": lambda: hv.DeltaGamma(*dense_delta_gamma(30)),
}


@pytest.mark.parametrize("trials", [20_000, *slow(2**16)])
@pytest.mark.parametrize("method", ["sobol", "random"])
@pytest.mark.parametrize("name", ["long gamma", *slow("linear", "short gamma", "dense")])
def test_coverage(name, method, trials):
    loss, levels = LOSSES[name](), [0.95, 0.99]
    exact = hv.var(loss, levels, "exact")
    results = [hv.var(loss, levels, method, trials, seed) for seed in range(200)]
    misses = np.array([[r.var - exact.var, r.es - exact.es] for r in results])
    errors = np.array([[r.var_error, r.es_error] for r in results])
    assert (np.abs(misses) <= 2 * errors).mean(axis=0).min() >= 0.9
    # The spread of 200 estimates is itself known to 5%, or 10% if they are skewed.
    assert (np.sqrt((errors**2).mean(axis=0) / (misses**2).mean(axis=0)) < 1.3).all()


def test_errors_cover_rounding_near_the_bound_of_a_loss():
    loss = hv.DeltaGamma([1.0], [0.6], [[1.0]])
    exact = hv.var(loss, [0.99, 0.9999], "exact")
    for seed in range(10):
        result = hv.var(loss, [0.99, 0.9999], seed=seed)
        assert (np.abs(result.es - exact.es) < 2 * result.es_error).all()
        assert (result.es_error < 1e-5).all()


def test_sobol_beats_pseudo_random_where_delta_dominates():
    delta, gamma, covariance = dense_delta_gamma(200)
    loss = hv.DeltaGamma(delta, gamma / 20, covariance)
    sobol, random = (hv.var(loss, method=method) for method in ("sobol", "random"))
    assert sobol.var_error < random.var_error / 2
    assert sobol.es_error < random.es_error / 4
