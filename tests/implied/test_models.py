"""Fourier prices and distributions, against published values and QuantLib."""

import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import hpvar as hv
from hpvar._implied import black
from hpvar._implied.fourier import LogReturn
from hpvar._implied.smile_pricer import SmilePricer
from hpvar.perf.baselines.heston import _process
from markers import slow

H, OU = hv.Heston, hv.OUVolatility
# model, years, rate, dividend, calls by strike (puts by minus the strike), tolerance
PUBLISHED = {
    "Andersen I": (H(0.04, 0.5, 0.04, 1, -0.9), 10, 0, 0, {60: 44.32997507, 140: 0.29577444}, 1e-8),
    "Andersen II": (H(0.04, 0.3, 0.04, 0.9, -0.5), 15, 0, 0, {60: 45.287, 140: 5.138}, 5e-4),
    "Broadie-Kaya": (H(0.09, 2, 0.09, 1, -0.3), 5, 0.05, 0, {100: 34.99975835}, 1e-8),
    "Kahl-Jäckel": (H(0.16, 1, 0.16, 2, -0.8), 10, 0, 0, {200: 4.95212}, 1e-5),
    "Lewis": (H(0.04, 4, 0.25, 1, -0.5), 1, 0.01, 0.02, {-80: 7.958878113256768}, 1e-12),
    "Li-Wu": (OU(0.25, 8, 0.25, 0.3, -0.6), 1, 0.09531, 0, {90: 21.418717, 110: 10.174469}, 2e-6),
    "Li-Wu, long": (OU(0.2, 4, 0.2, 0.1, -0.7), 10, 0.09531, 0, {100: 62.76312}, 1e-5),
    "Schöbel-Zhu, -1": (OU(0.2, 4, 0.1, 0.1, -1), 0.5, 0.0953, 0, {90: 14.73, 120: 0.179}, 6e-4),
    "Schöbel-Zhu, +1": (OU(0.2, 4, 0.3, 0.1, 1), 0.5, 0.0953, 0, {90: 15.81, 120: 2.994}, 6e-4),
    "Schöbel-Zhu, 0": (OU(0.15, 4, 0, 0.1, 0.5), 0.5, 0.0953, 0, {95: 9.459, 115: 0.244}, 6e-4),
}


@st.composite
def models(draw):
    kind, vols = draw(st.sampled_from([H, OU])), st.floats(0.05, 1.0)
    v0, theta = draw(vols) ** kind._power, draw(vols) ** kind._power
    shape = st.floats(0.05, 20), st.floats(0.02, 3), st.floats(-0.98, 0.98)
    kappa, sigma, rho = map(draw, shape)
    return kind(v0, kappa, theta, sigma * kind._power / 2, rho)


YEARS = st.sampled_from([1 / 365, 0.1, 1.0, 15.0])


@pytest.mark.parametrize("source", PUBLISHED)
def test_published_prices(source):
    model, years, rate, dividend, prices, tolerance = PUBLISHED[source]
    market = years, 100 * math.exp((rate - dividend) * years), math.exp(-rate * years)
    for strike, price in prices.items():
        found = model.price("call" if strike > 0 else "put", abs(strike), *market)
        assert found == pytest.approx(price, abs=tolerance)


def test_lewis_wings_keep_their_digits():
    model, market = H(0.01, 4, 0.25, 1, -0.5), (0.01, 100 * math.exp(-1e-4), math.exp(-1e-4))
    assert model.price("put", 90, *market) == pytest.approx(4.51836035868617e-08, 1e-10, 0)
    assert model.price("call", 110, *market) == pytest.approx(1.29932760052624e-13, 1e-10, 0)


