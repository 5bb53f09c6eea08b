"""The integral through time with the default arguments, against closed forms and a grid."""

import math

import numpy as np
import pytest
from scipy import integrate
from scipy.special import ndtr

import hpvar as hv

CREDIT = hv.Credit(0.045, 0.35)
PUT = hv.American("A", "put", 105, 2.0)
slow = pytest.mark.slow


def market(spot, vol=0.31, rate=0.07, dividend=0.0):
    return hv.Market({"A": spot}, vol, rate, dividend)


def black_scholes(sign, spot, strike, years):
    deviation, strike = 0.31 * math.sqrt(years), strike * math.exp(-0.07 * years)
    d = np.log(spot / strike) / deviation + deviation / 2
    return sign * (spot * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def agrees(result, name, expected, largest_error=0.005):
    error = getattr(result, f"{name}_error")
    assert abs(getattr(result, name) - expected) < 3.5 * error
    assert error < largest_error * abs(expected)


def forward(sign, strike, weight, years=2.0):
    """Integrate a forward's discounted exposure, which is a call or a put, times a weight."""

    def weighted(t):
        return weight(t) * black_scholes(sign, 100, strike * math.exp(-0.07 * (years - t)), t)

    return integrate.quad(weighted, 0, years)[0]


@pytest.mark.parametrize(("strike", "nested"), [(100, False), (115, False), (115, True)])
def test_a_forward_on_ten_dates(strike, nested):
    book = hv.Book([(1, hv.Forward("A", strike, 2.0))])
    result = hv.xva(book, market(100), CREDIT, hv.Credit(0.02, 0.4), nested=nested)
    assert len(result.exposure) == 10
    agrees(result, "cva", forward(1, strike, lambda t: 0.65 * 0.045 * math.exp(-0.065 * t)))
    agrees(result, "dva", forward(-1, strike, lambda t: 0.6 * 0.02 * math.exp(-0.065 * t)))


def test_the_funding_of_a_forward():
    def funding(years, value, adjustment):
        return 0.02 * np.maximum(value, 0) - 0.02 * adjustment

    book = hv.Book([(1, hv.Forward("A", 115, 2.0))])
    result = hv.xva(book, market(100), hv.Credit(0.0), None, funding)
    agrees(result, "fva", forward(1, 115, lambda t: 0.02 * math.exp(-0.02 * t)))


def test_the_dates_that_are_reported_do_not_set_the_integral():
    result = hv.xva(hv.Book([(1, hv.Forward("A", 115, 2.0))]), market(100), CREDIT, dates=1)
    agrees(result, "cva", forward(1, 115, lambda t: 0.65 * 0.045 * math.exp(-0.045 * t)))


def test_what_is_left_of_the_bias_is_in_the_error():
    # With no volatility there is no noise. The exposure is t², which straight lines overstate.
    book = hv.Book([(1, hv.Custom(["A"], lambda m: m.elapsed**2 + 0 * m.spot["A"], batched=True))])
    result = hv.xva(book, market(1, 0, 0), hv.Credit(1e-6, 0.0), dates=[1.0], outer=64)
    assert result.cva - 1e-6 / 3 == pytest.approx(result.cva_error, rel=0.2)


@pytest.mark.parametrize("other", [0.0, 0.3])
def test_a_price_that_only_drifts_is_no_control(other):
    today = hv.Market({"A": 100.0, "B": 100.0}, {"A": 0.0, "B": other}, 0.02, 0.08)
    result = hv.xva(hv.Book([(1, PUT), (0, hv.Spot("B"))]), today, CREDIT, outer=1024)
    assert result.cva == pytest.approx(0.65 * result.value * -math.expm1(-0.09), rel=1e-9)


def test_few_steps_still_follow_the_boundary():
    few, many = (hv.xva(hv.Book([(1, PUT)]), market(80), CREDIT, steps=n) for n in (1, 50))
    assert abs(few.cva - many.cva) < 3.5 * math.hypot(few.cva_error, many.cva_error)


def test_a_hedge_that_expires_between_dates():
    book = hv.Book([(1, hv.Spot("A")), (-1, hv.Forward("A", 0.01, 0.93))])
    result = hv.xva(book, market(100), CREDIT, dates=[0.5, 1.0], outer=2**12)
    early = 0.01 * math.exp(-0.07 * 0.93) * -math.expm1(-0.045 * 0.93)
    agrees(result, "cva", 0.65 * (early + 100 * (math.exp(-0.045 * 0.93) - math.exp(-0.045))))


@slow
def test_more_payments_than_are_valued():
    expiries = np.random.default_rng(0).uniform(0.1, 2, 120).tolist()
    book = hv.Book((1, hv.European("A", "call", 100, years)) for years in expiries)
    lost = (black_scholes(1, 100, 100, years) * -math.expm1(-0.045 * years) for years in expiries)
    agrees(hv.xva(book, market(100), CREDIT, outer=2**13), "cva", 0.65 * sum(lost))


AMERICANS = {
    "far from its boundary": (PUT, market(93)),
    "nearer": (PUT, market(80)),
    "nearest": (PUT, market(76)),
    "a call on dividends": (hv.American("A", "call", 100, 3.0), market(125, 0.25, 0.02, 0.07)),
    "a put on dividends": (hv.American("A", "put", 100, 1.0), market(50, 0.3, 0.03, 0.05)),
    "short": (hv.American("A", "put", 100, 0.05), market(92, 0.25, 0.05)),
    "long": (hv.American("A", "put", 100, 10.0), market(95, 0.2, 0.06)),
    "above two boundaries": (hv.American("A", "put", 100, 4.0), market(85, 0.1, -0.01, -0.03)),
    "below two boundaries": (hv.American("A", "put", 100, 4.0), market(35, 0.1, -0.01, -0.03)),
}
QUICK = ("nearest", "a call on dividends")


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=slow) for n in AMERICANS]
)
def test_an_american(name, on_grid):
    option, today = AMERICANS[name]
    result = hv.xva(hv.Book([(3, option)]), today, CREDIT)
    expected = 3 * on_grid(option, today, CREDIT)
    agrees(result, "cva", expected)
    assert result.cva == pytest.approx(expected, rel=0.01)


