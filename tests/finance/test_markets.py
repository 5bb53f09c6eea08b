"""Books, markets and their histories."""

import datetime

import numpy as np
import pandas as pd
import pytest

import hpvar as hv

MARKET = hv.Market({"A": 100.0, "B": 40.0}, {"A": 0.25, "B": 0.4}, 0.04, {"B": 0.02}, 0.5)


def expand(positions, market=MARKET, **keywords):
    return hv.BookLoss(hv.Book(positions), market, valuation="delta-gamma", **keywords)


def test_a_books_columns_may_be_a_table():
    book = hv.Book([(1, hv.Spot("A"))], columns=pd.DataFrame({"desk": ["p"], 2030: [1]}))
    assert book.columns == {"desk": ("p",), "2030": ("1",)}


def test_expiry_dates_count_actual_365():
    market = hv.Market({"A": 100.0}, 0.2, 0.03, date="2028-01-01")
    dated, plain = (
        expand([(1, hv.European("A", "call", 100, expiry))], market).value
        for expiry in (datetime.date(2029, 1, 1), 366 / 365)
    )
    assert dated == plain


@pytest.fixture
def prices():
    steps = np.random.default_rng(0).standard_normal((40, 3)) * 0.01
    dates = pd.bdate_range("2030-01-01", periods=40)
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, ["C", "A", "B"])


def covariance(market, names):
    return expand([(1, hv.Spot(name)) for name in names], market).delta_gamma.covariance


def expected(prices):
    return 10 * np.log(prices).diff().cov().to_numpy()


@pytest.mark.parametrize("window", [None, 10, 39])
def test_estimates_match_pandas(prices, window):
    market, used = hv.Market.from_prices(prices, window=window), prices.iloc[-(window or 39) - 1 :]
    assert (dict(market.spot), market.date) == (dict(prices.iloc[-1]), datetime.date(2030, 2, 25))
    np.testing.assert_allclose(covariance(market, "AB"), expected(used[["A", "B"]]), rtol=1e-12)
    np.testing.assert_allclose(market.correlation, np.log(used).diff().corr(), rtol=1e-12)


def test_a_window_may_be_any_whole_number(prices):
    assert (
        hv.Market.from_prices(prices, window=1e1).vol
        == hv.Market.from_prices(prices, window=10).vol
    )


def test_gaps_cost_only_the_books_that_hold_the_asset(prices):
    prices.iloc[[0, 1, 20, -1], 0] = np.nan
    with pytest.warns(hv.HpvarWarning, match="'C' have gaps, which are not filled"):
        market = hv.Market.from_prices(prices)
    np.testing.assert_allclose(covariance(market, "AB"), expected(prices[["A", "B"]]), rtol=1e-12)
    message = r"4 of 40 dates lack a price for 'C'.*35 returns.*those of 2030-02-22"
    with pytest.warns(hv.HpvarWarning, match=message):
        found = covariance(market, "AC")
    np.testing.assert_allclose(found, expected(prices[["A", "C"]].dropna()), rtol=1e-12)


def test_no_return_spans_a_long_gap(prices):
    prices.iloc[10:15] = np.nan
    with pytest.warns(hv.HpvarWarning, match="a long gap are left out: 1,.*33 returns"):
        market = hv.Market.from_prices(prices[["A"]])
    np.testing.assert_allclose(covariance(market, "A"), expected(prices[["A"]]), rtol=1e-12)


def test_rows_that_are_absent_count_as_a_gap_too(prices):
    with pytest.warns(hv.HpvarWarning, match="the first from 2030-01-14"):
        found = covariance(hv.Market.from_prices(prices.drop(prices.index[10:15])), "AB")
    prices.iloc[10:15] = np.nan
    np.testing.assert_allclose(found, expected(prices[["A", "B"]]), rtol=1e-12)


def test_too_short_a_history_matters_only_to_a_book_that_holds_the_asset(prices):
    prices.iloc[:35, 0] = np.nan
    with pytest.warns(hv.HpvarWarning, match="'C' have gaps"):
        market = hv.Market.from_prices(prices, dividend={"C": 0.01}, window=20)
    np.testing.assert_allclose(covariance(market, "A"), expected(prices[["A"]][-21:]), rtol=1e-12)
    with pytest.raises(hv.InputError, match="'C' give 4 daily returns"):
        covariance(market, "AC")


