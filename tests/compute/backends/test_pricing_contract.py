"""What every backend must do in the stages of pricing."""

import numpy as np
import pytest
from scipy import interpolate, special

import hpvar as hv
from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.inputs.lookup import LookupTable
from hpvar._compute.inputs.option import OptionTerms

ROUNDING = {"float32": 1e-5, "float64": 1e-12}
NAMES = ["A", "B", "C"]
MARKET = hv.Market(
    {"A": 1.0, "B": 1.1, "C": 0.9},
    vol={"A": 0.2, "B": 0.3, "C": 0.4},
    rate=0.03,
    dividend={"B": 0.05},
    correlation=[[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]],
)
SCENARIOS = hv.Scenarios({"A": [0.9, 1.2]}, {"C": [0.5, 0.0]}, [0.01, -0.01], elapsed_days=30)


@pytest.mark.parametrize("size", [1, 2051])
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_european_values(engine, size, varying, sign):
    rng = np.random.default_rng(size)
    spot = np.exp(rng.normal(4.6, 1, size))
    vol, rate = (rng.uniform(low, 0.6, size if varying else 1) for low in (0.01, -0.1))
    found = engine.option_values(OptionTerms(sign, 95.0, 2.0, 0.01), spot, vol, rate)
    s, forward = vol * np.sqrt(2), spot * np.exp((rate - 0.01) * 2)
    d = np.log(forward / 95) / s
    legs = forward * special.ndtr(sign * (d + s / 2)) - 95 * special.ndtr(sign * (d - s / 2))
    np.testing.assert_allclose(found, sign * legs * np.exp(-2 * rate), rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("s", [2e-6, 1e-3, 0.05, 0.3, 0.499])
@pytest.mark.parametrize("reach", [4.99, 5.01])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_europeans_on_many_spots_near_the_money(kernels, s, reach, sign):
    d = np.linspace(0, reach, 3100) * (-1) ** np.arange(3100)
    spot = 95 * np.exp(s * d - 0.02)
    terms, vol, rate = OptionTerms(sign, 95.0, 1.0, 0.01), np.array([s]), np.array([0.03])
    found = kernels.option_values(terms, spot, vol, rate)
    expected = ReferenceEngine().option_values(terms, spot, vol, rate)
    np.testing.assert_allclose(found, expected, rtol=0, atol=95e-14)
    np.testing.assert_allclose(found, expected, rtol=2e-8)


@pytest.mark.parametrize("side", [0, 1])
def test_the_formula_gives_the_same_bits_anywhere_in_a_batch(engine, side):
    columns = np.random.default_rng(0).uniform([[0.9], [0.1], [0]], [[1.5], [0.6], [0.1]], (3, 301))
    terms = OptionTerms(1.0, 1.1, 2.0, 0.01, 0.8, side, False, rebate=0.5)
    parts = [engine.option_values(terms, *columns[:, i : i + 7]) for i in range(0, 301, 7)]
    np.testing.assert_array_equal(np.concatenate(parts), engine.option_values(terms, *columns))


@pytest.mark.parametrize("share", [0.001, 0.2, 0.6])
def test_europeans_with_some_spots_far_from_the_money(kernels, share):
    rng = np.random.default_rng(0)
    spot = 95 * np.exp(0.1 * np.where(rng.random(5000) < share, 12, 1) * rng.normal(size=5000))
    job = OptionTerms(1.0, 95.0, 1.0, 0.01), spot, np.array([0.1]), np.array([0.03])
    expected = ReferenceEngine().option_values(*job)
    np.testing.assert_allclose(kernels.option_values(*job), expected, rtol=2e-8, atol=1e-290)


@pytest.mark.parametrize("years", [0.0, 0.5, 20.0])
@pytest.mark.parametrize("knocks_in", [False, True])
@pytest.mark.parametrize(("sign", "side"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_barrier_values_match_the_reference(kernels, sign, side, knocks_in, years):
    rng = np.random.default_rng(0)
    spot, rate = np.exp(rng.normal(0, 0.7, 999)), rng.uniform(-0.1, 0.1, 999)
    vol = rng.choice([0.0, 1e-9, 0.01, 0.2, 2.0], 999)
    for strike in (0.8, 1.3):
        terms = OptionTerms(sign, strike, years, -0.04, 1.0, side, knocks_in, rebate=0.5)
        expected = ReferenceEngine().option_values(terms, spot, vol, rate)
        found = kernels.option_values(terms, spot, vol, rate)
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11, equal_nan=False)


@pytest.mark.parametrize("knots", [2, 3, 5, 9, 300])
def test_interpolation_matches_scipy(engine, knots):
    rng = np.random.default_rng(knots)
    at, coefficients = np.sort(rng.uniform(-1, 1, knots)), rng.standard_normal((4, knots - 1))
    x = np.concatenate([at, rng.uniform(-1.2, 1.2, 1500)])
    expected = interpolate.PPoly(coefficients, at)(x)
    np.testing.assert_allclose(engine.interpolate(at, coefficients, x), expected, atol=1e-14)


def assert_matches_the_reference(instrument, pricer, backend, market=MARKET, scenarios=SCENARIOS):
    found, expected = (
        hv.price(instrument, market, pricer, scenarios=scenarios, backend=where)
        for where in (backend, "reference")
    )
    tolerance = ROUNDING[found.precision]
    np.testing.assert_allclose(found.value, expected.value, rtol=0, atol=tolerance)
    np.testing.assert_allclose(found.error, expected.error, rtol=0, atol=tolerance)
    assert np.min(expected.error) > 10 * ROUNDING["float32"]  # so a wrong path would show


@pytest.mark.parametrize(
    "pricer",
    [hv.MonteCarlo(301), hv.MonteCarlo(100, seed=2**60, generator="random", bridge=False)],
    ids=["sobol", "random"],
)
@pytest.mark.parametrize(
    "instrument",
    [
        hv.Forward("A", 1.0, 1.0),
        hv.ArithmeticBasket(NAMES, "put", 1.0, 4.0, weights=[0.2, 0.3, 0.5]),
        hv.GeometricBasket(NAMES, "call", 1.0, 1.0, weights=[1.0, -0.5, 0.5]),
        hv.Spread(["C", "A"], "call", -0.1, 1.0),
        hv.BestOf(NAMES, "put", 1.3, 1.0),
        hv.WorstOf(NAMES, "call", 0.6, 1.0, weights=[1.0, 0.9, 1.1]),
        hv.Lookback(NAMES, "put", 1.0, dates=30),
        hv.Autocallable(
            NAMES,
            [1.0, 1.1, 0.9],
            2.0,
            dates=[0.1, 0.5, 1.0],
            coupon=0.05,
            low_coupon=0.01,
            coupon_barrier=0.8,
            call_barrier=1.1,
            knock_in=0.7,
            knock_in_dates=8,
            notional=1.0,
        ),
    ],
    ids=lambda instrument: type(instrument).__name__,
)
def test_payoffs_on_paths_match_the_reference(compiled, instrument, pricer):
    assert_matches_the_reference(instrument, pricer, compiled)


def test_replicates_of_several_tiles(compiled):
    pricer = hv.MonteCarlo(2**16 + 1500, generator="random")
    assert_matches_the_reference(hv.European("A", "put", 1.0, 1.0), pricer, compiled)


@pytest.mark.parametrize(
    ("count", "basket"), [(1, "arithmetic"), (2, "best"), (3, "worst"), (3, "arithmetic")]
)
def test_regression_matches_the_reference(compiled, count, basket):
    option = hv.BermudanBasket(NAMES[:count], "put", 1.15, 1.0, dates=3, basket=basket)
    pricer = hv.LongstaffSchwartz(200, fit_paths=1500)
    assert_matches_the_reference(option, pricer, compiled, scenarios=None)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_table_is_exact_for_cubics_and_goes_on_in_straight_lines(engine, axes):
    def cubic(points):
        return np.prod(points**3 - points * np.arange(1, axes + 1), axis=1)

    low, high = -np.arange(1.0, axes + 1), np.full(axes, 2.0)
    x = np.random.default_rng(axes).uniform(low, high, (1100, axes))
    np.testing.assert_allclose(
        engine.look_up(LookupTable.of(cubic, low, high), x.T), cubic(x), atol=1e-10
    )
    plane = LookupTable.of(lambda points: points @ low, low, high)
    np.testing.assert_allclose(engine.look_up(plane, 5 * x.T), 5 * x @ low, atol=1e-9)