@slow
@pytest.mark.parametrize("name", QUICK)
def test_inner_paths_change_an_americans_cva_by_under_a_percent(name):
    # Both runs have the same outer paths, so that a few of those are enough.
    option, today = AMERICANS[name]
    plain, nested = (
        hv.xva(hv.Book([(1, option)]), today, CREDIT, outer=1024, inner=128, nested=nested).cva
        for nested in (False, True)
    )
    assert nested == pytest.approx(plain, rel=0.01)


HEDGES = {
    "european": (
        (-1, hv.European("A", "put", 105, 2.0)),
        lambda t, prices: -black_scholes(-1, prices, 105, 2 - t),
    ),
    "forward": (
        (1, hv.Forward("A", 100, 1.3)),
        lambda t, prices: (t < 1.299) * (prices - 100 * math.exp(-0.07 * (1.3 - t))),
    ),
}


@pytest.mark.parametrize("hedge", ["european", pytest.param("forward", marks=slow)])
def test_a_hedged_american_for_each_party(hedge, on_grid):
    position, others = HEDGES[hedge]
    book, today = hv.Book([(1, PUT), position]), market(78)
    agrees(hv.xva(book, today, CREDIT), "cva", on_grid(PUT, today, CREDIT, others))
    ours = hv.xva(book, today, hv.Credit(0.0), CREDIT)
    agrees(ours, "dva", on_grid(PUT, today, CREDIT, others, side=-1))


def test_a_knock_out_near_its_barrier_owes_its_rebate_only_until_the_touch(on_grid):
    option = hv.Barrier("A", "call", 100, 2.0, 76, "down-out", rebate=10.0)
    result = hv.xva(hv.Book([(1, option)]), market(78), CREDIT)
    agrees(result, "cva", on_grid(option, market(78), CREDIT), largest_error=0.01)


@slow
def test_two_errors_cover_the_truth_for_an_american(on_grid):
    book, today = hv.Book([(1, PUT)]), market(76)
    results = [hv.xva(book, today, CREDIT, outer=2048, seed=seed) for seed in range(100)]
    truth = on_grid(PUT, today, CREDIT)
    assert np.mean([abs(r.cva - truth) < 2 * r.cva_error for r in results]) >= 0.9
