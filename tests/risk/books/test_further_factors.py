"""Volatilities, exchange rates and curves as risk factors, under every method and valuation."""

import math
import pickle

import factor_markets as made_up
import numpy as np
import pandas as pd
import pytest
from book_inputs import TABLE_ERROR
from daily_paths import tail
from factor_markets import BOOK, DAY, TODAY
from scipy.stats import norm

import hpvar as hv

TABLE = made_up.histories()
MARKET = hv.Market.from_prices(**made_up.arguments(TABLE))
MOVES = made_up.daily_moves(TABLE)
NORMAL = np.random.default_rng(1).multivariate_normal(np.zeros(12), np.cov(MOVES.T), 2**17)
(VAR, ES), ERRORS = tail(made_up.losses(NORMAL, 1).sum(axis=0), 0.99)


def loss(book=BOOK, market=MARKET, **settings):
    return hv.BookLoss(book, market, 1, **settings)


def test_values_are_in_the_currency_of_results():
    expected = made_up.values(TODAY)[:, 0]
    found = [quantity * hv.price(instrument, MARKET).value for quantity, instrument in BOOK]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert loss().value == pytest.approx(expected.sum(), rel=1e-12)
    assert hv.var(loss(), trials=2**13).currency == "USD"


@pytest.mark.parametrize("route", ["kernel", "reference", "custom"])
def test_historical_losses_are_those_of_the_formulas(route):
    book = made_up.wrapped(BOOK) if route == "custom" else BOOK
    settings = {"backend": "reference"} if route == "reference" else {}
    found = hv.simulate(loss(book), method=hv.Historical(window=40), **settings)
    np.testing.assert_allclose(found, made_up.losses(MOVES[-40:], 1).sum(axis=0), atol=1e-8)


def test_a_batched_custom_reads_every_factor():
    def pricer(m):
        return m.implied_vol("A", 0.4) * m.exchange_rate("EUR") + m.zero_rate(3, "EUR") + m.rate

    book = hv.Book([(1, hv.Custom("A", pricer, batched=True, currencies=["EUR"]))])

    def expected(x):
        vol, rate = (
            made_up.read(x[:, 2:4], [0.1, 1], 0.4),
            made_up.read(x[:, 9:], made_up.TENORS, 3),
        )
        return vol * x[:, 5] + rate + x[:, 6]

    found = hv.simulate(loss(book), method="historical")
    np.testing.assert_allclose(
        found, expected(TODAY[None]) - expected(made_up.moved(MOVES)), atol=1e-12
    )
    with pytest.raises(hv.InputError, match="sees only the currencies that it lists"):
        loss(hv.Book([(1, hv.Custom("A", pricer))]))


@pytest.mark.parametrize(
    "method", ["sobol", "random", "importance", "splitting", "stochastic-approximation"]
)
def test_every_method_moves_them_jointly(method):
    result = hv.var(loss(), 0.99, method, 2**16)
    allowed = 4 * np.hypot(ERRORS, [result.var_error, result.es_error])
    np.testing.assert_array_less(np.abs([result.var - VAR, result.es - ES]), allowed)
    assert result.details["moved"] == ["prices", "volatilities", "exchange rates", "interest rates"]
    assert result.details["held_still"] == []


def test_inner_paths_take_them():
    result = hv.var(loss(valuation=hv.Nested(1024)), trials=2**13)
    assert abs(result.var - VAR) < 4 * math.hypot(result.var_error, ERRORS[0])


@pytest.mark.filterwarnings("ignore:The budget")
@pytest.mark.parametrize("method", ["historical", "importance"])
def test_smart_interpolates_in_them(method):
    book = hv.Book([(-100, hv.American("B", "put", 50, 1.5)), (-40, hv.Spot("B"))])
    trials = None if method == "historical" else 2**12
    smart, full = (hv.var(loss(book, valuation=v), 0.95, method, trials) for v in ("smart", "full"))
    sampling = 0 if method == "historical" else math.hypot(smart.var_error, full.var_error)
    assert abs(smart.var - full.var) <= 3 * sampling + 100 * 50 * TABLE_ERROR < 0.1 * full.var
    assert "B (vol)" in smart.details["deals"][0]["factors"]