@pytest.mark.parametrize("days", [1, 30, 5475])
@pytest.mark.parametrize("model", [H(0.04, 0.2, 0.09, 1.5, 0.8), H(0.3, 30, 0.02, 4, -0.95)])
def test_heston_agrees_with_quantlib(model, days):
    engine = ql.AnalyticHestonEngine(ql.HestonModel(_process(model, 1.0)), 1e-13, 10**6)
    exercise = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + days)
    for strike in np.exp(0.2 * math.sqrt(days / 365) * np.array([-3, 0, 0.5, 2])):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
        option.setPricingEngine(engine)
        assert model.price("call", strike, days / 365, 1) == pytest.approx(option.NPV(), abs=1e-9)


@pytest.mark.parametrize("rho", [-1, -0.99, -0.97, 0.99])
@pytest.mark.parametrize(("kappa", "sigma"), [(10, 0.1), *slow((50, 0.3), (100, 0.3), (1, 0.5))])
def test_a_strong_correlation_agrees_with_an_upright_integral(rho, kappa, sigma):
    model, k = OU(0.2, kappa, 0.2, sigma, rho), np.linspace(-0.5, 0.5, 21)
    u = np.arange(0.025, 3000, 0.05)
    transform = np.exp(model._cgf(0.5 + 1j * u, 1.0, *model._values)) / (u * u + 0.25)
    calls = 1 - np.exp(k / 2) * (np.exp(-1j * np.outer(k, u)) @ transform).real * 0.05 / np.pi
    np.testing.assert_allclose(model.price("call", np.exp(k), 1, 1), calls, atol=1e-7)
    result = hv.var(model.loss(years=1, side="short" if rho < 0 else "long"), 0.99, "exact")
    assert 0.1 < result.var <= result.es < 0.6


def test_quick_reversion_gets_more_steps_or_a_warning():
    model = H(0.04, 100, 0.04, 0.5, -0.7)
    assert model.loss(years=1).facts["steps"] == 3200
    with pytest.warns(hv.HpvarWarning, match="steps are long"):
        hv.simulate(model.loss(years=1, steps=64), 64)


@given(models(), YEARS)
def test_the_shared_contours_agree_with_each_strikes_own(model, years):
    log_return = LogReturn(model, years)
    k = min(log_return.deviation, 0.7) * np.linspace(-4, 4, 17)
    own = log_return.otm_prices(k)
    pricer = SmilePricer(k, years, log_return.deviation / math.sqrt(years))
    [shared] = pricer(type(model), np.array([model._values]))
    np.testing.assert_allclose(shared, own, atol=3e-5 * own[8])
    assert (own < black.upper_bound(k)).all()
    slopes = np.diff(own + np.maximum(-np.expm1(k), 0)) / np.diff(np.exp(k))
    assert (np.diff(slopes) > -1e-10).all()


@pytest.mark.parametrize("model", [H(0.04, 1, 0.04, 1e-4, 0), OU(0.2, 1, 0.2, 1e-4, 0)])
def test_still_volatility_gives_the_normal(model):
    levels, normal = np.array([0.01, 0.95, 1 - 1e-8]), stats.norm()
    for side, mean in (("long", 0.02), ("short", -0.02)):
        result, z = hv.var(model.loss(years=1, side=side), levels, "exact"), normal.ppf(levels)
        np.testing.assert_allclose(result.var, mean + 0.2 * z, atol=1e-5)
        np.testing.assert_allclose(result.es, mean + 0.2 * normal.pdf(z) / (1 - levels), atol=1e-5)
    np.testing.assert_allclose(model.moments(years=1), (-0.02, 0.2, 0, 3), atol=1e-4)


