"""Backtests with fixed strikes, and with strikes that keep their moneyness."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import hpvar as hv
from hpvar._pricing.products import PRODUCTS

AB = ["A", "B"]
EVERY_KIND = [
    hv.Spot("A"),
    hv.Forward("A", 95, 1.0),
    hv.European("A", "call", 105, 1.0),
    hv.American("A", "put", 105, 1.0),
    hv.Bermudan("A", "put", 105, 1.0, 4),
    hv.Barrier("A", "call", 100, 1.0, 90, "down-out", rebate=3.0),
    hv.ArithmeticBasket(AB, "call", 75, 1.0),
    hv.GeometricBasket(AB, "put", 2.1, 1.0, weights=[1, -1]),
    hv.Spread(AB, "call", 45, 1.0),
    hv.BestOf(AB, "call", 100, 1.0, weights=[1, 2]),
    hv.WorstOf(AB, "put", 100, 1.0, weights=[1, 2]),
    hv.BermudanBasket(AB, "put", 75, 1.0, 2),
    hv.Lookback(AB, "call", 1.0, 4, weights=[0.6, 0], maximum=55),
    hv.Autocallable(AB, [105, 48], 1.0, 4, coupon=0.02, knock_in=0.8),
]


@pytest.fixture
def rally(prices):
    """The same returns, with a rise to about ten times the first prices."""
    return prices.mul(np.exp(np.linspace(0, 2.4, len(prices))), axis=0)


def test_every_kind_is_among_those_that_roll():
    assert {type(each) for each in EVERY_KIND} == set(PRODUCTS) - {hv.Custom, hv.Cash, hv.Bond}


@pytest.mark.parametrize("instrument", EVERY_KIND, ids=lambda each: type(each).__name__)
def test_a_restruck_contract_is_todays_but_for_its_size(instrument):
    def values(contract, a, b):
        market = hv.Market({"A": 100 * a, "B": 50 * b}, 0.25, 0.03, correlation=0.4)
        moved = hv.Scenarios({"A": np.array([100, 93, 108]) * a, "B": np.array([50, 53, 48]) * b})
        return hv.price(contract, market, scenarios=moved)

    today, then = values(instrument, 1, 1), values(instrument._restruck({"A": 0.3, "B": 2}), 0.3, 2)
    size = {hv.GeometricBasket: 0.15, hv.Lookback: 2}.get(type(instrument), 0.6**0.5)
    size = size if hasattr(instrument, "underlyings") else 0.3
    assert (abs(then.value / size - today.value) <= 1e-9 + today.error).all()


@pytest.mark.parametrize("dated", [False, True])
def test_rolling_strikes_against_black_and_scholes(rally, dated):
    def call(spot, strike, years):
        d = np.log(spot / strike) / (0.3 * years**0.5) + 0.15 * years**0.5
        return spot * ndtr(d) - strike * ndtr(d - 0.3 * years**0.5)

    expiry = rally.index[-1].date() + datetime.timedelta(73) if dated else 0.2
    book = hv.Book([(10, hv.European("A", "call", 1.02 * rally["A"].iloc[-1], expiry, vol=0.3))])
    result = hv.backtest(book, rally, 0.8, window=60, end=rally.index[80], strikes="rolling")
    # A night on a weekday ages a dated expiry by between a calendar day and a trading day.
    table = result.table[result.table["as_of"].dt.day_of_week < 4]
    start, end = (rally["A"][dates].to_numpy() for dates in (table["as_of"], table.index))
    least, most = (
        10 * (call(start, 1.02 * start, 0.2) - call(end, 1.02 * start, 0.2 - day))
        for day in (1 / (365 if dated else 252), 1 / 252)
    )
    assert ((least - 1e-8 < table["loss"]) & (table["loss"] < most + 1e-8)).all()
    assert result.details["strikes"] == "rolling"


@pytest.mark.parametrize(
    "option",
    [
        lambda s: hv.Barrier("A", "call", s, 0.5, 0.9 * s, "down-out"),
        lambda s: hv.European("A", "call", s, 0.25),
        lambda s: hv.European("A", "put", s, 0.25),
    ],
    ids=["knocked out", "worthless", "as good as a forward"],
)
def test_fixed_strikes_far_from_the_money_are_reported(rally, option):
    book = hv.Book([(10, option(rally["A"].iloc[-1])), (-5, hv.Spot("A"))], ids=["o", "s"])
    settings = {"window": 60, "end": rally.index[80]}
    with pytest.warns(hv.HpvarWarning, match="100% of the dates.*of 'o' are far.*'rolling'"):
        hv.backtest(book, rally, 0.8, **settings)
    hv.backtest(book, rally, 0.8, **settings, strikes="rolling")


def test_fixed_strikes_that_do_no_harm_are_not_reported(rally):
    settings = {"window": 60, "end": rally.index[80]}
    small = [(100, hv.Spot("A")), (1, hv.European("A", "call", rally["A"].iloc[-1], 0.25))]
    struck_then = [(1, hv.European("A", "call", rally["A"].iloc[70], 1.0))]
    for positions in small, struck_then:
        hv.backtest(hv.Book(positions), rally, 0.8, **settings)


def test_what_cannot_roll(prices):
    settings = {"window": 60, "end": prices.index[64], "strikes": "rolling"}
    custom = hv.Book([(1, hv.Custom("A", lambda market: market.spot["A"], batched=True))])
    with pytest.warns(hv.HpvarWarning, match="'1' are inside a pricer of yours"):
        hv.backtest(custom, prices, 0.8, **settings)
    expired = hv.Book([(1, hv.European("A", "call", 100, prices.index[200].date()))])
    with pytest.raises(hv.InputError, match="'1' expired before it"):
        hv.backtest(expired, prices, 0.8, **settings)
    with pytest.raises(hv.InputError, match="Did you mean 'rolling'"):
        hv.backtest(custom, prices, strikes="roling")


def test_the_flag(document, cli, rally, tmp_path):
    rally.to_csv(tmp_path / "p.csv", index_label="date")
    row = {"type": "european-call", "underlying": "A", "quantity": 1, "expiry": 0.25}
    pd.DataFrame([row | {"strike": rally["A"].iloc[-1]}]).to_csv(tmp_path / "b.csv", index=False)
    command = ["backtest", "--book", tmp_path / "b.csv", "--prices", tmp_path / "p.csv"]
    command += ["--confidence", 0.8, "--window", 60, "--end", rally.index[70].date()]
    assert "--strikes rolling" in cli(*command).err
    found = document(*command, "--strikes", "rolling")
    assert found["details"]["strikes"] == "rolling"
    assert [each for each in found["warnings"] if "held still" not in each] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only 2.5 of 250")
def test_a_knock_out_of_2018_in_2008(data):
    prices = hv.read_prices(data / "prices/yahoo_sp500.csv").set_axis(["SPX"], axis=1)
    book = hv.Book([(100, hv.Barrier("SPX", "call", 2500, 0.5, 2250, "down-out"))])
    year = {"start": "2008-01-01", "end": "2008-12-31"}
    with pytest.warns(hv.HpvarWarning, match="says little about today's book"):
        assert hv.backtest(book, prices, **year).exceptions == 0
    assert hv.backtest(book, prices, **year, strikes="rolling").zone == "red"