def test_the_delta_gamma_form_has_vega_rho_and_cross_terms():
    form = loss(age=False).delta_gamma
    assert form.factors == (
        *("A", "B", "A (vol 0.1y)", "A (vol 1y)", "B (vol)", "EURUSD (fx)"),
        *(f"{c} (rate {t})" for c in ("EUR", "USD") for t in ("6m", "2y", "10y")),
    )
    order, h = [0, 1, 2, 3, 4, 5, 9, 10, 11, 6, 7, 8], 1e-4
    steps = h * np.eye(12)[order]

    def gain(moves):
        return -made_up.losses(moves.reshape(-1, 12), 0).sum(axis=0).reshape(moves.shape[:-1])

    delta = (gain(steps) - gain(-steps)) / (2 * h)
    corners = [(a * b, a * steps[:, None] + b * steps) for a in (1, -1) for b in (1, -1)]
    gamma = sum(sign * gain(moves) for sign, moves in corners) / (4 * h * h)
    np.testing.assert_allclose(form.delta, delta, rtol=1e-4)
    np.testing.assert_allclose(form.gamma, gamma, rtol=2e-3, atol=0.05)
    np.testing.assert_allclose(form.covariance, np.cov(MOVES.T)[np.ix_(order, order)], atol=1e-15)

    x = MOVES[:, order]
    quadratic = loss(valuation="delta-gamma", age=False)
    found = hv.simulate(quadratic, method="historical")
    np.testing.assert_allclose(
        found, -x @ form.delta - ((x @ form.gamma) * x).sum(1) / 2, atol=1e-6
    )
    assert hv.var(loss(valuation="delta-gamma"), method="exact").var == pytest.approx(VAR, rel=0.03)


@pytest.mark.parametrize("route", ["kernel", "one by one"])
@pytest.mark.parametrize("by", ["factor", "kind"])
def test_attribution_moves_each_alone(by, route):
    book, moves = BOOK if route == "kernel" else made_up.wrapped(BOOK), MOVES[-12:]
    with pytest.warns(hv.HpvarWarning, match="Only"):
        result = hv.var(loss(book), 0.95, hv.Historical(window=12), attribution=by)
    worst = moves[made_up.losses(moves, 1).sum(axis=0).argmax()]
    groups = {
        "A (vol 1y)": [3],
        "EURUSD (fx)": [5],
        "USD (rate 2y)": [7],
        "EUR (rate 10y)": [11],
        "B": [1],
    }
    if by == "kind":
        groups = {"prices": [0, 1], "volatilities": [2, 3, 4], "interest rates": range(6, 12)}
    parts, decay = result.attribution["component_var"], made_up.losses(0 * worst, 1).sum()
    for name, columns in groups.items():
        alone = made_up.losses(worst * np.isin(range(12), columns), 1).sum() - decay
        assert parts[name] == pytest.approx(alone, abs=1e-7)
    assert (parts["(time)"], parts.sum()) == pytest.approx((decay, result.var))


@pytest.mark.parametrize("estimator", ["ewma", "ledoit-wolf"])
def test_every_estimator_takes_them(estimator):
    market = hv.Market.from_prices(**made_up.arguments(TABLE), estimator=estimator)
    covariance = market.covariance()
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert np.linalg.eigvalsh(correlation)[0] > 0
    assert (
        correlation.loc["A", "A (vol 1y)"]
        < -0.4
        < 0.4
        < correlation.loc["USD (rate 2y)", "USD (rate 6m)"]
    )
    assert hv.var(loss(market=market), trials=2**14).var == pytest.approx(VAR, rel=0.3)


def test_factors_given_directly_agree_with_their_history():
    covariance = MARKET.covariance(252)
    deviations = pd.Series(np.sqrt(np.diag(covariance)), covariance.index)
    direct = hv.Market(
        MARKET.spot,
        deviations[["A", "B"]],
        implied_vols={"A": {0.1: 0.3, "1y": 0.22}, "B": 0.25},
        fx={"USDEUR": 1 / 1.1},
        currency="USD",
        currencies={"B": "EUR"},
        curves={
            c: dict(zip(made_up.TENORS, x, strict=True))
            for c, x in (("USD", TODAY[6:9]), ("EUR", TODAY[9:]))
        },
        factor_vols=deviations.drop(["A", "B"]),
        factor_correlation=covariance / np.outer(deviations, deviations),
    )
    np.testing.assert_allclose(direct.covariance(252), covariance, atol=1e-14)
    found, expected = (
        hv.simulate(pickle.loads(pickle.dumps(loss(market=m))), 256) for m in (direct, MARKET)
    )
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_the_tenors_of_a_given_curve_move_in_parallel():
    market = hv.Market({}, 0, curves={"USD": {1: 0.03, 10: 0.04}}, factor_vols={"USD (rate)": 0.01})
    result = hv.var(
        hv.BookLoss(hv.Book([(1, hv.Bond("USD", 0.0, 5.5))]), market, age=False), method="exact"
    )
    shift = 0.01 * math.sqrt(10 * DAY) * norm.ppf(0.99)
    assert result.var == pytest.approx(math.exp(-0.035 * 5.5) * -math.expm1(-5.5 * shift))


