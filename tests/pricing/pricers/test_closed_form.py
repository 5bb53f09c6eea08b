"""Formulas, against QuantLib and published values."""

import math

import mpmath
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import assume, given
from hypothesis import strategies as st
from published import HAUG_BARRIERS
from scipy import integrate, stats

import hpvar as hv
from markers import slow

TODAY = ql.Date(1, 1, 2030)
KINDS = {
    "down-out": ql.Barrier.DownOut,
    "down-in": ql.Barrier.DownIn,
    "up-out": ql.Barrier.UpOut,
    "up-in": ql.Barrier.UpIn,
}
rights = st.sampled_from(["call", "put"])
strikes, days = st.floats(20, 400), st.integers(1, 3650)
markets = st.tuples(st.floats(0.05, 1.5), st.floats(0.0, 0.15), st.floats(-0.03, 0.1))


def value(instrument, spot=100.0, vol=0.25, rate=0.04, dividend=0.0):
    return hv.price(instrument, hv.Market({"A": spot}, vol, rate, dividend)).value


def quantlib(right, strike, days, vol, rate, dividend, barrier=None):
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, count)) for x in (dividend, rate)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, count)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    terms = payoff, ql.EuropeanExercise(TODAY + days)
    option = ql.BarrierOption(*barrier, *terms) if barrier else ql.VanillaOption(*terms)
    engine = ql.AnalyticBarrierEngine if barrier else ql.AnalyticEuropeanEngine
    option.setPricingEngine(engine(process))
    return option.NPV()


@given(rights, strikes, days, markets)
def test_european_matches_quantlib(right, strike, days, market):
    found = value(hv.European("A", right, strike, days / 365), 100.0, *market)
    assert found == pytest.approx(quantlib(right, strike, days, *market), abs=1e-10)


@given(strikes, days, markets)
def test_a_forward_is_quantlibs_call_less_its_put(strike, days, market):
    call, put = (quantlib(right, strike, days, *market) for right in ("call", "put"))
    found = value(hv.Forward("A", strike, days / 365), 100.0, *market)
    assert found == pytest.approx(call - put, abs=1e-10)
    assert value(hv.Spot("A"), 100.0, *market) == 100.0


@pytest.mark.parametrize("kind", KINDS)
@given(rights, strikes, days, markets, st.floats(1.001, 2))
def test_barriers_match_quantlib(kind, right, strike, days, market, distance):
    barrier = 100 * distance ** (1 if kind.startswith("up") else -1)
    # QuantLib multiplies a tail that is good to 1e-16 by this power. See the next test for more.
    assume((barrier / 100) ** (2 * (market[1] - market[2]) / market[0] ** 2 + 1) < 100)
    found = value(hv.Barrier("A", right, strike, days / 365, barrier, kind, 3.0), 100.0, *market)
    expected = quantlib(right, strike, days, *market, barrier=(KINDS[kind], barrier, 3.0))
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("vol", "barrier"), [(0.002, 118.5), *slow((0.125, 200), (0.01, 118))])
def test_a_barrier_far_along_the_drift_matches_the_reflected_density(vol, barrier):
    with mpmath.workdps(30):
        years, top = mpmath.mpf(492) / 365, mpmath.log(mpmath.mpf(barrier) / 100)
        mean, deviation = (0.125 - mpmath.mpf(vol) ** 2 / 2) * years, vol * mpmath.sqrt(years)

        def paid(x):
            untouched = -mpmath.expm1(-2 * top * (top - x) / deviation**2)
            return (100 * mpmath.exp(x) - 20) * mpmath.npdf(x, mean, deviation) * untouched

        pieces = mpmath.linspace(max(mpmath.log(0.2), mean - 12 * deviation), top, 12)
        expected = float(mpmath.exp(-0.125 * years) * mpmath.quad(paid, pieces))
    option = hv.Barrier("A", "call", 20, 492 / 365, barrier, "up-out")
    assert value(option, 100.0, vol, rate=0.125) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("kind", "barrier", "right", "vol"), HAUG_BARRIERS)
def test_haugs_table(kind, barrier, right, vol):
    options = [hv.Barrier("A", right, strike, 0.5, barrier, kind, 3.0) for strike in (90, 100, 110)]
    found = [value(option, 100.0, vol, 0.08, 0.04) for option in options]
    assert found == pytest.approx(HAUG_BARRIERS[kind, barrier, right, vol], abs=1e-4)


def test_dashs_down_and_out_call():
    option = hv.Barrier(
        "A", "call", strike=2450, expiry=5, barrier=2350, kind="down-out", rebate=80
    )
    assert value(option, spot=2400, vol=0.0814, rate=0.02) == pytest.approx(154.0235, abs=5e-5)


