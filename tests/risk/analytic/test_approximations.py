import math

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from hpvar._base.errors import HpvarWarning
from hpvar._risk.methods.analytic.cornish_fisher import cornish_fisher
from hpvar._risk.methods.analytic.exact import exact
from hpvar._risk.methods.analytic.normal import delta_normal, moment_normal
from hpvar._risk.methods.analytic.saddlepoint import saddlepoint


def test_delta_normal_drops_gamma(form):
    result = delta_normal(form([3e-100, 4e-100], [1e100, -2], 1e-100), 0.99)
    assert result == pytest.approx(delta_normal(form(5e-100, 0, 1e-100), 0.99), rel=1e-14, abs=0)


def test_moment_normal_matches_mean_and_variance(form):
    expected = delta_normal(form(math.sqrt(25 + 2 * 5), 0, 9.0), 0.99)
    assert moment_normal(form([3, 4], [1, -2], 10.0), 0.99) == pytest.approx(expected, rel=1e-14)


class TestSaddlepoint:
    @pytest.mark.parametrize("ratio", [0.05, 0.9, 0.9995, 1.0001, 1.003, 2.0, 12.0])
    def test_formulas_for_chi_square(self, form, ratio):
        with mp.workdps(50):
            dof = 5
            x = dof * mp.mpf(ratio)
            s = (1 - dof / x) / 2
            w = mp.sign(s) * mp.sqrt(x - dof - dof * mp.log(x / dof))
            u = (x - dof) / mp.sqrt(2 * dof)
            mass = mp.ncdf(-w) + mp.npdf(w) * (1 / u - 1 / w)
            stop_loss = (dof - x) * mp.ncdf(-w) + mp.npdf(w) * (
                (x - dof) * (1 / w - 1 / w**3) + 1 / (s * u)
            )
            level, expected = float(1 - mass), (float(x), float(x + stop_loss / mass))
        assert saddlepoint(form(0, np.ones(dof)), level) == pytest.approx(expected, rel=1e-7)

    @pytest.mark.parametrize("level", [1e-6, 0.01, 0.5, 0.99, 1 - 1e-10])
    def test_error_falls_as_terms_are_added(self, form, level):
        terms = np.random.default_rng(1).standard_normal((2, 10))
        few, many = (
            np.abs(np.subtract(saddlepoint(loss, level), exact(loss, level))).max()
            for loss in (form(*np.tile(terms, copies) / math.sqrt(copies)) for copies in (1, 100))
        )
        # At a fixed variance, the error is of order 1 / copies or better.
        assert many < few / 100

    @pytest.mark.parametrize("sign", [1, -1])
    def test_smooth_through_the_mean(self, form, sign):
        at_mean = 0.5 + sign * math.sqrt(8) / (6 * math.sqrt(2 * math.pi))
        levels = at_mean + np.linspace(-1e-3, 1e-3, 41)
        results = np.array([saddlepoint(form(0, sign), level) for level in levels])
        assert results[20, 0] == pytest.approx(sign, rel=1e-9)
        assert (np.diff(results, axis=0) > 0).all()
        assert np.abs(np.diff(results, 3, axis=0)).max() < 1e-8

    @pytest.mark.parametrize("level", [0.9, 0.999, 1 - 1e-10])
    def test_stays_within_the_bound(self, form, level):
        var, es = saddlepoint(form([2, 4], [-1, -2]), level)
        assert var <= es <= 3


class TestCornishFisher:
    @pytest.mark.parametrize("level", [0.01, 0.5, 0.99])
    def test_expansion_and_its_integral(self, form, level):
        law = stats.ncx2(4, 4.0)
        mean, variance, skewness, kurtosis = law.stats("mvsk")
        # Subtracting an independent copy at half size keeps the expansion monotone.
        kurtosis *= (1 + 1 / 16) / 1.25**2
        skewness *= (1 - 1 / 8) / 1.25**1.5

        def expansion(z):
            z += (
                skewness * (z**2 - 1) / 6
                + kurtosis * (z**3 - 3 * z) / 24
                - skewness**2 * (2 * z**3 - 5 * z) / 36
            )
            return mean / 2 + math.sqrt(1.25 * variance) * z

        z = stats.norm.ppf(level)
        es = integrate.quad(lambda z: expansion(z) * stats.norm.pdf(z), z, 12)[0] / (1 - level)
        weights = np.repeat([1, -0.5], 4)
        result = cornish_fisher(form(2 * weights, weights, 2.0), level)
        assert result == pytest.approx((expansion(z), es), rel=1e-10)

    @pytest.mark.parametrize("sign", ["", "-"])
    def test_warns_outside_its_domain(self, form, sign):
        with pytest.warns(HpvarWarning, match=f'skewness {sign}2.83 .* kurtosis 12,.*"exact"'):
            cornish_fisher(form(0, float(f"{sign}1")), 0.99)

    def test_warns_when_the_turn_is_in_the_far_tail(self, form):
        with pytest.warns(HpvarWarning, match="not monotone"):
            cornish_fisher(form(1, -0.1), 0.99)

    @pytest.mark.parametrize("gamma", [0, 1e-17, -1e-8, 1e-3])
    def test_nearly_normal_loss_does_not_warn(self, form, gamma):
        loss = form(1, gamma)
        assert cornish_fisher(loss, 0.99) == pytest.approx(exact(loss, 0.99), rel=1e-6)
