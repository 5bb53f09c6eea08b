"""A result says which kinds of factor it held still, and warns if one matters."""

import re

import numpy as np
import pandas as pd
import pytest

import hpvar as hv

pytestmark = pytest.mark.filterwarnings("error")

MARKET = hv.Market({"A": 100.0, "B": 100.0}, 0.25, 0.03, correlation=0.5)
STRADDLE = [(-1, hv.European("A", right, 102, 0.25)) for right in ("call", "put")]


def measured(positions, market=MARKET, method="sobol", **settings):
    loss = hv.BookLoss(hv.Book(positions), market, 1, **settings)
    return hv.var(loss, 0.95, method, None if method != "sobol" else 2**13)


@pytest.mark.parametrize("valuation", ["full", "nested", "delta-gamma"])
@pytest.mark.filterwarnings("ignore:.*inner paths")
def test_a_straddle_warns_of_its_vega(valuation):
    with pytest.warns(hv.HpvarWarning, match="Volatilities are held still .of 'A'.") as caught:
        result = measured(STRADDLE, valuation=valuation)
    assert result.details["held_still"] == ["volatilities", "interest rates"]
    (message,) = (str(each.message) for each in caught if "held still" in str(each.message))
    vega = sum(hv.greeks(option, MARKET).vega for _, option in STRADDLE)
    usual = 0.25 * 0.33 / 0.25**0.5 / 252**0.5
    assert float(re.search(r"about ([\d.]+)", message)[1]) == pytest.approx(vega * usual, rel=0.05)


def test_opposite_vegas_on_two_assets_do_not_hide_each_other():
    other = [(1, hv.European("B", right, 102, 0.25)) for right in ("call", "put")]
    with pytest.warns(hv.HpvarWarning, match="Volatilities are held still"):
        measured([*STRADDLE, *other])


@pytest.mark.parametrize(
    "bond", [hv.Bond("USD", 0.0, 10.0), hv.Custom([], lambda m: np.exp(-m.rate * (10 - m.elapsed)))]
)
def test_a_bond_warns_of_its_rate_and_names_the_flag(bond, prices):
    market = hv.Market.from_prices(prices, 0.03)
    with pytest.warns(hv.HpvarWarning, match=r"Interest rates are held still.*\(--curves\)"):
        assert measured([(1, bond)], market, "historical").var < 0
    rates = pd.Series(0.03 + np.random.default_rng(0).normal(0, 5e-4, 400).cumsum(), prices.index)
    for result in (
        measured([(1, bond)], market, hv.Historical(rates=rates)),
        measured([(1, bond)], hv.Market.from_prices(None, curves={"USD": rates}), "historical"),
    ):
        assert (result.details["moved"], result.details["held_still"]) == (["interest rates"], [])
        assert result.var > 0


def test_a_currency_with_no_volatility_warns():
    market = hv.Market({"A": 100.0}, 0.2, fx={"EURUSD": 1.1}, currency="USD")
    with pytest.warns(
        hv.HpvarWarning, match="Exchange rates are held still .of 'EUR'.*factor_vols"
    ):
        measured([(1, hv.Spot("A")), (1000, hv.Cash("EUR"))], market)


def test_what_matters_little_is_named_but_gives_no_warning():
    assert measured([(1, hv.Spot("A"))]).details["held_still"] == []
    result = measured([(1, hv.European("A", "call", 100, 1.0))])
    assert (result.details["moved"], len(result.details["held_still"])) == (["prices"], 2)
    call, put = (option for _, option in STRADDLE)
    measured([(1, call), (-1, put), (-1, hv.Forward("A", 102, 0.25))])


def test_dividends_warn_on_a_hedged_book():
    market = hv.Market({"A": 100.0}, 0.25, dividend=0.04)
    measured([(1, hv.Spot("A"))], market)
    with pytest.warns(hv.HpvarWarning, match="Dividends within the horizon .* come to 0.01587"):
        measured([(1, hv.Spot("A")), (-1, hv.Forward("A", 100, 0.1))], market)
