"""Credit and funding, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import hpvar as hv
from hpvar.perf.workloads import xva as study

MARKET = hv.Market({"A": 100.0}, 0.3, 0.04, 0.01)
CALL, FORWARD = hv.European("A", "call", 100, 2.0), hv.Forward("A", 104, 2.0)
VALUE, CREDIT = hv.price(CALL, MARKET).value, hv.Credit(0.05, 0.4)


def run(instrument, *terms, quantity=1, **options):
    return hv.xva(hv.Book([(quantity, instrument)]), MARKET, *(terms or [CREDIT]), **options)


def agrees(result, name, expected):
    error = getattr(result, f"{name}_error")
    assert abs(getattr(result, name) - expected) <= 3.5 * error <= 0.06 * abs(expected)


@pytest.mark.parametrize("nested", [False, True])
def test_a_long_option_against_a_flat_hazard(nested):
    result = run(CALL, nested=nested)
    agrees(result, "cva", 0.6 * VALUE * -math.expm1(-0.1))
    assert (result.dva, result.fva, result.tva, result.value) == (0, 0, result.cva, VALUE)
    assert ("inner_paths" in result.details) == nested


def test_first_to_default_and_the_signs():
    own, either = hv.Credit(0.2, 0.25), -math.expm1(-0.5) / 0.25
    agrees(run(CALL, CREDIT, own), "cva", 0.6 * 0.05 * either * VALUE)
    short = run(CALL, CREDIT, own, quantity=-1)
    agrees(short, "dva", 0.75 * 0.2 * either * VALUE)
    assert (short.cva, short.tva) == (0, -short.dva)


def test_piecewise_hazards():
    credit = pickle.loads(pickle.dumps(hv.Credit({1.5: 0.2, 0.5: 0.02}, 0.0)))
    agrees(run(CALL, credit, dates=3), "cva", VALUE * -math.expm1(-0.01 - 0.3))


def test_what_expires_between_dates_counts_for_the_time_it_lived():
    option = hv.European("A", "call", 100, 0.7)
    result = run(option, hv.Credit(0.01, 0.0), dates=[0.5, 1.0, 2.0])
    agrees(result, "cva", hv.price(option, MARKET).value * -math.expm1(-0.007))
    assert result.exposure["epe"].tolist()[1:] == [0, 0]


def test_a_short_trade_keeps_its_dates_beside_a_long_one():
    short, credit = hv.Forward("A", 100, 0.25), hv.Credit({0.1: 0.2, 10: 0.01})
    both = hv.xva(hv.Book([(1, short), (1e-9, hv.Forward("A", 100, 10.0))]), MARKET, credit)
    assert both.cva == pytest.approx(run(short, credit).cva, rel=1e-5)


@pytest.mark.parametrize(("dates", "message"), [([1.0], "cover only"), ([5.0], "before the first")])
def test_dates_that_miss_the_book_give_a_warning(dates, message):
    with pytest.warns(hv.HpvarWarning, match=message):
        run(CALL, dates=dates, outer=64)


@pytest.mark.parametrize("nested", [False, True])
def test_a_forwards_exposure_is_an_option(nested):
    table = run(FORWARD, nested=nested, dates=4).exposure
    for years, row in table.iterrows():
        carry, strike = math.exp(-0.01 * (2 - years)), 104 * math.exp(-0.03 * (2 - years))
        for name, right in (("epe", "call"), ("ene", "put")):
            option = carry * hv.price(hv.European("A", right, strike, years), MARKET).value
            assert abs(row[name] - option / row["discount"]) < 3.5 * row[f"{name}_error"]
        spot = 100 * math.exp(-0.015 * years + 0.3 * math.sqrt(years) * stats.norm.ppf(0.95))
        assert abs(row["pfe"] - carry * (spot - strike)) < 3.5 * row["pfe_error"] < 0.1 * spot


@pytest.mark.filterwarnings("ignore:The bias from the inner paths")
def test_the_bias_of_few_inner_paths_is_measured_and_removed():
    exact, rough = (run(FORWARD, nested=nested, inner=16, outer=2**16) for nested in (False, True))
    assert rough.cva_bias > 5 * rough.cva_error
    assert abs(rough.cva - exact.cva) < 0.2 * rough.cva_bias


@pytest.mark.parametrize("spread", [0.03, -0.02])
def test_a_linear_funding_term(spread):
    free, funding = hv.Credit(0.0), hv.Funding(spread, spread)
    result = run(CALL, free, None, funding, dates=20)
    agrees(result, "fva", VALUE * -math.expm1(-2 * spread))
    # Cash that is sure leaves only the error of the scheme, which is of the second order.
    still = hv.Market({"A": 100.0}, 0.0)
    sure = hv.xva(hv.Book([(1, hv.Forward("A", 99, 2.0))]), still, free, None, funding, outer=64)
    assert sure.fva == pytest.approx(-math.expm1(-2 * spread), rel=1e-4)


def test_funding_and_default_together():
    result = run(CALL, CREDIT, None, hv.Funding(0.1, 0.0), dates=40)
    agrees(result, "tva", VALUE * (0.03 + 0.1) / 0.15 * -math.expm1(-0.3))
    assert result.tva == pytest.approx(result.cva + result.fva)


def test_each_spread_applies_to_its_own_side_and_a_function_can_stand_in():
    free, funding = hv.Credit(0.0), hv.Funding(0.05, 0.01)
    agrees(run(CALL, free, None, funding, quantity=-1), "fva", -VALUE * -math.expm1(-0.02))

    def mine(years, value, adjustment):
        return 0.05 * np.maximum(value - adjustment, 0) - 0.01 * np.maximum(adjustment - value, 0)

    assert run(FORWARD, free, None, mine).fva == pytest.approx(
        run(FORWARD, free, None, funding).fva
    )


def test_a_hazard_that_depends_on_the_exposure():
    rng, (times, dt) = np.random.default_rng(0), np.linspace(0, 1, 101, retstep=True)
    steps = rng.normal(-0.015 * dt, 0.3 * math.sqrt(dt), (2**14, 100))
    prices = 100 * np.exp(np.pad(steps, ((0, 0), (1, 0))).cumsum(axis=1))
    survival = np.exp(-integrate.cumulative_trapezoid(prices / 500, times, initial=0))
    losses = integrate.trapezoid(np.exp(-0.04 * times) * survival * prices**2 / 500, times)
    result = run(hv.Spot("A"), hv.Credit(lambda years, owed: owed / 500, 0.0), dates=[1.0])
    assert abs(result.cva - losses.mean()) < 3.5 * math.hypot(result.cva_error, stats.sem(losses))


def test_wrong_way_risk_moves_defaults_to_the_exposure_and_keeps_their_number():
    right, plain, wrong = (run(CALL, hv.Credit(0.05, 0.4, b), outer=2**12).cva for b in (-1, 0, 1))
    assert 1.3 * right < plain < wrong / 1.3
    owed = np.random.default_rng(0).lognormal(size=(4, 1000))
    integrals = hv.Credit(0.3, wrong_way=2)._integrals(np.arange(1.0, 5), owed)
    np.testing.assert_allclose(np.exp(-integrals.cumsum(0)).mean(1), np.exp(-0.3 * np.arange(1, 5)))


@settings(max_examples=10)
@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 1), st.floats(-2, 2), st.integers(0, 99))
def test_our_cva_is_their_dva(first, second, recovery, slope, seed):
    one, other = hv.Credit(first, recovery, slope), hv.Credit(second)
    ours = run(FORWARD, one, other, outer=64, dates=3, seed=seed)
    theirs = run(FORWARD, other, one, quantity=-1, outer=64, dates=3, seed=seed)
    assert (ours.cva, ours.dva) == pytest.approx((theirs.dva, theirs.cva))


@pytest.mark.slow
def test_two_errors_cover_the_truth():
    results = [run(CALL, nested=True, outer=1024, dates=2, seed=seed) for seed in range(100)]
    truth = 0.6 * VALUE * -math.expm1(-0.1)
    assert np.mean([abs(r.cva - truth) < 2 * r.cva_error for r in results]) >= 0.9


@pytest.mark.slow
def test_the_papers_second_payoff_has_a_bias_that_shrinks():
    few, some, many = (study.adjusted("second", 2**13, inner) for inner in (10, 30, 90))
    assert few.cva_bias > some.cva_bias > many.cva_bias > 0
    raw = [result.cva + result.cva_bias for result in (few, some, many)]
    assert raw[0] - 3 * many.cva_error > raw[1] > raw[2]
    assert many.details["inner_paths"][:9] == list(range(90, 0, -10))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hv.Credit(2), "0.02 for 2%"),
        (lambda: hv.Credit({}), "hazard is empty"),
        (lambda: hv.Credit(0.1, 40), "recovery is 40"),
        (lambda: run(CALL, 0.02), "build it with hv.Credit"),
        (lambda: run(CALL, CREDIT, None, 0.01), "give hv.Funding"),
        (lambda: run(CALL, CREDIT, None, lambda t, v, a: v * np.nan), "gave nan at 2 years"),
        (lambda: run(CALL, hv.Credit(lambda t, v: [1, 2])), "a number for each path"),
        (lambda: run(CALL, hv.Credit(lambda t, v: -v)), "least value"),
        (lambda: run(hv.Spot("A")), "give the times themselves"),
        (lambda: run(CALL, inner=[4, 4]), "2 entries for 10 dates"),
        (lambda: run(hv.Spot("B")), "no price for 'B'"),
        (lambda: hv.solve_batch([[1.0]], [1.0]), "shapes"),
        (lambda: hv.solve_batch([[[1, 2], [2, 1]]], [[1, 1]]), "System 0 is not finite, symm"),
        (lambda: hv.solve_batch([[[1, 1], [1, 1]]], [[1, 2]], "householder"), "ill-conditioned"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hv.InputError, match=message):
        call()
