"""The public calls: their definitions, their results, and what they refuse."""

import json
import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpvar as hv

DELTA = np.array([3.0, -1.0, 2.0])
GAMMA = np.array([[-1.0, 0.5, 0.0], [0.5, 2.0, 0.3], [0.0, 0.3, -0.7]])
COVARIANCE = np.array([[1.0, 0.3, 0.1], [0.3, 2.0, -0.4], [0.1, -0.4, 0.5]])
NAMES = ["a", "b", "c"]
LOSS = hv.DeltaGamma(DELTA, GAMMA, COVARIANCE, theta=0.25)


def exact(*arguments, **keywords):
    return hv.delta_gamma_var(*arguments, method="exact", **keywords).var


def frame(matrix):
    return pd.DataFrame(matrix, NAMES, NAMES)


@pytest.mark.filterwarnings("ignore:.*errors are rough")
@given(st.sampled_from([1000, 1100, 2000, 4097]), st.integers(10, 990), st.integers(0, 2**64 - 1))
def test_var_and_es_follow_their_definitions(trials, thousandths, seed):
    level = Fraction(thousandths, 1000)
    result = hv.var(LOSS, float(level), trials=trials, seed=seed)
    losses = np.sort(hv.simulate(LOSS, trials=trials, seed=seed))
    rank = math.ceil(level * trials)
    assert result.var == losses[rank - 1]
    mass = float(rank - level * trials) * losses[rank - 1] + losses[rank:].sum()
    assert result.es == pytest.approx(mass / float(trials * (1 - level)), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("method", ["sobol", "random", "exact"])
def test_against_the_definition_simulated_by_numpy(method):
    x = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 2_000_000)
    losses = -(0.25 + x @ DELTA + np.einsum("ti,ti->t", x @ GAMMA, x) / 2)
    result = hv.var(LOSS, 0.95, method)
    error = math.sqrt(0.05 * 0.95 * (1 / len(losses) + 1 / 2**20))
    assert abs((losses > result.var).mean() - 0.05) < 4 * error


@pytest.mark.filterwarnings("ignore:The gamma of this loss is too much")
def test_the_normal_methods_against_their_formulas():
    z, product = 2.3263478740408408, GAMMA @ COVARIANCE
    linear = DELTA @ COVARIANCE @ DELTA
    assert hv.var(LOSS, method="delta-normal").var == pytest.approx(z * linear**0.5 - 0.25)
    expected = z * (linear + np.trace(product @ product) / 2) ** 0.5 - 0.25 - np.trace(product) / 2
    assert hv.var(LOSS, method="moment-normal").var == pytest.approx(expected)


@pytest.mark.parametrize("method", ["saddlepoint", "cornish-fisher"])
def test_approximations_are_close_for_a_mild_gamma(method):
    found = hv.delta_gamma_var(DELTA, GAMMA / 100, COVARIANCE, method=method).var
    assert found == pytest.approx(exact(DELTA, GAMMA / 100, COVARIANCE), rel=1e-5)


@pytest.mark.parametrize("holder", [np.float32, np.asarray, np.atleast_1d, pd.Series])
@pytest.mark.filterwarnings("ignore:The gamma of this loss is too much")
def test_a_confidence_in_float32_is_the_decimal_that_was_meant(holder):
    result = hv.var(LOSS, holder(np.float32(0.99)), "delta-normal")
    assert np.ravel(result.confidence).tolist() == [0.99]


def test_a_negative_var_is_reported_as_it_is():
    assert exact([1.0], None, [[1.0]], theta=10) == pytest.approx(2.3263478740408408 - 10)


def test_levels_make_the_factors_returns():
    levels = np.array([100.0, 20.0, 3.0])
    per_price = exact(DELTA / levels, GAMMA / np.outer(levels, levels), COVARIANCE, levels=levels)
    assert per_price == pytest.approx(exact(DELTA, GAMMA, COVARIANCE), rel=1e-10)
    diagonal = exact(DELTA / levels, np.diag(GAMMA) / levels**2, COVARIANCE, levels=levels)
    assert diagonal == pytest.approx(exact(DELTA, np.diag(np.diag(GAMMA)), COVARIANCE), rel=1e-10)


@given(*[st.permutations(NAMES)] * 5)
def test_labelled_inputs_align_by_label(first, second, third, fourth, fifth):
    levels = pd.Series([1.0, 2.0, 3.0], NAMES)
    loss = hv.DeltaGamma(
        pd.Series(DELTA, NAMES)[first],
        frame(GAMMA).loc[second, third],
        frame(COVARIANCE).loc[fourth, fifth],
        levels=levels[third],
    )
    assert loss.factors == tuple(first)
    expected = exact(DELTA, GAMMA, COVARIANCE, levels=levels.to_numpy())
    assert hv.var(loss, method="exact").var == pytest.approx(expected, rel=1e-10)


def test_a_covariance_may_hold_more_factors_and_a_gamma_fewer():
    covariance = frame(COVARIANCE)
    covariance.loc["b", "b"] = np.nan
    found = exact({"c": 2.0, "a": 3.0}, {"a": -1.0}, covariance)
    assert found == pytest.approx(exact([3.0, 2.0], [-1.0, 0.0], COVARIANCE[::2, ::2]), rel=1e-10)


def test_inputs_are_copied_and_left_alone():
    arrays = [DELTA.copy(), GAMMA.copy(), np.asfortranarray(COVARIANCE)]
    loss = hv.DeltaGamma(*arrays, theta=0.25, levels=np.ones(3))
    for array, original in zip(arrays, [DELTA, GAMMA, COVARIANCE], strict=True):
        np.testing.assert_array_equal(array, original)
        array[:] = 0
    assert hv.var(loss).var == hv.var(LOSS).var


