"""The Krylov reduction, where it is weakest, against the full one and against closed forms."""

import gc
import weakref
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

import hpvar as hv
from hpvar._compute.linalg import krylov
from hpvar._risk.methods.analytic.survivals import survivals
from spectra import SIZE, SPECTRA, problem

LEVELS = [0.99, 0.9999]
FALLS_BACK = pytest.mark.filterwarnings("ignore:No Krylov reduction")
COVARIANCES = [{}, {"rank": 450}, {"decades": 12.0}, {"rank": 450, "decades": 12.0}]
cached_problem = cache(problem)


def misses(found, exact):
    """Return how far each figure is from the exact one, in its errors."""
    gaps = np.append(found.var - exact.var, found.es - exact.es)
    errors = np.append(found.var_error, found.es_error)
    return np.abs(gaps) / np.hypot(errors, 1e-6 * np.append(exact.var, exact.es))


def by_both(arrays):
    exact = hv.var(hv.DeltaGamma(*arrays), LEVELS, "exact")
    return hv.DeltaGamma(*arrays, reduction="krylov"), exact


@pytest.mark.parametrize("family", SPECTRA)
def test_without_sampling_the_error_is_the_reductions_own(family):
    loss, exact = by_both(cached_problem(family, 0))
    found = hv.var(loss, LEVELS, "exact")
    assert (found.details["reduction"], exact.details["reduction"]) == ("krylov", "full")
    assert misses(found, exact).max() < 4
    assert np.all(found.var_error < 0.005 * np.abs(exact.var))


@pytest.mark.slow
@FALLS_BACK
def test_two_errors_cover_the_exact_figure_in_nine_cases_of_ten():
    covered = {"exact": [], "sobol": [], "importance": []}
    for i, family in enumerate(SPECTRA):
        for j, covariance in enumerate(COVARIANCES * 2):
            loss, exact = by_both(problem(family, seed := 100 * i + j, **covariance))
            for method, trials in (("exact", None), ("sobol", 2**20), ("importance", 2**12)):
                sampling = {"trials": trials, "seed": seed} if trials else {}
                covered[method] += list(
                    misses(hv.var(loss, LEVELS, method, **sampling), exact) <= 2
                )
    assert min(map(np.mean, covered.values())) >= 0.9


@FALLS_BACK
@pytest.mark.parametrize("family", ["mixed", "a few equal and large", "many equal and large"])
@pytest.mark.parametrize("trials", [2**14, 2**20])
def test_the_reduction_errs_by_a_third_of_sampling_at_most(family, trials):
    found = hv.var(hv.DeltaGamma(*cached_problem(family, 0), reduction="krylov"), trials=trials)
    own = np.array(found.details.get("reduction_errors", [0.0, 0.0]))
    assert (found.details["reduction"] == "full") == (not own.any())
    assert np.all(own <= np.sqrt(np.square([found.var_error, found.es_error]) - own**2) / 3)


def test_where_no_space_is_enough_it_reduces_in_full_and_says_so():
    loss = hv.DeltaGamma(*cached_problem("mixed", 0), reduction="krylov")
    with pytest.warns(hv.HpvarWarning, match="reduced in full"):
        assert hv.var(loss, method="importance", trials=2**14).details["reduction"] == "full"


def test_a_flat_spectrum_is_a_chi_square():
    loss = hv.DeltaGamma(np.zeros(2000), np.full(2000, -2.0), np.eye(2000))
    found = hv.var(loss, 0.99)
    assert found.details["reduction"] == "krylov"
    assert abs(found.var - stats.chi2.ppf(0.99, 2000)) < 4 * found.var_error
    chance = hv.tail_probability(loss, 2100.0)
    assert abs(chance.value - stats.chi2.sf(2100, 2000)) < 4 * chance.error
    assert (
        stats.kstest(hv.simulate(loss, 4096, method="random"), stats.chi2(2000).cdf).pvalue > 0.01
    )
    assert hv.var(loss, 0.99, "exact").details["reduction"] == "full"


@pytest.mark.parametrize(("method", "trials"), [("sobol", None), ("importance", 2**11)])
def test_with_student_t_factors_it_is_an_f_distribution(method, trials):
    n, dof = SIZE, 6
    arrays = np.zeros(n), np.full(n, -2.0), np.eye(n)
    found = hv.var(
        hv.DeltaGamma(*arrays, distribution=hv.StudentT(dof), reduction="krylov"),
        0.999,
        method,
        trials,
    )
    truth = stats.f(n, dof, scale=n * (dof - 2) / dof)
    var = truth.ppf(0.999)
    assert found.details["reduction"] == "krylov"
    assert abs(found.var - var) < 4 * found.var_error
    assert (
        abs(found.es - var - integrate.quad(truth.sf, var, np.inf)[0] / 0.001) < 4 * found.es_error
    )


