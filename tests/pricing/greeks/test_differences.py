"""Finite differences: where the bumps go, and what they give."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

import hpvar as hv

ONE = hv.Market({"A": 100.0}, 0.25, 0.04, 0.01)
TWO = hv.Market({"A": 100.0, "B": 90.0}, {"A": 0.25, "B": 0.3}, 0.04, {"B": 0.02}, 0.5)
CALL = hv.European("A", "call", 100, 1.0)
FEW = hv.MonteCarlo(paths=256)


def test_american_against_quantlib(figures):
    today, count = ql.Date(1, 1, 2030), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today

    def value(spot=36.0, vol=0.2, rate=0.06, days=365):
        process = ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count)),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.TARGET(), vol, count)),
        )
        exercise = ql.AmericanExercise(today, today + days)
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), exercise)
        scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
        put.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
        return put.NPV()

    down, here, up = (value(spot) for spot in (35.98, 36.0, 36.02))
    expected = [
        here,
        (up - down) / 0.04,
        (up - 2 * here + down) / 0.02**2,
        (value(days=364) - value(days=366)) * 365 / 2,
        (value(vol=0.2001) - value(vol=0.1999)) / 2e-4,
        (value(rate=0.0601) - value(rate=0.0599)) / 2e-4,
    ]
    ours = hv.greeks(hv.American("A", "put", 40, 1.0), hv.Market({"A": 36.0}, 0.2, 0.06))
    np.testing.assert_allclose(figures(ours), expected, rtol=1e-3)


def test_a_rule_for_exercise_is_fitted_once(monkeypatch, figures):
    fits, fit = [], hv.LongstaffSchwartz._fit
    monkeypatch.setattr(hv.LongstaffSchwartz, "_fit", lambda *a: fits.append(1) or fit(*a))
    pricer = hv.LongstaffSchwartz(paths=2**15, fit_paths=2**16)
    found = hv.greeks(hv.BermudanBasket(["A"], "put", 100, 1.0, dates=4), ONE, pricer=pricer)
    exact = hv.greeks(hv.Bermudan("A", "put", 100, 1.0, dates=4), ONE)
    assert len(fits) == 1
    assert (np.abs(figures(found) - figures(exact)) < 4 * figures(found, "_error")).all()


def test_a_note_with_one_date_is_a_bond_and_a_digital(figures):
    def digital(market):
        years, vol = 1 - market.elapsed, market.vol["A"]
        d2 = np.log(market.spot["A"] / 95) + (market.rate - 0.01 - vol**2 / 2) * years
        return np.exp(-market.rate * years) * (100 + 10 * ndtr(d2 / vol / years**0.5))

    note = hv.Autocallable("A", 100, 1.0, dates=1, coupon=0.1, coupon_barrier=0.95)
    found, exact = hv.greeks(note, ONE), hv.greeks(hv.Custom("A", digital), ONE)
    # A bump of 0.15 deviations has a bias of the order of its square.
    bound = 4 * figures(found, "_error") + 0.15**2 * np.abs(figures(exact))
    assert (np.abs(figures(found) - figures(exact)) < bound).all()


@pytest.mark.parametrize("kind", ["down-out", "down-in", "up-out", "up-in"])
@pytest.mark.parametrize("barrier", [99.999, 100.0, 100.001])
def test_no_bump_crosses_a_barrier(kind, barrier, figures):
    option = hv.Barrier("A", "call", 90, 1.0, barrier, kind, rebate=2.0)
    exact, bumped = (figures(hv.greeks(option, ONE, m)) for m in ("auto", "finite-difference"))
    np.testing.assert_allclose(bumped, exact, rtol=1e-3, atol=1e-4)


def test_a_note_that_is_called_today_has_no_delta():
    note = hv.Autocallable(["A", "B"], [100, 89.9], 1.0, dates=[0.0, 0.5], coupon=0.05)
    found = hv.greeks(note, TWO, pricer=FEW)
    assert found.value == pytest.approx(105)
    assert not found.delta.any()
    assert not found.gamma.any()


def test_no_bump_passes_expiry():
    option = replace(CALL, expiry=1 / 365)
    theta = hv.greeks(option, ONE, hv.Bumps(time=0.1)).theta
    assert theta == pytest.approx(hv.greeks(option, ONE).theta, rel=0.04)  # as for √t ± half


@pytest.mark.parametrize(
    ("vol", "rate", "expiry"), [(0.0, 0.04, 1.0), (0.25, 0.04, 0.0), (0.0, 0.0, 0.0)]
)
@pytest.mark.parametrize("strike", [1.0, 100.0, 1e4])
@pytest.mark.parametrize("pricer", ["auto", FEW], ids=["formula", "paths"])
def test_limits_are_those_of_the_formula(vol, rate, expiry, strike, pricer, figures):
    option, market = hv.European("A", "call", strike, expiry), hv.Market({"A": 100.0}, vol, rate)
    found = hv.greeks(option, market, "finite-difference", pricer=pricer)
    gap = np.abs(figures(found) - figures(hv.greeks(option, market)))
    # Without paths the gap is rounding, 1e-16 of the price over a squared bump of 1e-5.
    assert (gap <= 1e-4 + 4 * figures(found, "_error")).all()


def test_vega_at_the_forward_without_volatility():
    market = hv.Market({"A": 100.0}, 0.0)
    for method in "closed-form", "finite-difference":
        found = hv.greeks(CALL, market, method)
        assert (found.delta, found.vega) == pytest.approx((0.5, 100 / np.sqrt(2 * np.pi)))


@pytest.mark.parametrize("expiry", [0.0, 1.0])
def test_an_american_that_is_exercised_at_once(expiry, figures):
    found = hv.greeks(hv.American("A", "put", 300, expiry), ONE)
    np.testing.assert_allclose(figures(found), [200, -1, 0, 0, 0, 0], atol=1e-6)


def test_perfect_correlation_makes_a_basket_one_asset():
    market = hv.Market({"A": 100.0, "B": 100.0}, 0.25, 0.04, 0.01, correlation=1.0)
    exact = hv.greeks(CALL, ONE)
    for kind in hv.GeometricBasket, hv.ArithmeticBasket, hv.BestOf:
        found = hv.greeks(kind(["A", "B"], "call", 100, 1.0), market, hv.Bumps(spot=0.01))
        bound = 4 * found.gamma_error.sum() + 0.04**2 * exact.gamma  # the bump in deviations
        assert found.gamma.sum() == pytest.approx(exact.gamma, abs=bound)


@pytest.mark.parametrize(("vol", "expiry"), [(0.0, 1.0), (0.3, 0.0), (0.3, 1.0)])
@pytest.mark.parametrize("correlation", [-1.0, 1.0])
def test_every_kind_is_finite_at_the_limits(vol, expiry, correlation, figures):
    market, both = hv.Market({"A": 100.0, "B": 100.0}, vol, 0.03, 0.0, correlation), ["A", "B"]
    rule = hv.LongstaffSchwartz(paths=256, fit_paths=256)
    for instrument, pricer in [
        (hv.Spot("A"), FEW),
        (hv.Bermudan("A", "put", 100, expiry, dates=3), "auto"),
        (hv.GeometricBasket(both, "put", 100, expiry), "auto"),
        (hv.ArithmeticBasket(both, "put", 100, expiry), FEW),
        (hv.Spread(both, "call", 0, expiry), FEW),
        (hv.WorstOf(both, "call", 100, expiry), FEW),
        (hv.Lookback(both, "put", expiry, dates=3), FEW),
        (hv.Autocallable(both, [100, 100], expiry, dates=3, coupon=0.02, knock_in=0.7), FEW),
        (hv.BermudanBasket(both, "put", 100, expiry, dates=3), rule),
    ]:
        found = hv.greeks(instrument, market, pricer=pricer)
        assert np.isfinite([figures(found), figures(found, "_error")]).all()
        assert np.abs(found.delta).max() < 2


@pytest.mark.parametrize("batched", [False, True])
def test_a_custom_polynomial_is_exact(batched, figures):
    def value(market):
        assert min(market.elapsed, np.min(market.vol["A"])) >= 0
        a, b = market.spot["A"], market.spot["B"]
        return a * a * 3 + a * b + 5 * market.vol["A"] + 7 * market.rate - 2 * market.elapsed

    market = hv.Market({"A": 2.0, "B": 3.0}, 0.0)
    found = hv.greeks(hv.Custom(["B", "A"], value, batched=batched), market)
    np.testing.assert_allclose(figures(found), [18, 2, 15, 0, 1, 1, 6, -2, 0, 5, 7], atol=1e-9)


@pytest.mark.parametrize("kind", [KeyError, StopIteration, hv.InputError])
def test_an_exception_in_a_custom_pricer_is_untouched(kind):
    def value(market):
        raise error

    error, custom = kind("mine"), hv.Custom("A", value)
    with pytest.raises(kind) as alone:
        hv.greeks(custom, ONE)
    with pytest.raises(kind) as in_a_book:
        hv.BookLoss(hv.Book([(1, custom)]), ONE, valuation="delta-gamma")
    assert alone.value is in_a_book.value is error
    assert error.args == ("mine",)


def test_precision():
    assert hv.greeks(CALL, ONE, pricer=FEW, backend="cpu").precision == "float64"
    assert hv.greeks(CALL, ONE, pricer=FEW, backend=hv.CPU()).precision == "float32"
    with pytest.warns(hv.HpvarWarning, match="rounding may spoil gamma"):
        hv.greeks(CALL, ONE, hv.Bumps(spot=1e-4), pricer=FEW, backend=hv.CPU())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hv.Bumps(spot=1), "bump of spot is 1: give a fraction"),
        (lambda: hv.Bumps(time=0), "bump of time is 0"),
        (lambda: hv.Bumps(vol="1%"), "vol must be a number"),
        (lambda: hv.greeks(CALL, ONE, "finite-differences"), "Did you mean 'finite-difference'"),
        (lambda: hv.greeks(CALL, ONE, FEW), "is a pricer, not a method"),
        (lambda: hv.greeks(hv.American("A", "put", 1, 1), ONE, "closed-form"), "no closed form"),
        (lambda: hv.greeks(ONE, CALL), "instrument cannot be a Market"),
        (lambda: hv.greeks(hv.Spot("B"), ONE), "no price for 'B'"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(hv.InputError, match=message):
        call()
