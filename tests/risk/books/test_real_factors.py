"""Figures on real histories that were computed independently, and Hull's published one."""

import math

import pandas as pd
import pytest

import hpvar as hv

pytestmark = pytest.mark.filterwarnings("ignore:Only .* historical", "ignore:Prices have lately")


def straddle(vol=None):
    options = [(-1000, hv.European("SPX", right, 2500, 0.25, vol=vol)) for right in ("call", "put")]
    return hv.Book([*options, (100, hv.Spot("SPX"))])


@pytest.fixture(scope="module")
def read(data):
    return lambda name: hv.read_prices(data / name)


@pytest.fixture(scope="module")
def index(read):
    return read("prices/yahoo_sp500.csv").set_axis(["SPX"], axis=1)


@pytest.fixture(scope="module")
def vix(read):
    return read("prices/cboe_vix_daily.csv").set_axis(["SPX"], axis=1) / 100


def check(book, market, historical, normal, error):
    loss = hv.BookLoss(book, market, 1)
    assert hv.var(loss, method="historical").var == pytest.approx(historical, abs=0.005)
    result = hv.var(loss, trials=2**18)
    assert abs(result.var - normal) < 3 * math.hypot(error, result.var_error)


def test_the_straddle_with_volatility_held(index, vix):
    market = hv.Market.from_prices(index, 0.025, window=1000)
    with pytest.warns(hv.HpvarWarning, match="Volatilities are held still.*--implied-vols"):
        check(straddle(vix.loc["2018-12-31"].item()), market, 4516.02, 1887, 4)


def test_the_straddle_on_the_vix(index, vix):
    market = hv.Market.from_prices(index, 0.025, window=1000, vols=vix)
    check(straddle(), market, 78_006.29, 53_430, 30)
    table = hv.stress(straddle(), market, {"crash": hv.Shock(spot=-0.2, vol=0.15)})
    assert table.loc["crash", "loss"] == pytest.approx(342_324.34, abs=0.005)


def test_the_straddle_on_two_tenors(index, vix, read):
    longer = read("factors/cboe_VIX3M.csv").squeeze() / 100
    vols = pd.DataFrame({("SPX", 30 / 365): vix["SPX"], ("SPX", 93 / 365): longer})
    check(
        straddle(),
        hv.Market.from_prices(index, 0.025, window=1000, vols=vols),
        44_592.38,
        29_660,
        20,
    )


def test_the_bond(read):
    curves = {"USD": read("factors/ust_zero_1985_2015.csv") / 100}
    book = hv.Book([(1e6, hv.Bond("USD", 0.04, 10.0))])
    market = hv.Market.from_prices(None, window=1000, curves=curves)
    assert hv.BookLoss(book, market).value == pytest.approx(1_146_076.72, abs=0.005)
    check(book, market, 11_795.06, 10_702, 7)


def test_hulls_four_indices(read):
    table, currencies = (
        read("factors/hull_four_indices.csv"),
        {"FTSE": "GBP", "CAC": "EUR", "Nikkei": "JPY"},
    )
    fx = table.filter(like="_per_")
    market = hv.Market.from_prices(
        table.drop(columns=fx.columns), fx=fx, currency="USD", currencies=currencies
    )
    dollars = {"DJIA": 4e6, "FTSE": 3e6, "CAC": 1e6, "Nikkei": 2e6}
    book = hv.Book(
        [(x / hv.price(hv.Spot(a), market).value, hv.Spot(a)) for a, x in dollars.items()]
    )
    loss = hv.BookLoss(book, market, 1)
    result, his = (hv.var(loss, method=m) for m in ("historical", hv.Historical(quantile="higher")))
    assert (result.var, result.es, his.var) == pytest.approx(
        (217_973.96, 327_181.23, 253_384.96), abs=0.005
    )


def test_the_straddles_exceptions_fall_on_jumps_of_the_vix(index, vix):
    settings = {"start": "2018-01-01", "rate": 0.025, "vols": vix, "strikes": "rolling"}
    table = hv.backtest(straddle(), index, **settings).table
    jumps, days = vix["SPX"].pct_change()[table.index], table.index[table["exception"]]
    assert pd.Timestamp("2018-02-05") in days
    assert set(days) <= set(jumps.nlargest(12).index)
    assert jumps[days].min() > 0.2
