import math
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

from hpvar._base.errors import HpvarWarning
from hpvar._risk.methods.analytic import contour
from hpvar._risk.methods.analytic.exact import exact, survival
from markers import slow

LEVELS = [1e-6, 0.01, 0.4, 0.95, 0.99, 1 - 1e-6, 1 - 1e-10]

# The cases of Davies (1980), "The distribution of a linear combination of chi-squared random
# variables", with probabilities as the chi2comb library computes them to 1e-4.
# Weights, degrees of freedom, noncentralities, and P(sum < x) by x.
DAVIES = [
    ([6, 3, 1], [1, 1, 1], [0, 0, 0], {1: 0.054212, 7: 0.493555, 20: 0.876027}),
    ([6, 3, 1], [2, 2, 2], [0, 0, 0], {2: 0.006434, 20: 0.600208, 60: 0.983896}),
    ([6, 3, 1], [6, 4, 2], [0, 0, 0], {10: 0.002697, 50: 0.564753, 120: 0.991228}),
    ([7, 3], [6, 2], [6, 2], {20: 0.006124, 100: 0.591339, 200: 0.977913}),
    ([7, 3], [1, 1], [6, 2], {10: 0.045126, 60: 0.592431, 150: 0.977648}),
    ([7, 3, 7, 3], [6, 2, 1, 1], [6, 2, 6, 2], {70: 0.043679, 160: 0.584765, 260: 0.953774}),
    ([7, 3, -7, -3], [6, 2, 1, 1], [6, 2, 6, 2], {-40: 0.078208, 40: 0.522107, 140: 0.960370}),
]


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def quantile(law, level):
    return law.ppf(level) if level < 0.5 else law.isf(1 - level)


def one_factor_tail(b, q, x, lib):
    """P(L > x) and E[(L − x)⁺] for L = b·z + q·z², b ≥ 0, from the roots of L = x."""
    discriminant = b * b + 4 * q * x
    if discriminant <= 0:
        return (1, q - x) if q > 0 else (0, 0)

    def beyond(z, side):
        mass = lib.erfc(side * z / lib.sqrt(2)) / 2
        density = lib.exp(-z * z / 2) / lib.sqrt(2 * lib.pi)
        return np.array([mass, (q - x) * mass + side * (b + q * z) * density])

    half = (b + lib.sqrt(discriminant)) / 2
    rising, falling = beyond(x / half, 1), -half / q
    return rising + beyond(falling, -1) if q > 0 else rising - beyond(falling, 1)


def two_factor_tail(linear, quadratic, x):
    """The same for two terms, by quadrature over the second."""
    (b1, b2), (q1, q2) = linear, quadratic
    kinks = np.roots([q2, b2, -x - b1 * b1 / (4 * q1)])
    edges = sorted({-12.0, 0.0, 12.0, *(z.real for z in kinks if abs(z) < 12)})

    def integrand(t, low, high, part):
        # The substitution removes the square-root singularities at the kinks.
        z = low + (high - low) * math.sin(t) ** 2
        weight = (high - low) * math.sin(2 * t) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return weight * one_factor_tail(b1, q1, x - b2 * z - q2 * z * z, math)[part]

    return [
        sum(
            integrate.quad(integrand, 0, math.pi / 2, (*ends, part), epsabs=1e-18, epsrel=1e-12)[0]
            for ends in pairwise(edges)
        )
        for part in (0, 1)
    ]


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("dof", [1, 2, 3, 50, 4000])
def test_chi_square(form, dof, level):
    x = quantile(stats.chi2(dof), level)
    es = dof * stats.chi2.sf(x, dof + 2) / (1 - level)
    assert exact(form(0, np.ones(dof)), level) == close((x, es))


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("dof", [1, 2, 7])
def test_bounded_loss_keeps_its_digits_at_the_bound(form, dof, level):
    x = stats.chi2.isf(level, dof) if level < 0.5 else stats.chi2.ppf(1 - level, dof)
    es = dof * stats.chi2.cdf(x, dof + 2) / (1 - level)
    assert exact(form(0, -np.ones(dof)), level) == close((-x, -es))


@pytest.mark.parametrize("level", LEVELS)
def test_noncentral_chi_square(form, level):
    shifts = np.array([1.0, -2.0, 0.5])
    noncentrality = shifts @ shifts
    var, _ = exact(form(2 * shifts, 1, noncentrality), level)
    assert var == close(quantile(stats.ncx2(3, noncentrality), level))


@pytest.mark.parametrize("level", [*LEVELS, 0.5, 0.5 + 1e-9])
def test_laplace(form, level):
    if level < 0.5:
        x = 2 * math.log(2 * level)
        es = level * (2 - x) / (1 - level)
    else:
        x = -2 * math.log(2 * (1 - level))
        es = x + 2
    assert exact(form(0, [1, 1, -1, -1]), level) == pytest.approx((x, es), rel=1e-10, abs=1e-12)


def test_quantile_where_the_density_is_infinite(form):
    # z₁² − z₂² is twice the product of two independent normals.
    assert exact(form(0, [1, -1]), 0.5) == pytest.approx((0, 4 / math.pi), abs=1e-12)


