"""An American is held to the horizon, with a warning where cash on exercise would differ."""

import re

import pytest

import hpvar as hv

MARKET = hv.Market({"A": 100.0}, 0.25, 0.03)
PAYING = hv.Market({"A": 100.0}, 0.25, 0.01, dividend=0.08)
WARNING = r"exercised within the horizon \('option'\)"


def var(quantity, option, shares, market=MARKET, **settings):
    book = hv.Book([(quantity, option), (shares, hv.Spot("A"))], ids=["option", "shares"])
    return hv.var(hv.BookLoss(book, market, **settings), trials=2**13).var


@pytest.mark.filterwarnings("ignore:Dividends within")
@pytest.mark.parametrize(
    ("quantity", "right", "strike", "shares", "market"),
    [
        (100, "put", 130, 100, MARKET),
        (100, "put", 125, 100, MARKET),
        (-100, "put", 140, 0, MARKET),
        (100, "call", 82, -100, PAYING),
    ],
)
def test_the_warning_has_the_gap_to_a_daily_bermudan(quantity, right, strike, shares, market):
    with pytest.warns(hv.HpvarWarning, match=WARNING) as caught:
        held = var(quantity, hv.American("A", right, strike, 0.5), shares, market)
    settled = var(quantity, hv.Bermudan("A", right, strike, 0.5, 126), shares, market)
    shift = re.search(r"by about ([\d,.]+):", " ".join(str(each.message) for each in caught))
    assert 0.5 < float(shift[1].replace(",", "")) / abs(settled - held) < 2


def test_a_boundary_that_only_the_tail_reaches():
    with pytest.warns(hv.HpvarWarning, match=WARNING):
        held = var(-100, hv.American("A", "put", 120, 0.5), 0)
    assert var(-100, hv.Bermudan("A", "put", 120, 0.5, 126), 0) < 0.9 * held


@pytest.mark.filterwarnings("ignore:The delta-gamma form is far", "ignore:The budget of pricer")
@pytest.mark.parametrize("valuation", ["smart", "delta-gamma", "nested"])
def test_every_valuation_warns(valuation):
    with pytest.warns(hv.HpvarWarning, match=WARNING):
        var(100, hv.American("A", "put", 140, 0.5), 100, valuation=valuation)


def test_a_book_too_large_to_revalue_warns_too():
    book = hv.Book([(1, hv.American("A", "put", 140, 0.5))] * 251)
    with pytest.warns(hv.HpvarWarning, match="exercised within the horizon .* and 246 more"):
        hv.var(hv.BookLoss(book, MARKET), 0.9, trials=2**9)


@pytest.mark.parametrize(
    ("quantity", "right", "strike", "expiry", "shares"),
    [
        (100, "put", 100, 0.5, 100),
        (100, "put", 110, 0.5, 70),
        (100, "put", 125, 0.5, 0),  # which is exercised only on a gain
        (100, "call", 60, 0.5, -100),  # which never is
        (-100, "put", 100, 0.1, 0),
        (1, "put", 140, 0.5, 100),
    ],
)
def test_no_warning_where_it_would_change_little(quantity, right, strike, expiry, shares):
    var(quantity, hv.American("A", right, strike, expiry), shares)


def test_nothing_is_exercised_if_no_time_passes():
    var(100, hv.American("A", "put", 140, 0.5), 0, age=False)
