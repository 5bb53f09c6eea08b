"""Full revaluation, and `exact` where one factor drives it."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hpvar as hv

WIDE = hv.CPU(precision="float64")
ONE = hv.Market({"A": 100.0}, 0.25, 0.04)
FIVE = list("ABCDE")


def held(instrument, market=ONE, quantity=1, **settings):
    return hv.BookLoss(hv.Book([(quantity, instrument)]), market, **settings)


@pytest.mark.parametrize(
    ("spot", "right", "var"),
    [(90, "call", 3.92218), (100, "call", 6.27487), (110, "call", 8.72267), (100, "put", 4.06914)],
)
def test_tans_options(spot, right, var):
    option, market = hv.European("A", right, 100, 1.0), hv.Market({"A": spot}, 0.25, 0.04)
    loss = held(option, market, horizon_days=21, drift="risk-neutral")
    exact, sampled = hv.var(loss, 0.95, "exact"), hv.var(loss, 0.95, trials=2**18)
    assert exact.var == pytest.approx(var, abs=5e-6)
    assert abs(sampled.var - var) < 3 * sampled.var_error < 0.01
    assert abs(sampled.es - exact.es) < 3 * sampled.es_error < 0.01


@pytest.mark.parametrize(("correlation", "var"), [(0.0, 2.609053), (0.5, 4.683807)])
@pytest.mark.parametrize("valuation", ["full", "nested"])
def test_tans_baskets(correlation, var, valuation):
    market = hv.Market(dict.fromkeys(FIVE, 100.0), 0.25, 0.04, correlation=correlation)
    book = hv.Book([(1, hv.GeometricBasket(FIVE, "call", 100, 1.0))])
    loss = hv.BookLoss(book, market, 0.0833 * 252, valuation, "risk-neutral")
    result = hv.var(loss, 0.95, trials=2**16)
    assert abs(result.var - var) < 3 * result.var_error < 0.03
    if valuation == "full":
        assert hv.var(loss, 0.95, "exact").var == pytest.approx(var, abs=5e-7)


@pytest.mark.slow
def test_the_real_book(real):
    loss = hv.BookLoss(*real)
    result = hv.var(loss, trials=2**17)
    assert loss.value == pytest.approx(-635_738.51, abs=0.005)
    assert abs(result.var - 412_400) < 3 * np.hypot(result.var_error, 2_300) < 15_000


@pytest.mark.parametrize("quantity", [3, -3])
def test_exact_for_a_share_is_lognormal(quantity):
    s, z, side = 0.25 * (10 / 252) ** 0.5, stats.norm.ppf(0.999), -np.sign(quantity)
    result = hv.var(held(hv.Spot("A"), quantity=quantity), 0.999, "exact")
    mean_price = np.exp(s * s / 2) * stats.norm.sf(z - side * s) / 0.001
    assert result.var == pytest.approx(100 * quantity * -np.expm1(side * s * z), rel=1e-12)
    assert result.es == pytest.approx(100 * quantity * (1 - mean_price), rel=1e-9)


def test_losses_are_those_of_the_pricers_on_correlated_scenarios(book, prices, repriced):
    market = hv.Market.from_prices(prices, 0.03, {"B": 0.02})
    book, seen = hv.Book([each for each in book if not isinstance(each[1], hv.Barrier)]), {}

    def spy(moved):
        seen.update(moved.spot)
        return np.zeros(len(moved.rate))

    watched = hv.Book([*book, (1, hv.Custom(["A", "B", "C"], spy, batched=True))])
    loss = hv.BookLoss(watched, market, 21, drift="risk-neutral")
    losses = hv.simulate(loss, 2**14, method="random", backend=WIDE)
    np.testing.assert_allclose(losses, repriced(book, market, 21, seen).sum(axis=0), atol=1e-9)

    returns = np.log(np.array(list(seen.values())).T / prices.iloc[-1].to_numpy())
    covariance = 21 * np.log(prices).diff().cov().to_numpy()
    mean = (0.03 - np.array([0, 0.02, 0])) / 12 - covariance.diagonal() / 2
    white = np.linalg.solve(np.linalg.cholesky(covariance), (returns - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / 2**7
    assert np.abs(np.cov(white) - np.eye(3)).max() < 4 * 2**0.5 / 2**7


@given(
    right=st.sampled_from(["call", "put"]),
    strike=st.floats(1, 1e4),
    expiry=st.floats(0, 5),
    vol=st.floats(0, 2),
    rate=st.floats(-0.05, 0.2),
)
def test_the_kernel_and_the_pricer_agree_and_keep_parity(right, strike, expiry, vol, rate):
    market, sign = hv.Market({"A": 100.0}, 0.3, rate, 0.02), 1 if right == "call" else -1
    option = hv.European("A", right, strike, expiry, vol=vol)
    mirror = hv.Barrier(
        "A", "put" if sign > 0 else "call", strike, expiry, 1e-9, "down-in", vol=vol, breached=True
    )
    book = hv.Book([(1, option), (-1, mirror), (-sign, hv.Forward("A", strike, expiry))])
    loss = hv.BookLoss(book, market)
    assert abs(loss.value) < 1e-10
    assert np.abs(hv.simulate(loss, 64, backend=WIDE)).max() < 1e-10


def test_an_option_that_expires_within_the_horizon_is_worth_its_payoff():
    call = hv.European("A", "call", 100, 2 / 252)
    result = hv.var(held(call, quantity=-1), 0.99, trials=2**17)
    price = 100 * np.exp(0.25 * (2 / 252) ** 0.5 * stats.norm.ppf(0.99))
    assert abs(result.var - (price - 100 - hv.price(call, ONE).value)) < 3 * result.var_error < 0.05


def test_a_barrier_that_is_touched_pays_its_rebate():
    option = hv.Barrier("A", "call", 100, 1.0, 95, "down-out", rebate=3.0)
    result = hv.var(held(option), 0.99, trials=2**14)
    assert result.var == result.es == pytest.approx(hv.price(option, ONE).value - 3)


def test_results_do_not_depend_on_threads_or_on_pickling(root):
    files = root / "examples/data"
    market = hv.Market.from_prices(hv.read_prices(files / "prices.csv"), 0.03)
    for name, trials in (("book.csv", 2**16), ("exotics.csv", 1500)):
        loss = hv.BookLoss(hv.read_book(files / name), market)
        one = hv.simulate(loss, trials, backend=hv.CPU(1))
        again = hv.simulate(pickle.loads(pickle.dumps(loss)), trials, backend=hv.CPU(3))
        np.testing.assert_array_equal(one, again)


def test_costly_books_get_fewer_trials_by_default():
    calls = []
    custom = hv.Custom("A", lambda market: calls.append(1) or market.spot["A"])
    assert hv.var(held(hv.Spot("A"))).trials == 2**20
    assert held(custom)._usual_trials == 2**16
    assert len(calls) == 1


def test_a_users_exception_arrives_intact():
    def pricer(market):
        return 1 / (market.spot["A"] < 110)

    with pytest.raises(ZeroDivisionError):
        hv.var(held(hv.Custom("A", pricer)), trials=2**13)


STRADDLE = hv.Book([(-1, hv.European("A", right, 100, 0.5)) for right in ("call", "put")])
TWO = hv.Market({"A": 1.0, "B": 1.0}, 0.2, correlation=0.5)


@pytest.mark.parametrize(
    ("loss", "method", "message"),
    [
        (lambda: hv.BookLoss(STRADDLE, ONE), "exact", "turns back"),
        (lambda: hv.BookLoss(hv.Book([(1, hv.Spot(a)) for a in "AB"]), TWO), "exact", "has 2"),
        (lambda: hv.BookLoss(STRADDLE, ONE, valuation="nested"), "exact", "inner paths"),
        (lambda: hv.BookLoss(STRADDLE, ONE), "saddlepoint", "valuation='delta-gamma'"),
        (lambda: hv.BookLoss(STRADDLE, ONE, distribution="student-t"), "exact", "normal factors"),
        (lambda: hv.BookLoss(STRADDLE, ONE), "historical", "needs a history"),
        (lambda: hv.BookLoss(STRADDLE, ONE, valuation="ful"), "sobol", "Did you mean 'full'"),
        (lambda: hv.BookLoss(STRADDLE, ONE, valuation=hv.Nested(100)), "sobol", "such as 128"),
        (lambda: held(hv.Spot("A"), quantity=1e200), "sobol", "too large"),
        (lambda: held(hv.European("A", "put", 1, "2030-01-01")), "sobol", "Position '1'"),
    ],
)
def test_refusals(loss, method, message):
    with pytest.raises(hv.InputError, match=message):
        hv.var(loss(), method=method)
