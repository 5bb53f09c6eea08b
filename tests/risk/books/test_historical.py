"""Historical scenarios."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hpvar as hv

SHARE = hv.Book([(1, hv.Spot("A"))])


def simulate(book, market, days=1, valuation="full", **settings):
    return hv.simulate(hv.BookLoss(book, market, days, valuation), method=hv.Historical(**settings))


def test_the_real_book(real):
    with pytest.warns(hv.HpvarWarning, match=r"Only 2\.51 of 251"):
        result = hv.var(hv.BookLoss(*real, horizon_days=1), method="historical")
    assert result.var == pytest.approx(117_542.81, abs=0.005)
    assert (result.trials, result.precision, result.seed) == (251, "float64", None)


@pytest.mark.parametrize(
    ("days", "settings", "rows"),
    [
        (1, {}, slice(None)),
        (10, {}, slice(None)),
        (10, {"window": 100}, slice(-91, None)),
        (10, {"overlapping": False}, slice(9, None, 10)),
    ],
)
def test_scenarios_apply_past_ratios_to_todays_prices(book, prices, repriced, days, settings, rows):
    market = hv.Market.from_prices(prices, 0.03)
    spot = (prices / prices.shift(days)).dropna().iloc[rows] * prices.iloc[-1]
    expected = repriced(book, market, days, spot).sum(axis=0)
    np.testing.assert_allclose(simulate(book, market, days, **settings), expected, atol=1e-9)


def test_var_and_es_follow_the_conventions(prices):
    loss = hv.BookLoss(SHARE, hv.Market.from_prices(prices, window=250), 1)
    worst = np.sort(hv.simulate(loss, method="historical"))[::-1]
    result = hv.var(loss, [0.9, 0.95], "historical")
    assert result.var.tolist() == [worst[25], worst[12]]
    assert result.es == pytest.approx(
        [worst[:25].mean(), (worst[:12].sum() + worst[12] / 2) / 12.5]
    )
    with pytest.warns(hv.HpvarWarning, match="only the most extreme loss seen"):
        extreme = hv.var(loss, 0.9999, "historical")
    assert extreme.var == extreme.es == worst[0]
    assert extreme.var_error > 0


def test_rescaling_by_ewma_volatility(prices):
    returns = np.diff(np.log(prices["A"]))
    variances = [np.mean(returns[:30] ** 2)]
    for move in returns:
        variances.append(0.9 * variances[-1] + 0.1 * move**2)
    rescaled = returns * np.sqrt(variances[-1] / np.array(variances[:-1]))
    found = simulate(SHARE, hv.Market.from_prices(prices), rescale=0.9)
    np.testing.assert_allclose(found, -prices["A"].iloc[-1] * np.expm1(rescaled), atol=1e-10)


@pytest.fixture
def further(prices):
    """A volatility and a rate in percent, on more dates than the prices."""
    dates = pd.date_range(prices.index[0], prices.index[-1] + pd.Timedelta(days=9))
    steps = np.random.default_rng(1).normal(0, [0.02, 0.03], (len(dates), 2)).cumsum(axis=0)
    return pd.DataFrame({"B": 20 * np.exp(steps[:, 0])}, dates), pd.Series(steps[:, 1], dates)


@pytest.mark.parametrize("how", ["relative", "absolute"])
def test_volatility_and_rate_histories(book, prices, further, repriced, how):
    market, (vols, rates) = hv.Market.from_prices(prices, 0.03), further
    vol, rate = vols["B"].loc[prices.index], 0.03 + rates.loc[prices.index].diff(2)[2:] / 100
    today = market.vol["B"]
    moved = today * vol / vol.shift(2) if how == "relative" else today + vol.diff(2) / 100
    spot = (prices / prices.shift(2))[2:] * prices.iloc[-1]
    expected = repriced(book, market, 2, spot, {"B": moved[2:]}, rate).sum(axis=0)
    found = simulate(book, market, 2, vols=vols, vol_moves=how, rates=rates, percent=True)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("valuation", ["delta-gamma", "nested"])
def test_other_valuations_stay_near_full_revaluation(prices, further, valuation):
    spot = prices["B"].iloc[-1]
    options = [(1, hv.European("B", "put", spot, 2.0)), (1, hv.European("B", "call", spot, 3.0))]
    book, market = hv.Book(options), hv.Market.from_prices(prices, 0.03, window=60)
    settings = {"vols": further[0], "rates": further[1], "percent": True}
    full, prices_only = simulate(book, market, **settings), simulate(book, market)
    found = simulate(book, market, 1, valuation, **settings)
    assert np.abs(found - full).max() < 0.03 * np.abs(prices_only - full).max()


def test_dates_that_a_further_history_lacks_are_reported_and_no_run_spans_a_gap(prices, further):
    market, vols = hv.Market.from_prices(prices), further[0].drop(prices.index[100:120])
    book, spot = hv.Book([(1, hv.Spot("B"))]), prices["B"]
    with pytest.warns(hv.HpvarWarning, match="20 of 400 dates lack.*volatility of B"):
        found = simulate(book, market, 5, vols=vols.loc[vols.index.isin(prices.index)])
    ratios = pd.concat([part / part.shift(5) for part in (spot[:100], spot[120:])]).dropna()
    np.testing.assert_allclose(found, spot.iloc[-1] * (1 - ratios), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 5])
def test_two_errors_cover_the_quantile_of_the_true_distribution(days):
    s, z, found = 0.01 * days**0.5, stats.norm.ppf(0.95), []
    truth = np.array([-np.expm1(-s * z), 1 - np.exp(s * s / 2) * stats.norm.sf(z + s) / 0.05])
    for seed in range(200):
        steps = np.random.default_rng(seed).normal(0, 0.01, 1500)
        prices = pd.DataFrame({"A": np.exp(steps.cumsum() - steps.sum())})
        r = hv.var(hv.BookLoss(SHARE, hv.Market.from_prices(prices), days), 0.95, "historical")
        found.append([[r.var, r.es] - truth, [r.var_error, r.es_error]])
    misses, errors = np.swapaxes(found, 0, 1)
    assert (np.abs(misses) <= 2 * errors).mean(axis=0).min() >= 0.9
    assert (np.sqrt((errors**2).mean(axis=0) / (misses**2).mean(axis=0)) < 1.3).all()


@pytest.mark.parametrize(
    ("settings", "model", "message"),
    [
        (lambda v, r: {"window": 400}, {}, "400 are needed"),
        (lambda v, r: {"window": 10}, {}, "fewer than two runs of 10 days"),
        (lambda v, r: {"rescale": 94}, {}, "such as 0.94"),
        (lambda v, r: {"vols": v}, {}, "name each column after its asset"),
        (lambda v, r: {"vols": v, "vol_moves": "absolute"}, {}, "percent=True"),
        (lambda v, r: {"rates": r + 5}, {}, "percent=True"),
        (lambda v, r: {"rates": r.to_numpy()}, {}, "rates must be a DataFrame"),
        (lambda v, r: {"rates": r.reset_index(drop=True)}, {}, "dates as its index"),
        (lambda v, r: {}, {"horizon_days": 2.5}, "whole number of days"),
        (lambda v, r: {}, {"drift": "risk-neutral"}, "as they were"),
    ],
)
def test_refusals(prices, further, settings, model, message):
    loss = hv.BookLoss(SHARE, hv.Market.from_prices(prices), **model)
    with pytest.raises(hv.InputError, match=message):
        hv.var(loss, 0.5, hv.Historical(**settings(*further)))


def test_a_misspelt_volatility_is_reported(book, prices):
    with pytest.warns(hv.HpvarWarning, match="no asset for the volatilities 'b'"):
        simulate(book, hv.Market.from_prices(prices), vols=prices.set_axis(["A", "b", "C"], axis=1))
    with pytest.raises(hv.InputError, match="give a daily history"):
        hv.Historical(rates=prices["A"][::5] / 1e4)