def test_likely_slips_of_unit_warn(prices):
    prices.iloc[20:] /= 4
    with pytest.warns(hv.HpvarWarning, match="-75% on 2030-01-29: if that is a split"):
        hv.Market.from_prices(prices[["A"]])
    with pytest.warns(hv.HpvarWarning, match="as years, not days"):
        hv.European("A", "call", 100, expiry=90)
    with pytest.warns(hv.HpvarWarning, match="as 850% a year"):
        hv.European("A", "call", 100, 1, vol=8.5)


def test_a_price_below_zero_names_the_window_that_avoids_it(prices):
    prices.loc["2030-01-15", "B"] = -3.0
    with pytest.raises(hv.InputError, match=r"'B' on 2030-01-15 is -3.*at most 28 returns"):
        hv.Market.from_prices(prices, window=29)
    assert hv.Market.from_prices(prices, window=28).vol["B"] < 0.3


@pytest.mark.filterwarnings("ignore:Volatilities from only")
def test_a_price_that_never_moves(prices):
    prices["A"] = 1.0
    loss = expand([(5, hv.Spot("A"))], hv.Market.from_prices(prices))
    assert hv.var(loss).var == 0


def test_prices_that_are_not_daily_warn(prices):
    with pytest.warns(hv.HpvarWarning, match="7 days apart"):
        hv.Market.from_prices(prices.iloc[::5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: hv.Market.from_prices(p.iloc[::-1]), "must ascend"),
        (lambda p: hv.Market.from_prices(p.iloc[:2]), "1 daily returns in common, and 2 are"),
        (lambda p: hv.Market.from_prices(p, window=40), "shorter window"),
        (lambda p: hv.Market.from_prices(p.reset_index()), "make dates the index"),
        (lambda p: hv.Market.from_prices(p.pct_change()[1:]), "returns rather than prices"),
        (lambda p: hv.Market.from_prices(p.to_numpy()), "must be a DataFrame"),
        (lambda p: hv.Market.from_prices(p, rate=4), "0.04 for 4%"),
        (lambda _: hv.Market({"A": 0.0}, 0.2), r"spot\['A'\] is 0"),
        (lambda _: hv.Market({"A": 1.0}, {"B": 0.2}), "vol has no entry for 'A'"),
        (lambda _: hv.Market({"A": 1.0}, 25), "0.25 for 25%"),
        (lambda _: hv.Market({"A": 1.0}, 0.2, dividend={"a": 0.01}), "dividend names 'a'"),
        (lambda _: hv.Market(dict.fromkeys("ABC", 1), 0.2, correlation=-0.6), "from -0.5 to 1"),
        (lambda _: hv.Market({"A": 1.0}, 0.2, correlation=[[0.04]]), "Is this a covariance"),
        (lambda _: hv.European("A", "cal", 100, 1), "Did you mean 'call'"),
        (lambda _: hv.European("A", "call", 100, -0.1), "has expired"),
        (lambda _: hv.European("A", "call", 100, 20300621), "or a date such as"),
        (lambda _: hv.Book([]), "no positions"),
        (lambda _: hv.Book([(1, hv.Spot("A"))], ids=7), "ids is 7: give a list"),
        (lambda _: hv.Book([(1, hv.Spot("A"))], columns=["desk"]), "each column by name"),
        (lambda _: hv.Book([(1, hv.Spot("A"))], columns={"desk": 7}), "'desk' is 7: give a list"),
        (lambda _: hv.Book([(hv.Spot("A"), 1)]), r"give \(quantity, instrument\)"),
        (lambda _: hv.Book([(np.nan, hv.Spot("A"))]), "quantity of position '1' is nan"),
        (lambda _: expand([(1, hv.Spot("a"))]), "no price for 'a'.*Did you mean 'A'"),
        (lambda _: expand([(1, hv.Spot("A"))], horizon_days=0), "horizon_days is 0"),
        (lambda _: expand([(1, hv.European("A", "put", 1, "2030-01-01"))]), "market has none"),
        (
            lambda p: expand(
                [(1, hv.European("A", "put", 1, "2030-02-24"))], hv.Market.from_prices(p)
            ),
            "Position '1': The option expired on 2030-02-24",
        ),
    ],
)
def test_bad_input_names_its_cause(prices, call, message):
    with pytest.raises(hv.InputError, match=message):
        call(prices)
