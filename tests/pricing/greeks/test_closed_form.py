"""Exact Greeks, against QuantLib and against differences of prices."""

import itertools
import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import hpvar as hv

KINDS = {"down-out": "DownOut", "down-in": "DownIn", "up-out": "UpOut", "up-in": "UpIn"}
TODAY = ql.Date(1, 1, 2030)


def quantlib(option, spot, vol, rate, dividend, days=0):
    ql.Settings.instance().evaluationDate = now = TODAY + days
    count = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(now, r, count)) for r in (dividend, rate))
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(now, ql.NullCalendar(), vol, count)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, option.right.title()), option.strike)
    exercise = ql.EuropeanExercise(TODAY + round(365 * option.expiry))
    if isinstance(option, hv.European):
        theirs = ql.VanillaOption(payoff, exercise)
        theirs.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    else:
        kind = getattr(ql.Barrier, KINDS[option.kind])
        theirs = ql.BarrierOption(kind, option.barrier, option.rebate, payoff, exercise)
        theirs.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return theirs


def five_points(function, step):
    values = np.array([function(k * step) for k in range(-2, 3)])
    return values @ [1, -8, 0, 8, -1] / (12 * step), values @ [-1, 16, -30, 16, -1] / (12 * step**2)


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize(("strike", "rate"), [(60, 0.04), (100, 0.0), (150, -0.01)])
def test_european(right, strike, rate, figures):
    option = hv.European("A", right, strike, 2.0, vol=0.3)
    ours = hv.greeks(option, hv.Market({"A": 100.0}, 0.1, rate, 0.02))
    theirs = quantlib(option, 100.0, 0.3, rate, 0.02)
    expected = [getattr(theirs, n)() for n in ("NPV", "delta", "gamma", "theta", "vega", "rho")]
    np.testing.assert_allclose(figures(ours), expected, rtol=1e-10)
    assert not figures(ours, "_error").any()
    assert (ours.method, ours.underlyings, ours.paths) == ("closed-form", ("A",), None)
    assert {type(x) for x in (ours.delta, ours.gamma, ours.vega, ours.gamma_error)} == {float}


@pytest.mark.parametrize(
    ("kind", "right", "strike"), list(itertools.product(KINDS, ["call", "put"], [80, 100, 125]))
)
def test_barrier(kind, right, strike, figures):
    option = hv.Barrier("A", right, strike, 2.0, 90 if "down" in kind else 115, kind, rebate=3.0)

    def value(spot=0.0, vol=0.0, rate=0.0, days=0):
        return quantlib(option, 100 + spot, 0.25 + vol, 0.05 + rate, 0.02, days).NPV()

    expected = [
        value(),
        *five_points(lambda h: value(spot=h), 0.1),
        365 * five_points(lambda h: value(days=h), 1)[0],
        five_points(lambda h: value(vol=h), 2e-4)[0],
        five_points(lambda h: value(rate=h), 2e-4)[0],
    ]
    ours = hv.greeks(option, hv.Market({"A": 100.0}, 0.25, 0.05, 0.02))
    np.testing.assert_allclose(figures(ours), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("vol", "rate", "dividend"),
    [(0.2, -0.02, 0.0), (0.2, 0.0, -0.02), (0.5, 0.0, -0.125), (0.2, -0.03, -0.04)],
)
def test_a_rebate_where_its_root_is_zero_or_imaginary(vol, rate, dividend, figures):
    option = hv.Barrier("A", "call", 100, 1.0, 90, "down-out", rebate=5.0)
    market = hv.Market({"A": 100.0}, vol, rate, dividend)
    exact, bumped = (figures(hv.greeks(option, market, m)) for m in ("auto", "finite-difference"))
    np.testing.assert_allclose(exact, bumped, rtol=1e-5, atol=1e-7)


