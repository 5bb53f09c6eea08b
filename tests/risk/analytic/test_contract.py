"""Properties that the methods share."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from hpvar._compute.forms import DiagonalForm
from hpvar._risk.methods.analytic.cgf import negated
from hpvar._risk.methods.analytic.cornish_fisher import cornish_fisher
from hpvar._risk.methods.analytic.exact import exact, survival
from hpvar._risk.methods.analytic.normal import delta_normal, moment_normal
from hpvar._risk.methods.analytic.saddlepoint import saddlepoint

pytestmark = pytest.mark.filterwarnings("ignore:The Cornish-Fisher expansion is not monotone")

COHERENT = [exact, saddlepoint, delta_normal, moment_normal]
every_method = pytest.mark.parametrize("method", [*COHERENT, cornish_fisher])
quick = settings(max_examples=15)

coefficients = st.builds(
    lambda sign, size, exponent: sign * size * 10.0**exponent,
    st.sampled_from([1, -1, 0]),
    st.floats(1, 10),
    st.sampled_from([0, -1, -2, -4, -8, -17]),
)
forms = st.lists(st.tuples(coefficients, coefficients), min_size=1, max_size=6).map(
    lambda terms: DiagonalForm(0.0, *np.array(terms).T)
)
levels = st.floats(1e-6, 1 - 1e-6) | st.sampled_from([1e-6, 0.5, 0.99, 1 - 1e-10])


def rounding(loss):
    return 1e-9 * math.hypot(*loss.linear, *loss.quadratic)


@every_method
@pytest.mark.parametrize("terms", [0, 3])
@pytest.mark.parametrize("level", [0.01, 0.99])
def test_constant_loss(form, method, terms, level):
    assert method(form(np.zeros(terms), 0, -2.5), level) == (-2.5, -2.5)


@every_method
@pytest.mark.parametrize("gamma", [0, 1e-17, -1e-300])
@pytest.mark.parametrize("level", [1e-6, 0.01, 0.5, 0.99, 1 - 1e-10])
def test_normal_loss(form, method, gamma, level):
    z = stats.norm.ppf(level)
    expected = 1 + 5 * z, 1 + 5 * stats.norm.pdf(z) / (1 - level)
    assert method(form([3, -4], gamma, 1.0), level) == pytest.approx(expected, rel=1e-9)


@every_method
@quick
@given(loss=forms, level=st.sampled_from([5e-324, 1e-300, 1e-60, 1e-17, 1 - 2**-53]))
def test_extreme_levels_give_finite_floats(method, loss, level):
    assert all(type(value) is float and math.isfinite(value) for value in method(loss, level))


@every_method
@quick
@given(loss=forms, level=levels, scale=st.sampled_from([1e-150, 3.0, 1e150]), shift=coefficients)
def test_scale_and_shift(method, loss, level, scale, shift):
    moved = DiagonalForm(scale * shift, scale * loss.linear, scale * loss.quadratic)
    expected = np.add(method(loss, level), shift)
    assert np.divide(method(moved, level), scale) == pytest.approx(
        expected, rel=1e-12, abs=rounding(loss)
    )


@pytest.mark.parametrize("method", COHERENT)
@quick
@given(loss=forms, first=levels, second=levels)
def test_order(method, loss, first, second):
    low, high = (method(loss, level) for level in sorted([first, second]))
    assert low[0] <= low[1]
    assert high[0] <= high[1]
    assert (np.subtract(high, low) >= -rounding(loss)).all()


@every_method
@quick
@given(loss=forms, level=st.floats(1e-3, 1 - 1e-3))
def test_reflection(method, loss, level):
    var, _ = method(negated(loss), 1 - level)
    assert -var == pytest.approx(method(loss, level)[0], abs=rounding(loss))


@given(loss=forms, level=levels)
def test_survival_inverts_exact(loss, level):
    var, _ = exact(loss, level)
    margin = rounding(loss) or 1.0
    assert survival(loss, var + margin) <= 1 - level <= survival(loss, var - margin)
