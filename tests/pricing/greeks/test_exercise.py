"""Greeks and prices where bumps or fitted rules meet a boundary."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import hpvar as hv

# A one-year option at 100, with a volatility of 25% and a rate of 3%: its yield and its boundary.
CASES = {"put": (0.0, 70.546), "call": (0.07, 134.794)}


@pytest.mark.parametrize("pricer", ["quadrature", "finite-difference", "binomial"])
@pytest.mark.parametrize("depth", [0.002, 0.02])
@pytest.mark.parametrize(("right", "sign"), [("put", -1), ("call", 1)])
def test_just_inside_the_exercise_region(right, sign, depth, pricer, figures):
    dividend, boundary = CASES[right]
    market = hv.Market({"A": (spot := boundary * (1 + sign * depth))}, 0.25, 0.03, dividend)
    found = hv.greeks(hv.American("A", right, 100, 1.0), market, pricer=pricer)
    np.testing.assert_allclose(figures(found), [sign * (spot - 100), sign, 0, 0, 0, 0], atol=1e-8)


@pytest.mark.parametrize("gap", [0.002, 0.008])
@pytest.mark.parametrize(("right", "sign"), [("put", -1), ("call", 1)])
def test_just_outside_it_against_quantlib(right, sign, gap):
    (dividend, boundary), today = CASES[right], ql.Date(1, 1, 2030)
    spot, count = boundary * (1 - sign * gap), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today

    def value(vol=0.25, rate=0.03, days=365):
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            *(
                ql.YieldTermStructureHandle(ql.FlatForward(today, r, count))
                for r in (dividend, rate)
            ),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.TARGET(), vol, count)),
        )
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(sign, 100), ql.AmericanExercise(today, today + days)
        )
        scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
        option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
        return option.NPV()

    expected = [
        (value(days=364) - value(days=366)) * 365 / 2,
        (value(vol=0.2501) - value(vol=0.2499)) / 2e-4,
        (value(rate=0.03005) - value(rate=0.02995)) / 1e-4,
    ]
    ours = hv.greeks(
        hv.American("A", right, 100, 1.0), hv.Market({"A": spot}, 0.25, 0.03, dividend)
    )
    np.testing.assert_allclose([ours.theta, ours.vega, ours.rho], expected, rtol=0.01)


def test_a_bermudan_that_can_be_exercised_today(figures):
    """With no other date before expiry, it is the better of its payoff and the European."""
    option, held = hv.Bermudan("A", "put", 100, 1.0, [0.0]), hv.European("A", "put", 100, 1.0)
    spots = np.linspace(70, 99, 2901)
    values = hv.price(held, hv.Market({"A": 1.0}, 0.25, 0.06), scenarios=hv.Scenarios({"A": spots}))
    boundary = spots[np.argmax(values.value > 100 - spots)]
    inside, outside = (hv.Market({"A": boundary + x}, 0.25, 0.06) for x in (-0.05, 0.05))
    np.testing.assert_allclose(figures(hv.greeks(option, inside))[1:], [-1, 0, 0, 0, 0], atol=1e-8)
    found, expected = (figures(hv.greeks(each, outside)) for each in (option, held))
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_a_bermudan_on_the_eve_of_a_date(figures):
    option, market = (
        hv.Bermudan("A", "put", 100, 1.0, [0.003, 0.5]),
        hv.Market({"A": 82}, 0.25, 0.06),
    )
    fine = hv.greeks(option, market, hv.Bumps(spot=2e-4, vol=1e-4, rate=1e-5))
    np.testing.assert_allclose(figures(hv.greeks(option, market)), figures(fine), rtol=0.02)


def test_a_long_note_on_the_eve_of_a_coupon():
    """At no interest it is cash and two digitals."""
    note = hv.Autocallable(
        "A", 100, 8.0, [1 / 252], coupon=0.1, coupon_barrier=1, call_barrier=None
    )
    deviations = 0.25 * np.sqrt([1 / 252, 8.0])
    delta = (10 * stats.norm.pdf(deviations / 2) / (100 * deviations)).sum()
    found = hv.greeks(note, hv.Market({"A": 100.0}, 0.25))
    # A central difference of h deviations errs by h²/6.
    assert abs(found.delta[0] - delta) < 3 * found.delta_error[0] + 0.4**2 / 6 * delta


def test_a_custom_pricer_next_to_its_barrier():
    option = hv.Barrier("A", "call", 100, 0.5, 99.7, "down-out")
    custom = hv.Custom("A", lambda market: hv.price(option, market))
    market = hv.Market({"A": 100.0}, 0.25, 0.03)
    with pytest.warns(hv.HpvarWarning, match="Halving the bump of 'A'"):
        hv.greeks(custom, market)
    found = hv.greeks(custom, market, hv.Bumps(spot=0.001))
    assert found.delta[0] == pytest.approx(hv.greeks(option, market).delta, rel=1e-4)


def test_least_squares_on_a_very_volatile_call():
    option, market = (
        hv.Bermudan("A", "call", 100, 10.0, 10),
        hv.Market({"A": 100}, 0.75, 0.03, 0.08),
    )
    with pytest.warns(hv.HpvarWarning, match="poor rule for a call.*'picazo'"):
        hv.price(option, market, hv.LongstaffSchwartz(paths=2**10, fit_paths=2**10))
    found = hv.price(option, market, "picazo")
    assert abs(found.value - hv.price(option, market).value) < 3 * found.error