def test_a_loss_is_prepared_once_and_survives_pickling():
    assert LOSS._prepare(1) is LOSS._prepare(2)
    result = pickle.loads(pickle.dumps(hv.var(pickle.loads(pickle.dumps(LOSS)))))
    assert result.var == hv.var(LOSS).var


def test_a_result_records_how_it_was_made():
    result = hv.var(LOSS, [0.99, 0.95], seed=None, trials=1e5)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (stored["schema"], stored["version"]) == (1, hv.__version__)
    assert (stored["method"], stored["backend"], stored["precision"]) == ("sobol", "cpu", "float32")
    assert stored["timings"].keys() >= {"prepare", "simulate"}
    again = hv.var(LOSS, 0.95, seed=stored["seed"], trials=stored["trials"])
    assert stored["levels"][1] == {name: getattr(again, name) for name in stored["levels"][1]}
    assert type(again.var) is float
    assert result.var.shape == (2,)
    assert hv.var(LOSS, seed=None).seed != result.seed


def with_entry(matrix, value):
    changed = matrix.copy()
    changed[0, 1] = value
    return changed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delta": [1.0, np.nan, 1.0]}, r"delta\['b'\] is nan: give a finite"),
        ({"delta": pd.Series([1, None, 1], NAMES, dtype="Float64")}, r"delta\['b'\] is nan"),
        ({"delta": np.ma.masked_equal(DELTA, 2.0)}, r"delta\['c'\] is nan"),
        ({"delta": []}, r"delta has shape \(0,\)"),
        ({"delta": np.ones((3, 1))}, r"delta has shape \(3, 1\)"),
        ({"delta": ["1", "2", "x"]}, "delta must be a rectangular array of real numbers"),
        ({"delta": DELTA * 1j}, "real numbers"),
        ({"delta": DELTA * 1e200}, "too large.*units"),
        ({"gamma": GAMMA * 1e307, "levels": [1e9] * 3}, "too large.*units"),
        ({"gamma": np.ones(2)}, r"gamma has shape \(2,\) for 3 factors: give 3 numbers"),
        ({"gamma": with_entry(GAMMA, 0.6)}, r"gamma is not symmetric.*0\.5.*0\.6.*average"),
        ({"gamma": np.triu(GAMMA)}, "gamma is not symmetric"),
        ({"covariance": None}, "covariance must be"),
        ({"covariance": np.ones(3)}, "give a 3 × 3 matrix"),
        ({"covariance": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "rows of different lengths"),
        ({"covariance": with_entry(COVARIANCE, np.inf)}, r"covariance\[0, 1\] is inf"),
        ({"covariance": with_entry(np.diag([1e-12, 1e-12, 1e12]), 5e-13)}, "not symmetric"),
        ({"levels": [1.0, 0.0, 1.0]}, r"levels\['b'\] is 0.*above zero"),
        ({"theta": np.nan}, "theta is nan"),
        ({"delta": {"a": 1, "z": 1}, "gamma": None}, "covariance has no entry for 'z'"),
        ({"delta": {"a": 1}, "gamma": {"b": 1}}, "delta has no entry for 'b', which gamma has"),
        ({"delta": pd.Series(DELTA, ["a", "a", "b"])}, "lists 'a' twice"),
        ({"gamma": frame(GAMMA).iloc[::-1, ::-1]}, "delta has no labels"),
        ({"confidence": 99}, "confidence is 99.*0.99 for 99%"),
        ({"confidence": [0.9, 1.0]}, "confidence is 1: give a fraction"),
        ({"confidence": "0.99"}, "confidence must be a number"),
        ({"confidence": []}, "confidence is empty"),
        ({"trials": 999}, "999 trials leave only 9.99.*at least 1,000 trials"),
        ({"trials": 1000, "confidence": 0.001}, r"at least 10,000 trials\."),
        ({"trials": 0.5}, "trials must be a whole number"),
        ({"trials": 10**14}, "needs 800,000.00 GB of memory.*fewer trials"),
        ({"trials": 10**400}, "trials is .* whole number from 1 to"),
        ({"seed": -1}, "seed is -1"),
        ({"method": "Sobol"}, "Did you mean 'sobol'"),
        ({"backend": "tpu"}, "backend cannot be 'tpu': choose from 'auto', 'cpu'"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    arguments = {"delta": DELTA, "gamma": GAMMA, "covariance": frame(COVARIANCE)} | changes
    with pytest.raises(hv.InputError, match=message):
        hv.delta_gamma_var(**arguments)


@pytest.mark.parametrize("settings", [{"threads": 0}, {"precision": "half"}, {"isa": "mmx"}])
def test_bad_backend_settings(settings):
    with pytest.raises(hv.InputError, match=next(iter(settings))):
        hv.CPU(**settings)


def test_a_thin_tail_warns_at_the_callers_line():
    with pytest.warns(hv.HpvarWarning, match="errors are rough") as caught:
        hv.var(LOSS, 0.99, trials=1000)
    assert caught[0].filename == __file__


def test_a_job_too_large_for_memory_is_refused_before_it_is_prepared():
    loss = hv.DeltaGamma(DELTA, GAMMA, COVARIANCE)
    with pytest.raises(hv.InputError, match="GB of memory"):
        hv.simulate(loss, trials=10**14)
    assert not loss._cache
    with pytest.raises(hv.InputError, match=r"3,000,000 factors needs .* GB"):
        hv.DeltaGamma(np.ones(3_000_000), None, np.broadcast_to(1.0, (3_000_000,) * 2))


def test_importing_loads_no_heavy_library():
    code = "import sys, hpvar; hpvar.var, hpvar.price; "
    code += "print({'pandas', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
