"""American and Bermudan options on one asset, against QuantLib and a published table."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hpvar as hv

ql = pytest.importorskip("QuantLib")

# Longstaff and Schwartz, "Valuing American Options by Simulation", Table 1, by finite differences.
# Its rows for a volatility of 0.4 and two years are up to 0.006 too high, so QuantLib checks those.
TABLE_SPOTS = [36, 38, 40, 42, 44]
TABLE = {
    (0.2, 1): [4.478, 3.250, 2.314, 1.617, 1.110],
    (0.2, 2): [4.840, 3.745, 2.885, 2.212, 1.690],
    (0.4, 1): [7.101, 6.148, 5.312, 4.582, 3.948],
}
SPOTS = np.array([0.4, 0.7, 0.9, 1.0, 1.1, 1.4, 2.5])
DAYS = 1000  # QuantLib's expiry, in a unit of time scaled to suit


def hpvar(right, spots, vol, rate, dividend, years, days=None, pricer="auto"):
    if days is None:
        option = hv.American("A", right, 1.0, years)
    else:
        option = hv.Bermudan("A", right, 1.0, years, dates=[years * day / DAYS for day in days])
    market = hv.Market(spot={"A": 1.0}, vol=vol, rate=rate, dividend=dividend)
    return hv.price(option, market, pricer, scenarios=hv.Scenarios({"A": spots})).value


def quantlib(right, spots, vol, rate, dividend, years, days=None, grid=None):
    """Use finite differences on a grid, or else the high-precision fixed point."""
    today, count, scale = ql.Settings.instance().evaluationDate, ql.Actual365Fixed(), 365 / DAYS
    quote = ql.SimpleQuote(1.0)
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), vol * math.sqrt(years * scale), count)
    curves = [ql.FlatForward(today, level * years * scale, count) for level in (dividend, rate)]
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(quote),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(surface),
    )
    if days is None:
        exercise = ql.AmericanExercise(today, today + DAYS)
    else:
        exercise = ql.BermudanExercise([today + day for day in days])
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, 1.0)
    option = ql.VanillaOption(payoff, exercise)
    if grid:
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, *grid))
    else:
        scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
        option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
    found = []
    for spot in spots:
        quote.setValue(float(spot))
        found.append(option.NPV())
    return np.array(found)


@pytest.mark.parametrize("right", ["put", "call"])
@pytest.mark.parametrize(
    ("earned", "forgone"),  # by exercising
    [(0.06, 0), (0.05, 0.05), (0.02, 0.08), (0.03, -0.02), (0, -0.03), (0.2, 0.01), (-0.01, 0.02)],
)
def test_americans(right, earned, forgone):
    yields = (earned, forgone) if right == "put" else (forgone, earned)
    longest = 30 if earned else 3  # QuantLib fails once the boundary is all but zero
    for vol, years in [(0.01, 30), (0.25, 3e-4), (0.25, 1), (0.3, 30), (2, longest)]:
        spots = np.exp(min(vol * years**0.5, 1) * np.array([-0.5, 0.5]))
        case = (right, spots, vol, *yields, years)
        assert_allclose(hpvar(*case), quantlib(*case), rtol=0, atol=1e-6, err_msg=str(case))


@pytest.mark.parametrize(
    ("right", "vol", "rate", "dividend", "years"),
    [
        ("put", 0.08, -0.01, -0.03, 3.0),  # the boundaries never meet
        ("put", 0.2, -0.02, -0.04, 5.0),  # they have met
        ("call", 0.15, -0.03, -0.01, 1.0),
    ],
)
def test_two_boundaries(right, vol, rate, dividend, years):
    market = (vol, rate, dividend, years)
    found = hpvar(right, SPOTS, *market)
    coarse, fine = (hpvar(right, SPOTS, *market, pricer=hv.Binomial(n)) for n in (3000, 6000))
    assert_allclose(found, 2 * fine - coarse, rtol=0, atol=1e-6)
    assert_allclose(found, hpvar(right, SPOTS, *market, pricer="finite-difference"), atol=2e-6)
    coarse, fine = (quantlib(right, SPOTS[1::2], *market, grid=(n, 600)) for n in (300, 600))
    assert_allclose(found[1::2], 2 * fine - coarse, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("right", "vol", "rate", "dividend", "years", "days"),
    [
        ("put", 0.3, 0.06, 0.01, 2.0, [10, 12, 300, 640, 999, 1000]),
        ("call", 0.25, 0.02, 0.07, 5.0, range(100, 1001, 100)),
        ("put", 0.1, -0.01, -0.04, 3.0, range(250, 1001, 250)),
        ("put", 0.4, 0.06, 0.0, 2.0, range(10, 1001, 10)),
    ],
)
def test_bermudans(right, vol, rate, dividend, years, days):
    case = (right, [0.9, 1.1], vol, rate, dividend, years, days)
    assert_allclose(hpvar(*case), quantlib(*case, grid=(2000, 2000)), rtol=0, atol=1e-6)


@pytest.mark.parametrize("pricer", ["quadrature", "finite-difference", "binomial"])
@pytest.mark.parametrize(("vol", "years"), TABLE)
def test_longstaff_and_schwartz(pricer, vol, years):
    put = hv.Bermudan("A", "put", 40, years, dates=50 * years)
    market = hv.Market(spot={"A": 40.0}, vol=vol, rate=0.06)
    found = hv.price(put, market, pricer, scenarios=hv.Scenarios({"A": TABLE_SPOTS})).value
    assert_allclose(found, TABLE[vol, years], rtol=0, atol=1e-3)


@pytest.mark.parametrize("days", [None, range(100, 1001, 100)])
@pytest.mark.parametrize(("pricer", "tolerance"), [("finite-difference", 1e-5), ("binomial", 3e-5)])
def test_lattices(days, pricer, tolerance):
    for right, vol in itertools.product(["call", "put"], [0.1, 0.4]):
        case = (right, SPOTS, vol, 0.06, 0.04, 2.0, days)
        assert_allclose(hpvar(*case, pricer), hpvar(*case), rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("coarse", "fine", "gain"),
    [
        (hv.FiniteDifference(50, 150), hv.FiniteDifference(200, 600), 10),
        (hv.Binomial(200), hv.Binomial(800), 3),
    ],
)
def test_lattices_converge(coarse, fine, gain):
    case = ("put", np.linspace(0.6, 1.4, 81), 0.3, 0.06, 0.0, 1.0)
    before, after = (np.abs(hpvar(*case, pricer=p) - hpvar(*case)).max() for p in (coarse, fine))
    assert after < before / gain
