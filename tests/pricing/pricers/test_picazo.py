"""Picazo's method, against published values and limits that have a closed form."""

import math

import numpy as np
import pytest
from published import ANDERSEN_BROADIE, LONGSTAFF_SCHWARTZ

import hpvar as hv
from hpvar._pricing.pricers.picazo import _classify

PAIR = ["A", "B"]
# One asset needs few training points, since its rule is a threshold.
SMALL = hv.Picazo(2**15, training_points=128, inner=1024)


def assert_near(result, expected, precision=2e-5):
    """`precision` is that of the expected value, or else float32's."""
    assert np.all(np.abs(result.value - expected) < 4 * result.error + precision)
    assert np.all(result.error < 0.005 * np.abs(expected) + precision)


@pytest.mark.parametrize(("count", "spot", "low", "high"), ANDERSEN_BROADIE[::4])
def test_the_defaults_land_in_andersen_and_broadies_intervals(count, spot, low, high):
    market = hv.Market(dict.fromkeys("ABCDE"[:count], spot), 0.2, 0.05, 0.1)
    option = hv.BermudanBasket(list(market.spot), "call", 100, 3, dates=9, basket="best")
    result = hv.price(option, market, "picazo")
    assert low - 3 * result.error < result.value < high + 3 * result.error
    assert result.error < 0.02
    assert result.pricer == "picazo"


def test_one_rule_prices_the_longstaff_schwartz_table_as_a_batch():
    spots, _, _, expected = np.transpose([r for r in LONGSTAFF_SCHWARTZ if r[1:3] == (0.2, 1)])
    put, market = hv.Bermudan("A", "put", 40, 1, dates=50), hv.Market({"A": 60.0}, 0.2, 0.06)
    result = hv.price(put, market, SMALL, scenarios=hv.Scenarios({"A": spots}))
    assert (np.abs(result.value - expected) < 4 * result.error + 5e-4).all()
    assert (result.error < 0.01).all()


def test_tans_call_without_dividends_is_never_exercised_early():
    call = hv.Bermudan("A", "call", 100, 1, dates=20)
    assert_near(hv.price(call, hv.Market({"A": 100.0}, 0.25, 0.4), SMALL), 33.44099)


@pytest.mark.parametrize("basket", ["arithmetic", "geometric", "best", "worst"])
def test_under_perfect_correlation_a_basket_is_one_asset(basket):
    market = hv.Market(dict.fromkeys(PAIR, 36.0), 0.2, 0.06, correlation=1.0)
    option = hv.BermudanBasket(PAIR, "put", 40, 1, dates=6, basket=basket)
    expected = hv.price(hv.Bermudan("A", "put", 40, 1, dates=6), market).value
    assert_near(hv.price(option, market, SMALL), expected)


@pytest.mark.parametrize(
    ("right", "strike", "expiry", "vol", "expected"),
    [
        ("put", 150, 1, 0.0, 150 * math.exp(-0.025) - 100),
        ("call", 50, 1, 0.0, 100 - 50 * math.exp(-0.1)),
        ("put", 50, 1, 0.0, 0),
        ("put", 1000, 1, 0.2, 1000 * math.exp(-0.025) - 100),
        ("put", 1, 1, 0.2, 0),
        ("put", 120, 0, 0.2, 20),
    ],
)
def test_limits(right, strike, expiry, vol, expected):
    market = hv.Market(dict.fromkeys(PAIR, 100.0), vol, 0.1, correlation=0.3)
    option = hv.BermudanBasket(PAIR, right, strike, expiry, dates=4)
    assert_near(hv.price(option, market, SMALL), expected, precision=1e-6 * strike)


def test_a_batch_without_volatility_gets_the_best_date_for_each_scenario():
    spots, times = np.array([70.0, 90, 110, 130, 160]), np.arange(1, 5) / 4
    put, market = hv.Bermudan("A", "put", 100, 1, dates=4), hv.Market({"A": 100.0}, 0.0, 0.1)
    best = np.maximum(100 * np.exp(-0.1 * times) - spots[:, np.newaxis], 0).max(axis=1)
    assert_near(hv.price(put, market, SMALL, scenarios=hv.Scenarios({"A": spots})), best, 1e-4)


def test_a_seed_fixes_the_price_on_any_number_of_threads_and_any_backend():
    market = hv.Market(dict.fromkeys(PAIR, 100.0), 0.2, 0.05, 0.1)
    option = hv.BermudanBasket(PAIR, "call", 100, 3, dates=3, basket="best")

    def price(seed, backend):
        pricer = hv.Picazo(5000, seed, training_points=100, inner=300)
        return hv.price(option, market, pricer, backend=backend)

    first = price(1, hv.CPU(threads=1))
    assert price(1, hv.CPU(threads=2)).value == first.value != price(2, "cpu").value
    assert abs(price(1, "reference").value - first.value) < first.error


def test_the_classifier_separates_labels_that_no_threshold_can():
    x = np.linspace(-1, 1, 40)
    features, gains = np.vander(x, 5, increasing=True), x**2 - 0.3
    assert np.array_equal(features @ _classify(features, gains) > 0, gains > 0)


def test_the_classifier_sides_with_the_costlier_of_conflicting_labels():
    features = np.vander(np.full(4, 0.5), 5, increasing=True)
    for sign in (1, -1):
        score = features @ _classify(features, sign * np.array([5.0, -1, -1, -1]))
        assert (sign * score > 0).all()


@pytest.mark.parametrize("name", ["training_points", "inner"])
@pytest.mark.parametrize("value", [0, 2**30, 100.5, "many"])
def test_settings_are_checked(name, value):
    with pytest.raises(hv.InputError, match=name):
        hv.Picazo(**{name: value})