def test_a_barrier_that_has_been_touched(figures):
    market = hv.Market({"A": 100.0}, 0.25, 0.05)
    european = figures(hv.greeks(hv.European("A", "put", 105, 1.0), market))
    for barrier, breached in (100, False), (110, False), (90, True):
        out, into = (
            hv.greeks(hv.Barrier("A", "put", 105, 1.0, barrier, kind, 2, breached=breached), market)
            for kind in ("down-out", "down-in")
        )
        assert figures(out).tolist() == [0 if breached else 2, 0, 0, 0, 0, 0]
        np.testing.assert_allclose(figures(into), european, rtol=1e-13)


def test_spot_and_forward(figures):
    market = hv.Market({"A": 50.0}, 0.3, 0.04, 0.01)
    assert figures(hv.greeks(hv.Spot("A"), market)).tolist() == [50, 1, 0, 0, 0, 0]
    asset, cash = 50 * math.exp(-0.02), 45 * math.exp(-0.08)
    np.testing.assert_allclose(
        figures(hv.greeks(hv.Forward("A", 45, 2.0), market)),
        [asset - cash, asset / 50, 0, 0.01 * asset - 0.04 * cash, 0, 2 * cash],
    )


@pytest.mark.parametrize(("right", "strike"), [("call", 12), ("put", 12), ("call", 0)])
def test_geometric_basket_in_the_order_of_its_underlyings(right, strike, figures):
    correlation = [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]]
    vol = {"A": 0.2, "B": 0.3, "C": 0.4}
    market = hv.Market({"A": 100.0, "B": 40.0, "C": 7.0}, vol, 0.03, {"B": 0.02}, correlation)
    option = hv.GeometricBasket(["C", "A", "B"], right, strike, 1.5, weights=[0.5, 0.6, -0.3])
    exact, bumped = (hv.greeks(option, market, m) for m in ("auto", "finite-difference"))
    assert (exact.underlyings, exact.gamma.shape) == (("C", "A", "B"), (3, 3))
    np.testing.assert_allclose(figures(exact), figures(bumped), rtol=1e-5, atol=1e-8)
    moved = hv.price(option, market, scenarios=hv.Scenarios(spot={"C": [6.9999, 7.0001]})).value
    assert exact.delta[0] == pytest.approx(np.diff(moved)[0] / 2e-4, rel=1e-7)


markets = st.builds(
    lambda *terms: hv.Market({"A": 100.0}, *terms),
    st.sampled_from([0.0, 1e-200, 1e-12, 1e-8, 1e-4]) | st.floats(0.01, 3),
    st.floats(-0.1, 0.3),
    st.floats(-0.1, 0.3),
)
levels = st.sampled_from([1e-6, 100.0, 1e8]) | st.floats(50, 200)
years = st.sampled_from([0.0, 1e-12]) | st.floats(1e-3, 30)


@given(markets, levels, years)
def test_put_call_parity(figures, market, strike, expiry):
    call, put = (hv.greeks(hv.European("A", r, strike, expiry), market) for r in ("call", "put"))
    forward, size = hv.greeks(hv.Forward("A", strike, expiry), market), np.abs(figures(put))
    assert (np.abs(figures(call) - figures(put) - figures(forward)) <= 1e-9 * (1 + size)).all()
    assert min(call.delta, -put.delta, call.gamma, call.vega, call.rho) >= 0


@given(markets, st.sampled_from(["call", "put"]), st.floats(50, 99), years, levels, st.booleans())
def test_in_and_out_make_a_european(figures, market, right, strike, expiry, barrier, down):
    into, out, with_rebate = (
        figures(hv.greeks(hv.Barrier("A", right, strike, expiry, barrier, kind, rebate), market))
        for side in ["down" if down else "up"]
        for kind, rebate in [(f"{side}-in", 0), (f"{side}-out", 0), (f"{side}-out", 1)]
    )
    european = figures(hv.greeks(hv.European("A", right, strike, expiry), market))
    assert (np.abs(into + out - european) <= 1e-8 * (1 + np.abs(out) + np.abs(into))).all()
    assert np.isfinite(with_rebate).all()
