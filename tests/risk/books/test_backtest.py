"""Rolling forecasts, and the tests of their exceptions."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hpvar as hv
from hpvar._risk.backtest import coverage

SHARES = hv.Book([(10, hv.Spot("A")), (-4, hv.Spot("C"))])


def test_the_basel_committees_zones():
    expected = ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert coverage.zones(np.arange(12), 250, 0.99).tolist() == expected
    assert coverage.zones(0, 3, 0.99) == "green"


def test_kupiecs_published_region_of_acceptance():
    """For 510 days at 99%, his table accepts more than 1 exception and fewer than 11."""
    accepted = [n for n in range(20) if coverage.kupiec(np.arange(510) < n, 0.99).p_value > 0.05]
    assert accepted == list(range(2, 11))


def test_christoffersens_statistics_match_scipy():
    hits = np.repeat(np.random.default_rng(0).random(150) < 0.05, 2)
    table = pd.crosstab(hits[:-1], hits[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert coverage.independence(hits) == pytest.approx(expected[:2])
    both = expected[0] + coverage.kupiec(hits, 0.95).statistic
    assert coverage.conditional_coverage(hits, 0.95) == pytest.approx(
        (both, stats.chi2.sf(both, 2))
    )
    assert coverage.independence(hits & False) == coverage.independence(hits | True) == (0, 1)


@pytest.mark.parametrize("days", [1, 5])
def test_forecasts_and_losses_match_pandas(prices, days):
    result = hv.backtest(SHARES, prices, 0.6, window=100, horizon_days=days, start="2031-06-01")
    worth = prices[["A", "C"]] * [10, -4]
    ratios = worth / worth.shift(days)
    assert result.table.index.equals(prices["2031-06-01":].index[::days])
    for date, row in result.table.iterrows():
        past = ((1 - ratios[: row["as_of"]][days - 101 :]) * worth.loc[row["as_of"]]).sum(axis=1)
        assert row["var"] == pytest.approx(np.quantile(past, 0.6, method="inverted_cdf"))
        assert row["loss"] == pytest.approx(-worth.sum(axis=1).diff(days)[date])
    assert result.exceptions == (result.table["loss"] > result.table["var"]).sum() > 0


@pytest.mark.parametrize("method", ["sobol", "historical"])
def test_nothing_looks_ahead(book, prices, method):
    def run(table):
        chosen = (
            hv.Historical(rescale=0.94, vols=table[["B"]]) if method == "historical" else method
        )
        settings = {"window": 120, "start": prices.index[-8], "estimator": "ewma", "trials": 1024}
        return hv.backtest(book, table, 0.9, chosen, **settings).table

    shocked = prices.copy()
    shocked.iloc[-4:] *= 0.7
    before, after = run(prices), run(shocked)
    assert before["var"][:5].equals(after["var"][:5])
    assert before["loss"][:4].equals(after["loss"][:4])
    assert after["exception"].iloc[4]
    assert (before["var"][5:] != after["var"][5:]).all()


@pytest.mark.slow
def test_2008(data):
    prices = hv.read_prices(data / "prices/stocks20_wide.csv")
    names = ["AAPL", "BAC", "GE", "JPM", "WMT", "XOM"]
    book = hv.Book([(100, hv.Spot(name)) for name in names])
    with pytest.warns(hv.HpvarWarning, match=r"Only 2\.5 of 250") as caught:
        result = hv.backtest(book, prices, start="2008-01-01", end="2008-12-31")
    worth = 100 * prices[names]
    losses = -worth.sum(axis=1).diff()["2008":"2008"]
    np.testing.assert_allclose(result.table["loss"], losses, atol=1e-8)
    assert (len(caught), result.observations, result.zone) == (1, 253, "red")
    assert result.kupiec.p_value < 1e-3
    marked = result.plot(Figure().subplots()).lines[-1].get_xdata()
    assert list(marked) == list(result.table.index[result.table["exception"]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 399}, "shorter window"),
        ({"start": "2040-01-01"}, "the prices allow 2030-12-18 to 2031-07-14"),
        ({"end": "yesterday"}, "end must be a date"),
        ({"horizon_days": 0.5}, "whole number"),
    ],
)
def test_refusals(prices, settings, message):
    with pytest.raises(hv.InputError, match=message):
        hv.backtest(SHARES, prices, **settings)


@pytest.mark.parametrize("window", [395.0, np.int64(395)])
def test_a_window_may_be_any_whole_number(prices, window):
    stored = json.loads(json.dumps(hv.backtest(SHARES, prices, 0.6, window=window).to_dict()))
    assert (stored["observations"], stored["details"]["window"]) == (4, 395)


def test_later_prices_change_no_period(prices):
    settings = {"window": 100, "horizon_days": 5, "start": "2031-05-01", "end": "2031-06-30"}
    whole, cut = (hv.backtest(SHARES, p, 0.6, **settings).table for p in (prices, prices[:-2]))
    assert whole.equals(cut)


def test_a_series_that_ends_early_is_reported(prices):
    prices.loc["2031-06-10":, "C"] = np.nan
    with pytest.warns(hv.HpvarWarning, match="ends on 2031-06-09.*no later price for 'C'"):
        hv.backtest(SHARES, prices, 0.6, start="2031-06-01")