@pytest.mark.parametrize("x", [0.0, 1e-12, -1e-9, 1e-5, -0.1, 3.0])
def test_survival_near_an_infinite_density(form, x):
    expected = 0.5 - math.copysign(special.iti0k0(abs(x) / 2)[1], x) / math.pi
    assert survival(form(0, [1, -1]), x) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("level", [LEVELS[-1], *slow(*LEVELS[:-1])])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("gamma", [1e-17, 1e-8, 0.0124, 0.0126, 0.08, 1.0, 1e8])
def test_one_factor(form, gamma, sign, level):
    with mp.workdps(60):
        q, mass = mp.mpf(sign * gamma), 1 - mp.mpf(level)
        low, high = -60 * mp.mpf(1 + gamma), 60 * mp.mpf(1 + gamma)
        for _ in range(130):
            x = (low + high) / 2
            probability, stop_loss = one_factor_tail(1, q, x, mp)
            low, high = (x, high) if probability > mass else (low, x)
        expected = float(x), float(x + stop_loss / mass)
    assert exact(form(1, sign * gamma), level) == close(expected)


@pytest.mark.parametrize("level", [0.01, 0.45, 0.9, 0.999])
@pytest.mark.parametrize(
    ("linear", "quadratic"),
    [
        pytest.param([1, 0.5], [1, -2], id="opposite signs"),
        pytest.param([1, 2], [-1, -0.5], id="bounded"),
        pytest.param([0, 1e-6], [1, 0], id="chi-square and tiny normal"),
        pytest.param([0, 1e-3], [-1, 1e-17], id="nearly bounded"),
        pytest.param([1, 0], [1e-17, -1e-5], id="normal and tiny gamma"),
        pytest.param([0, 0.05], [-1, 1e-4], id="side of decay changes"),
        pytest.param([0, 0.02], [1, -2e-3], id="side of decay changes early"),
    ],
)
def test_two_factors(form, linear, quadratic, level):
    var, es = exact(form(linear, quadratic), level)
    probability, stop_loss = two_factor_tail(linear, quadratic, var)
    assert (probability, var + stop_loss / (1 - level)) == close((1 - level, es))


@pytest.mark.parametrize("level", [0.01, 0.99])
def test_rounding_noise_changes_nothing(form, level):
    noise = 1e-17 * np.random.default_rng(0).standard_normal(2000)
    linear = np.r_[0, np.full(1000, 0.01), np.zeros(1000)]
    expected = exact(form([0, math.sqrt(0.1)], [-1, 0]), level)
    assert exact(form(linear, np.r_[-1, noise]), level) == close(expected)


@pytest.mark.parametrize(("weights", "dof", "noncentrality", "cdf"), DAVIES)
def test_davies(form, weights, dof, noncentrality, cdf):
    quadratic = np.repeat(weights, dof)
    shifts = np.repeat(np.sqrt(np.divide(noncentrality, dof)), dof)
    loss = form(2 * quadratic * shifts, quadratic, quadratic @ shifts**2)
    for x, expected in cdf.items():
        level = 1 - survival(loss, x)
        assert level == pytest.approx(expected, abs=1e-4)
        assert exact(loss, level)[0] == close(x)


@pytest.mark.parametrize("x", [1e-20, 0.5, 30.0, 1300.0])
def test_survival_has_relative_accuracy(form, x):
    assert survival(form(0, 1), x) == close(stats.chi2.sf(x, 1))
    assert survival(form(0, -1), -x) == close(stats.chi2.cdf(x, 1))
    assert survival(form([3, 4], 0), x / 8) == close(stats.norm.sf(x / 40))


@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
@pytest.mark.parametrize(("linear", "quadratic"), [(1, 0), (1, 1), (0, -1), (1, -1e-17), (0, 0)])
def test_survival_far_outside(form, linear, quadratic, scale):
    loss = form(linear * scale, quadratic * scale)
    for x in (1e4 * scale, 1e300, math.inf):
        assert (survival(loss, -x), survival(loss, x)) == (1, 0)


def test_survival_of_a_constant(form):
    assert [survival(form([], [], 2.0), x) for x in (1.9, 2.0, 2.1)] == [1, 0, 0]


def test_coarse_step_is_refined(form, monkeypatch):
    monkeypatch.setattr(contour, "_STEP", 0.4)
    assert exact(form(0, 1), 0.99)[0] == close(stats.chi2.ppf(0.99, 1))


@pytest.mark.parametrize(("setting", "value"), [("_STEP", 5.0), ("_MAX_LENGTH", 4)])
def test_failure_to_converge_warns(form, monkeypatch, setting, value):
    monkeypatch.setattr(contour, setting, value)
    with pytest.warns(HpvarWarning, match="did not converge"):
        assert np.isfinite(exact(form(0, [1, -1]), 0.5)).all()
    with pytest.warns(HpvarWarning, match="did not converge"):
        survival(form(0, [1, -1]), 0.0)
