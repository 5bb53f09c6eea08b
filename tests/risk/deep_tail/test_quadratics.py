"""The methods for the deep tail, against `exact` and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hpvar as hv
from hpvar._compute.forms import DiagonalForm
from hpvar._risk.methods.analytic.exact import survival
from hpvar._risk.methods.analytic.survivals import survivals
from hpvar.perf.problems import dense_delta_gamma

LOSSES = {
    "linear": hv.DeltaGamma([1.0], None, [[1.0]]),
    "short gamma": hv.DeltaGamma([0.0], [-1.0], [[1.0]]),
    "bounded": hv.DeltaGamma([1.0, 0.5], [0.3, 1.0], np.eye(2)),
    "both signs": hv.DeltaGamma([1.0, 0.0, 2.0], [-1.0, 2.0, 0.3], np.eye(3)),
    "dense": hv.DeltaGamma(*dense_delta_gamma(30)),
}
USUAL, DEEP = [0.99, 0.999], [0.99, 0.999, 1 - 1e-5, 1 - 1e-8]
METHODS = {"importance": DEEP, "splitting": DEEP, "stochastic-approximation": USUAL}


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("method", METHODS)
def test_one_run_gives_every_level(method, name):
    exact = hv.var(LOSSES[name], METHODS[method], "exact")
    found = hv.var(LOSSES[name], METHODS[method], method, 2**18)
    assert (np.abs(found.var - exact.var) < 4 * found.var_error).all()
    assert (np.abs(found.es - exact.es) < 4 * found.es_error).all()
    assert (found.var_error < 0.03 * exact.var).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "trials", "levels"),
    [
        ("importance", 2**13, [*USUAL, 1 - 1e-8]),
        ("splitting", 2**13, [*USUAL, 1 - 1e-8]),
        ("stochastic-approximation", 2**16, USUAL),
    ],
)
def test_two_errors_cover_the_truth_over_200_seeds(method, trials, levels):
    exact = hv.var(LOSSES["both signs"], levels, "exact")
    results = [hv.var(LOSSES["both signs"], levels, method, trials, seed) for seed in range(200)]
    misses = np.array([[r.var - exact.var, r.es - exact.es] for r in results])
    errors = np.array([[r.var_error, r.es_error] for r in results])
    assert (np.abs(misses) <= 2 * errors).mean(axis=0).min() >= 0.9
    assert (np.sqrt((errors**2).mean(axis=0) / (misses**2).mean(axis=0)) < 1.4).all()


@pytest.mark.parametrize("method", [*METHODS, "sobol", "random", "exact", "saddlepoint"])
def test_tail_probabilities(method):
    truth = np.array(
        [0.7, 0.01, 1e-8]
        if METHODS.get(method, DEEP * (method == "exact")) == DEEP
        else [0.7, 0.01]
    )
    found = hv.tail_probability(LOSSES["linear"], stats.norm.isf(truth), method, 2**17)
    assert (np.abs(found.value - truth) <= 4 * found.error + 1e-9 * truth).all()
    assert (found.error < 0.2 * truth).all()
    assert found.to_dict()["levels"][1]["value"] == found.value[1]


@pytest.mark.parametrize("method", ["importance", "splitting", "random"])
def test_a_threshold_beyond_the_bound(method):
    with pytest.warns(hv.HpvarWarning, match="size of the tail is only 0|Only 0 of"):
        found = hv.tail_probability(LOSSES["bounded"], 2.0, method, 2**12)
    assert found.value == 0 < found.error


@pytest.mark.parametrize("method", METHODS)
def test_a_loss_that_is_constant(method):
    found = hv.var(hv.DeltaGamma([0.0], None, [[1.0]], theta=2.0), 0.99, method, 2**13)
    assert (found.var, found.es, found.var_error) == (-2, -2, 0)


@pytest.mark.parametrize(
    ("method", "p"),
    [
        ("importance", 1e-3),
        ("importance", 1e-8),
        ("splitting", 1e-4),
        ("stochastic-approximation", 1e-2),
    ],
)
def test_student_factors(method, p):
    t = hv.StudentT(8)
    cases = [
        (hv.DeltaGamma([1.0], None, [[1.0]], distribution=t), 0.75**0.5 * stats.t.isf(p, 8)),
        (
            hv.DeltaGamma(np.zeros(6), np.full(6, -2.0), np.eye(6), distribution=t),
            4.5 * stats.f.isf(p, 6, 8),
        ),
    ]
    for loss, truth in cases:
        found = hv.var(loss, 1 - p, method, 2**15)
        assert abs(found.var - truth) < 4 * found.var_error < 0.2 * truth
        assert found.details.get("strata", 50) >= 50


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 8))
def test_the_probabilities_of_strata_are_those_of_exact(seed, terms):
    rng = np.random.default_rng(seed)
    form = DiagonalForm(1.0, *rng.standard_normal((2, terms)))
    z = rng.standard_normal((2000, terms))
    edges = np.quantile(1 + z @ form.linear + z**2 @ form.quadratic, np.linspace(0.8, 0.99, 5))
    found = survivals(form, None, edges)
    known = ~np.isnan(found)
    assert known.any() or form.quadratic.max() < 0
    np.testing.assert_allclose(found[known], [survival(form, x) for x in edges[known]], rtol=1e-6)


def test_the_probabilities_of_strata_for_student_factors():
    edges = np.linspace(2, 30, 20)
    linear = survivals(DiagonalForm(0.0, np.array([0.6, 0.8]), np.zeros(2)), 5.0, edges)
    np.testing.assert_allclose(linear, stats.t.sf(edges / 0.6**0.5, 5), rtol=1e-6)
    squares = survivals(DiagonalForm(0.0, np.zeros(3), np.ones(3)), 5.0, edges)
    np.testing.assert_allclose(squares, stats.f.sf(edges / 1.8, 3, 5), rtol=1e-6)


def test_fixed_levels():
    fixed = [0.5, 1.5, 2.2, 2.8, 3.3, 3.7]
    found = hv.tail_probability(LOSSES["linear"], 4.0, hv.Splitting(8192, thresholds=fixed))
    assert found.details["thresholds"] == fixed
    assert abs(found.value - stats.norm.sf(4)) < 3 * found.error < 0.3 * found.value


@pytest.mark.parametrize("method", ["sobol", "random", *METHODS])
def test_a_tolerance_is_met_without_many_more_trials_than_it_needs(method):
    tolerance = 0.0005 if method == "importance" else 0.005
    found = hv.var(LOSSES["dense"], 0.99, method, tolerance=tolerance)
    assert tolerance / 3 < found.var_error / found.var <= tolerance
    assert abs(found.var - hv.var(LOSSES["dense"], 0.99, "exact").var) < 4 * found.var_error


def test_a_tolerance_stops_at_its_cap_and_serves_probabilities():
    with pytest.warns(hv.HpvarWarning, match="after 50,000 trials, as many as the cap"):
        found = hv.var(LOSSES["dense"], method="random", tolerance=1e-5, max_trials=50_000)
    assert found.var == hv.var(LOSSES["dense"], method="random", trials=50_000).var
    chance = hv.tail_probability(LOSSES["linear"], 3.5, "random", tolerance=0.1)
    assert chance.error <= 0.1 * chance.value


def test_a_tolerance_that_rounding_rules_out_is_given_up_early():
    with pytest.warns(hv.HpvarWarning, match="does not fall with more"):
        found = hv.var(hv.DeltaGamma([1.0], [0.6], [[1.0]]), 0.9999, "importance", tolerance=1e-9)
    assert found.trials <= 2**17


@pytest.mark.parametrize("threshold", [1.0, 7.0])
def test_splitting_spends_about_its_trials_on_any_threshold(threshold):
    assert (
        0.7
        < hv.tail_probability(LOSSES["linear"], threshold, "splitting", 2**19).trials / 2**19
        < 1.4
    )


def test_stochastic_approximation_keeps_no_losses():
    import tracemalloc

    tracemalloc.start()
    hv.var(LOSSES["linear"], 0.99, "stochastic-approximation", 2**24)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2**24 / 10


@pytest.mark.parametrize("method", METHODS)
def test_threads_change_no_bit(method):
    one, three = (hv.var(LOSSES["dense"], 0.99, method, 2**16, backend=hv.CPU(n)) for n in (1, 3))
    assert (one.var, one.es, one.var_error) == (three.var, three.es, three.var_error)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda loss: hv.var(loss, trials=10**5, tolerance=0.01), "not both"),
        (lambda loss: hv.var(loss, max_trials=10**5), "for a tolerance"),
        (lambda loss: hv.var(loss, tolerance=0), "tolerance is 0"),
        (lambda loss: hv.var(loss, method="exact", tolerance=0.01), "takes no tolerance"),
        (lambda loss: hv.var(loss, method=hv.Splitting(512), tolerance=0.01), "leave that out"),
        (lambda loss: hv.var(loss, method="importance", trials=100), "at least 1,024"),
        (lambda loss: hv.var(loss, 1 - 1e-8, "stochastic-approximation"), "too few"),
        (lambda loss: hv.var(loss, method="splitting", trials=10**15), "GB of memory"),
        (lambda loss: hv.var(loss, 0.01, "splitting"), "upper tail"),
        (lambda loss: hv.simulate(loss, method="importance"), "equally likely"),
        (lambda loss: hv.tail_probability(loss, np.nan), "threshold is nan"),
        (lambda loss: hv.tail_probability(loss, []), "threshold is empty"),
        (lambda loss: hv.Splitting(thresholds=[2, 1]), "must ascend"),
        (lambda loss: hv.Importance(untwisted=0), "untwisted is 0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hv.InputError, match=message):
        call(LOSSES["linear"])