@pytest.mark.parametrize("columns", [["VIX"], ["A", "B"]])
def test_a_proxy_moves_volatilities_without_setting_them(columns):
    prices, index = TABLE[["A", "B"]], pd.DataFrame(dict.fromkeys(columns, 100 * TABLE["B vol"]))
    book = hv.Book(
        [(-1, hv.European("A", "call", 100, 0.5)), (2, hv.American("B", "put", 50, 0.5, vol=0.4))]
    )
    plain, market = (
        hv.Market.from_prices(prices, 0.02),
        hv.Market.from_prices(prices, 0.02, vol_proxy=index),
    )
    assert market.vol == plain.vol
    released = hv.Historical(vols=pd.DataFrame(dict.fromkeys("AB", TABLE["B vol"])))
    found = hv.simulate(loss(book, market), method="historical")
    np.testing.assert_allclose(
        found, hv.simulate(loss(book, plain), method=released), atol=2 * 50 * TABLE_ERROR
    )
    assert hv.var(loss(book, market), trials=2**13).details["factors"] == 2 + len(columns)
    with pytest.raises(hv.InputError, match="own history of volatilities"):
        hv.var(loss(book, market), method=released)


def test_a_path_within_the_horizon_keeps_its_currency():
    book = hv.Book(
        [(1, hv.Forward("B", 40, 2 * DAY)), (1, hv.Barrier("B", "put", 50, 0.5, 1e3, "up-out"))]
    )
    book = hv.Book([*book, (-1, hv.European("B", "put", 50, 0.5))])
    found = hv.simulate(hv.BookLoss(book, MARKET, 5), method="historical")
    totals = np.vstack([np.zeros(12), MOVES.cumsum(axis=0)])
    paid, fx = (
        50 * np.exp(totals[2:-3, 1] - totals[:-5, 1]) - 40,
        np.exp(totals[5:, 5] - totals[:-5, 5]),
    )
    np.testing.assert_allclose(
        found, 1.1 * (50 - 40 * math.exp(-0.01 * 2 * DAY) - paid * fx), atol=1e-9
    )


def test_only_the_factors_of_the_book_need_to_share_dates():
    table = TABLE.copy()
    table.iloc[100:200, 8] = table.iloc[50:60, 0] = np.nan
    with pytest.warns(hv.HpvarWarning, match="have gaps"):
        market = hv.Market.from_prices(**made_up.arguments(table))
    short = hv.var(loss(hv.Book([(1, hv.Bond("USD", 0.04, 2.0))]), market), 0.9, "historical")
    assert (short.trials, short.details["factors"], short.details["moved"]) == (
        299,
        2,
        ["interest rates"],
    )
    with pytest.warns(
        hv.HpvarWarning, match="100 of 300 dates lack a price for 'the 10y rate of USD'"
    ):
        loss(hv.Book([(1, hv.Bond("USD", 0.04, 3.0))]), market)


@pytest.mark.parametrize("method", ["sobol", "historical", "importance", "exact"])
@pytest.mark.filterwarnings("ignore:The effective sample")
def test_a_book_with_no_factor_has_no_risk(method):
    result = hv.var(loss(hv.Book([(5, hv.Cash("USD"))])), 0.9, method)
    assert (result.var, result.details["value"], result.details["moved"]) == (0, 5, [])


def test_a_backtest_takes_them():
    given = made_up.arguments(TABLE.iloc[-130:])
    result = hv.backtest(BOOK, confidence=0.9, window=120, **given)
    # An option's own volatility is the same on every date, which the formulas do not have.
    others = hv.Book([each for i, each in enumerate(BOOK) if i != 2])
    table = hv.backtest(others, confidence=0.9, window=120, **given).table
    realised = made_up.values(TABLE.to_numpy()[-10:-1]) - made_up.values(TABLE.to_numpy()[-9:], DAY)
    np.testing.assert_allclose(table["loss"], np.delete(realised, 2, 0).sum(axis=0), atol=1e-8)
    known = hv.Market.from_prices(**made_up.arguments(TABLE.iloc[:-1]), window=120)
    assert result.table["var"].iloc[-1] == pytest.approx(
        hv.var(loss(market=known), 0.9, "historical").var
    )
    assert (result.currency, result.details["held_still"]) == ("USD", [])