@pytest.mark.parametrize(("vol", "years"), [(0.1, 5.0), (0.3, 30.0), (0.02, 1.0)])
def test_a_rebate_under_a_negative_rate_matches_the_density_of_the_touch(vol, years):
    # With no drift the usual formula needs the root of a negative number.
    rate, distance = -0.05, -math.log(0.9)

    def discounted_density(t):
        return math.exp(-rate * t) * distance / t * stats.norm.pdf(distance, 0, vol * t**0.5)

    expected = integrate.quad(discounted_density, 0, years, epsabs=1e-13, limit=200)[0]
    rebate_alone = hv.Barrier("A", "put", 50, years, 90, "down-out", rebate=1.0)
    found = value(rebate_alone, 100.0, vol, rate, dividend=rate - vol**2 / 2)
    assert found == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("side", "spot"), [("down", 90), ("down", 70), ("up", 90), ("up", 130)])
def test_a_barrier_that_is_touched_now_or_was_before(side, spot):
    def option(ending, breached):
        return hv.Barrier("A", "put", 100, 1, 90, f"{side}-{ending}", 3.0, breached=breached)

    european = value(hv.European("A", "put", 100, 1), spot)
    assert [value(option("out", breached), spot) for breached in (False, True)] == [3.0, 0.0]
    assert [value(option("in", breached), spot) for breached in (False, True)] == pytest.approx(
        [european] * 2, rel=1e-14
    )


@pytest.mark.parametrize("vol", [0.0, 1e-300, 1e-12])
def test_without_volatility_the_path_is_the_forward(vol):
    def at(instrument):
        return value(instrument, 100.0, vol, rate=0.1, dividend=0.02)

    forward = 100 * math.exp(-0.02) - 90 * math.exp(-0.1)
    assert at(hv.European("A", "call", 90, 1)) == pytest.approx(forward, rel=1e-14)
    assert at(hv.European("A", "put", 90, 1)) == 0
    assert at(hv.Barrier("A", "call", 90, 1, 110, "up-out", 3)) == pytest.approx(forward)
    assert at(hv.Barrier("A", "call", 90, 1, 110, "up-in", 3)) == pytest.approx(3 * math.exp(-0.1))
    assert at(hv.Barrier("A", "call", 90, 1, 105, "up-in", 3)) == pytest.approx(forward)
    touch = math.log(1.05) / 0.08
    rebate = 3 * math.exp(-0.1 * touch)
    assert at(hv.Barrier("A", "call", 90, 1, 105, "up-out", 3)) == pytest.approx(rebate)


@pytest.mark.parametrize("spot", [1e-200, 1e-6, 95.0, 100.0, 1e9, 1e200])
@pytest.mark.parametrize("right", ["call", "put"])
def test_no_time_left_and_far_from_the_strike(spot, right):
    sign = 1 if right == "call" else -1
    payoff = max(sign * (spot - 100), 0)
    assert value(hv.European("A", right, 100, 0), spot) == payoff
    assert value(hv.Barrier("A", right, 100, 0, 1e-201, "down-out"), spot) == pytest.approx(payoff)
    if not 1 < spot < 1000:
        forward = max(sign * (spot - 100 * math.exp(-0.04)), 0)
        assert value(hv.European("A", right, 100, 1), spot) == pytest.approx(forward, rel=1e-14)


@pytest.mark.parametrize(
    ("count", "vol", "rate", "correlation", "right", "expected"),
    [
        (5, 0.25, 0.04, 0.0, "call", 5.080318),
        (5, 0.25, 0.04, 0.5, "call", 8.929115),
        (100, 0.2, 0.0, 0.0, "call", 0.168150),
        (100, 0.2, 0.0, 0.0, "put", 2.128677),
    ],
)
def test_tans_geometric_baskets(count, vol, rate, correlation, right, expected):
    names = [f"S{i}" for i in range(count)]
    market = hv.Market(dict.fromkeys(names, 100.0), vol, rate, correlation=correlation)
    option = hv.GeometricBasket(names, right, strike=100, expiry=1.0)
    assert hv.price(option, market).value == pytest.approx(expected, abs=5e-7)
    simulated = hv.price(option, market, "monte-carlo")
    assert abs(simulated.value - expected) < 4 * simulated.error < 0.01


@pytest.mark.parametrize("correlation", [-1.0, 0.3, 1.0])
@pytest.mark.parametrize("strike", [0.0, 30.0])
def test_a_geometric_basket_with_any_weights_matches_simulation_by_numpy(correlation, strike):
    market = hv.Market(
        {"A": 100.0, "B": 10.0}, {"A": 0.2, "B": 0.4}, 0.03, {"B": 0.05}, correlation
    )
    z = np.random.default_rng(0).standard_normal((2, 400_000))
    a = 100 * np.exp(0.03 - 0.02 + 0.2 * z[0])
    b = 10 * np.exp(-0.02 - 0.08 + 0.4 * (correlation * z[0] + (1 - correlation**2) ** 0.5 * z[1]))
    cash = math.exp(-0.03) * np.maximum(a / b**0.5 - strike, 0)
    found = hv.price(
        hv.GeometricBasket(["A", "B"], "call", strike, 1, weights={"B": -0.5, "A": 1}), market
    )
    assert abs(found.value - cash.mean()) < 4 * stats.sem(cash) + 1e-12