@pytest.mark.parametrize("model", [H(0.04, 2, 0.06, 0.7, -0.7), OU(0.2, 3, 0.1, 0.4, 0.5)])
def test_the_density_gives_the_moments_and_the_tails(model):
    x = np.linspace(-6, 6, 1501)
    mass = model.density(x, 0.5) * (x[1] - x[0])
    mean, std, skewness, kurtosis = model.moments(years=0.5)
    found = [mass @ np.exp(x), *(mass @ ((x - mean) / std) ** n for n in range(5))]
    np.testing.assert_allclose(found, [1, 1, 0, 1, skewness, kurtosis], atol=1e-6)
    result = hv.var(model.loss(years=0.5), 0.9999, "exact")
    areas = [
        integrate.fixed_quad(lambda x, n=n: x**n * model.density(-x, 0.5), result.var, 6, n=60)[0]
        for n in (0, 1)
    ]
    np.testing.assert_allclose(areas, [1e-4, 1e-4 * result.es], rtol=1e-6)
    assert hv.tail_probability(model.loss(years=0.5), result.var, "exact").value == pytest.approx(
        1e-4
    )


@pytest.mark.parametrize(
    ("model", "scheme", "years"),
    [
        (H(0.04, 0.5, 0.04, 1, -0.9), "qe", 3.0),
        (H(0.04, 2, 0.06, 0.3, 0.6), "qe", 1.0),
        (H(0.04, 2, 0.06, 0.3, -0.6), "euler", 0.5),
        (OU(0.2, 2, 0.1, 0.4, -0.6), "euler", 0.5),
    ],
)
def test_paths_agree_with_the_transform_and_are_a_martingale(model, scheme, years):
    loss = model.loss(years=years, side="short", scheme=scheme)
    ends = np.exp(hv.simulate(loss, 2**17, method="random"))
    for strike in (1e-6, 0.8, 1.0, 1.1):
        payoffs = np.maximum(ends - strike, 0)
        assert abs(payoffs.mean() - model.price("call", strike, years, 1)) < 3.5 * stats.sem(
            payoffs
        )
    found, exact = (hv.var(loss, [0.05, 0.99], method, 2**16) for method in ("random", "exact"))
    assert (abs(found.var - exact.var) < 3.5 * found.var_error).all()
    assert (abs(found.es - exact.es) < 3.5 * found.es_error).all()


def test_the_absolute_volatility_is_that_of_the_papers_two_normals():
    rng, v, x = np.random.default_rng(0), np.full(2**16, 0.05), 0.0
    for z, w in rng.standard_normal((16, 2, len(v))) / 4:
        x, v = x + abs(v) * (-0.8 * z + 0.6 * w) - v * v / 32, v - v / 16 + 0.5 * z
    for scheme, same in (("absolute", True), ("euler", False)):
        loss = OU(0.05, 1, 0, 0.5, -0.8).loss(years=1, side="short", scheme=scheme, steps=16)
        assert (stats.ks_2samp(x, hv.simulate(loss, 2**16, method="random")).pvalue > 0.001) == same


def test_splitting_needs_no_risk_factors():
    loss = H(0.04, 2, 0.04, 0.2, -0.5).loss(years=0.1, steps=4)
    found, exact = hv.var(loss, 0.9999, "splitting", 2**16), hv.var(loss, 0.9999, "exact")
    assert abs(found.var - exact.var) < 3.5 * found.var_error


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: H(0.04, 1, 0.04, 1, -1.5), "rho is -1.5"),
        (lambda m: m.price("call", [1, -1], 1, 1), "strike holds -1"),
        (lambda m: m.density(np.nan, 1), "log_return is nan"),
        (lambda m: m.moments(years=0), "years is 0"),
        (lambda m: m.loss(years=1, scheme="absolute"), "choose from 'qe', 'euler'"),
        (lambda m: hv.var(m.loss(years=10, scheme="euler", steps=4)), "give steps=32"),
        (lambda m: hv.var(m.loss(years=1), method="importance"), "no risk factors"),
        (lambda m: hv.var(m.loss(years=1), attribution="factor"), "no risk factors"),
        (lambda m: hv.var(m.loss(years=1), method="saddlepoint"), "does not apply"),
        (lambda m: hv.var(m.loss(years=1), method="historical"), "needs a history"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hv.InputError, match=message):
        call(H(0.04, 2, 0.04, 0.5, -0.5))
