"""The delta-gamma form of a book."""

import numpy as np
import pytest
from scipy import stats

import hpvar as hv

MARKET = hv.Market({"A": 100.0, "B": 40.0}, {"A": 0.25, "B": 0.4}, 0.04, {"B": 0.02}, 0.5)


def expand(positions, market=MARKET, **keywords):
    return hv.BookLoss(hv.Book(positions), market, valuation="delta-gamma", **keywords)


def by_quadrature(sign, spot, strike, years, vol, rate, dividend):
    terminal = stats.lognorm(
        vol * years**0.5, scale=spot * np.exp((rate - dividend - vol**2 / 2) * years)
    )
    bounds = {"lb": strike} if sign > 0 else {"ub": strike}
    payoff = terminal.expect(lambda s: sign * (s - strike), epsabs=1e-13, epsrel=1e-13, **bounds)
    return np.exp(-rate * years) * payoff


@pytest.mark.parametrize(("right", "sign"), [("call", 1), ("put", -1)])
def test_expansion_matches_differences_of_the_expected_payoff(right, sign):
    def value(x=0.0, t=0.0):
        return -3 * by_quadrature(sign, 40 * np.exp(x), 42, 0.5 - t, 0.3, 0.04, 0.02)

    loss, h = expand([(-3, hv.European("B", right, 42, 0.5, vol=0.3))], horizon_days=21), 1e-3
    form, (down, here, up) = loss.delta_gamma, (value(x) for x in (-h, 0, h))
    assert loss.value == pytest.approx(here, rel=1e-10)
    assert form.delta[0] == pytest.approx((up - down) / (2 * h), rel=1e-5)
    assert form.gamma[0] == pytest.approx((up - 2 * here + down) / h**2, rel=1e-5)
    assert form.theta == pytest.approx((value(t=h) - value(t=-h)) / (2 * h) / 12, rel=1e-5)
    assert form.covariance[0, 0] == pytest.approx(0.4**2 / 12)


def test_tans_call_greeks():
    form = expand([(1, hv.European("A", "call", strike=100, expiry=1.0))]).delta_gamma
    assert form.delta[0] / 100 == pytest.approx(0.6121779, abs=1e-7)
    assert (form.gamma[0] - form.delta[0]) / 100**2 == pytest.approx(0.0153226, abs=1e-7)


def test_drift_shifts_the_returns_and_ageing_can_be_turned_off():
    positions = [(2, hv.Spot("B")), (1, hv.European("A", "put", 90, 1))]
    still = expand(positions, age=False).delta_gamma
    drifting = expand(positions, age=False, drift="risk-neutral").delta_gamma
    mean = np.array([0.04 - 0.25**2 / 2, 0.02 - 0.4**2 / 2]) * 10 / 252

    def profit(form, x):
        return form.theta + form.delta @ x + form.gamma @ x**2 / 2

    assert still.theta == 0
    assert still.covariance[0, 1] == pytest.approx(0.5 * 0.25 * 0.4 * 10 / 252)
    for x in np.random.default_rng(0).standard_normal((3, 2)):
        assert profit(drifting, x) == pytest.approx(profit(still, x + mean))


@pytest.mark.parametrize(("strike", "value", "delta"), [(90, 10, 100), (100, 0, 50), (110, 0, 0)])
def test_an_option_at_expiry_is_its_payoff(strike, value, delta):
    with pytest.warns(hv.HpvarWarning, match="expire within the horizon"):
        loss = expand([(1, hv.European("A", "call", strike, expiry=0))])
    assert (loss.value, loss.delta_gamma.delta[0]) == (value, delta)


@pytest.mark.slow
def test_the_real_book(data):
    with pytest.warns(hv.HpvarWarning, match="have gaps"):
        market = hv.Market.from_prices(
            hv.read_prices(data / "prices/sp500_wide_2018_joined.csv"), rate=0.025
        )
    book = hv.read_book(data / "books/sp500_options.csv")
    loss = hv.BookLoss(book, market, horizon_days=10, valuation="delta-gamma")
    assert loss.value == pytest.approx(-635_738.51, abs=0.005)
    assert hv.var(loss, method="exact").var == pytest.approx(411_900.59, abs=0.005)
    result = hv.var(loss, backend="cpu")
    assert abs(result.var - 411_900.59) < 3 * result.var_error
    assert result.details["rank"] == 250