@pytest.mark.slow
@FALLS_BACK
def test_two_errors_cover_the_full_reductions_figure_with_student_t_factors():
    covered, student = [], hv.StudentT(6)
    for i, family in enumerate(SPECTRA):
        for seed in range(4 * i, 4 * i + 4):
            arrays = problem(family, seed, n=400)
            full = hv.var(hv.DeltaGamma(*arrays, distribution=student), 0.99, trials=2**21)
            loss = hv.DeltaGamma(*arrays, distribution=student, reduction="krylov")
            found = hv.var(loss, 0.99, trials=2**17, seed=seed + 1)
            covered += list(misses(found, full) <= 2)
    assert np.mean(covered) >= 0.9


@pytest.mark.slow
@FALLS_BACK
def test_two_errors_cover_the_exact_var_deep_in_a_student_t_tail():
    covered, student = [], hv.StudentT(6)
    for i, family in enumerate(SPECTRA):
        for seed in range(4 * i, 4 * i + 4):
            arrays = problem(family, seed, n=400)
            form = hv.DeltaGamma(*arrays, reduction="full")._prepare(1).form.diagonalised
            loss = hv.DeltaGamma(*arrays, distribution=student, reduction="krylov")
            found = hv.var(loss, 0.9999, trials=2**20, seed=seed + 1)
            more, less = survivals(form, 6, found.var + found.var_error * np.array([-2, 2]))
            covered.append(less <= 1e-4 <= more)
    assert np.mean(covered) >= 0.9


def test_a_result_does_not_depend_on_the_calls_before_it():
    arrays = cached_problem("slow decay", 0)
    used, new = (hv.DeltaGamma(*arrays, reduction="krylov") for _ in range(2))
    hv.var(used, LEVELS, "exact")
    assert hv.var(used).var == hv.var(new).var


@pytest.mark.parametrize("money", [1e-60, 1e60])
def test_the_unit_of_money_does_not_matter(money):
    delta, gamma, covariance = cached_problem("slow decay", 0)
    plain, scaled = (
        hv.var(hv.DeltaGamma(m * delta, m * gamma, covariance, reduction="krylov"), method="exact")
        for m in (1.0, money)
    )
    assert scaled.var / money == pytest.approx(plain.var, rel=1e-6)


def test_an_indefinite_covariance_is_refused_or_repaired_as_in_full():
    delta, gamma, covariance = cached_problem("slow decay", 0)
    covariance = covariance.copy()
    covariance[-1, -2] = covariance[-2, -1] = 1.5 * covariance[-1, -1]
    with pytest.raises(hv.InputError, match="positive semidefinite"):
        hv.var(hv.DeltaGamma(delta, gamma, covariance, reduction="krylov"))
    found = []
    for reduction in ("krylov", "full"):
        loss = hv.DeltaGamma(delta, gamma, covariance, repair=True, reduction=reduction)
        with pytest.warns(hv.HpvarWarning, match="repair"):
            found.append(hv.var(loss, LEVELS, "exact"))
    assert found[0].details["reduction"] == "krylov"
    assert misses(*found).max() < 4


def test_a_repair_is_told_once_where_the_full_reduction_takes_over():
    delta, gamma, covariance = cached_problem("mixed", 0)
    covariance = covariance.copy()
    covariance[-1, -2] = covariance[-2, -1] = 1.5 * covariance[-1, -1]
    loss = hv.DeltaGamma(delta, gamma, covariance, repair=True, reduction="krylov")
    with pytest.warns(hv.HpvarWarning) as told:
        assert hv.var(loss, method="importance", trials=2**14).details["reduction"] == "full"
    assert sum("repair" in str(each.message) for each in told) == 1


def test_small_problems_are_reduced_in_full_whatever_is_asked():
    assert (
        hv.delta_gamma_var([1.0], [2.0], [[1.0]], reduction="krylov").details["reduction"] == "full"
    )
    with pytest.raises(hv.InputError, match="reduction"):
        hv.DeltaGamma([1.0], [2.0], [[1.0]], reduction="lanczos")


def test_a_repair_is_told_once_though_the_first_call_was_interrupted(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    delta, gamma, covariance = problem("fast decay", 0, 203)
    values, vectors = np.linalg.eigh(covariance)
    values[0] = -1e-3 * values.mean()
    loss = hv.DeltaGamma(delta, gamma, vectors * values @ vectors.T, reduction="krylov")
    with monkeypatch.context() as patch:
        patch.setattr(krylov, "_extended", interrupt)
        with pytest.raises(KeyboardInterrupt):
            hv.var(loss, trials=2**13)
    with pytest.warns(hv.HpvarWarning, match="semidefinite") as caught:
        hv.var(loss, trials=2**13)
    assert len(caught) == 1


def test_a_callers_matrices_are_let_go_when_the_call_ends():
    delta, gamma, covariance = problem("fast decay", 0, 203)
    matrices = [(each + each.T) / 2 for each in (gamma, covariance)]
    held = list(map(weakref.ref, matrices))
    gc.disable()
    try:
        hv.delta_gamma_var(delta, *matrices, reduction="krylov", trials=2**13)
        del matrices
        assert [each() is None for each in held] == [True, True]
    finally:
        gc.enable()
