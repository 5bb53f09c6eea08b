"""What a market takes beyond its prices, and what it refuses."""

import datetime
import math

import factor_markets as made_up
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpvar as hv

TABLE = made_up.histories(60)
GIVEN = made_up.arguments(TABLE)
EURO = TABLE["EURUSD"]


@given(st.floats(0, 20))
def test_levels_are_linear_in_tenor_and_flat_beyond(years):
    curve, vols = {"3 Mo": 0.01, "2y": 0.03, 10: 0.02}, {"30d": 0.3, "1 Yr": 0.2}
    market = hv.Market({"A": 1.0}, 0.5, curves={"usd": curve}, implied_vols={"A": vols})
    assert market.zero_rate(years) == pytest.approx(
        np.interp(years, [0.25, 2, 10], [0.01, 0.03, 0.02])
    )
    assert market.implied_vol("A", years) == pytest.approx(
        np.interp(years, [30 / 365, 1], [0.3, 0.2])
    )
    assert (market.rate, market.vol["A"], market.currency) == (0.01, 0.3, "USD")


@pytest.mark.parametrize(
    "quotes",
    [
        {"EURUSD": 1.1, "USDJPY": 150.0},
        {"USD/EUR": 1 / 1.1, "JPY_per_USD": 150.0},
        {"EURJPY=X": 165.0, "USD_per_EUR": 1.1},
        {"EURGBP": 0.88, "GBPJPY": 187.5, "GBPUSD": 1.25, "EURJPY": 165.0},
    ],
)
def test_pairs_either_way_round_and_crosses(quotes):
    history = pd.DataFrame({name: rate * EURO**0 for name, rate in quotes.items()})
    for market in (
        hv.Market({}, 0, fx=quotes, currency="USD"),
        hv.Market.from_prices(None, fx=history, currency="USD"),
    ):
        assert [market.exchange_rate(c) for c in ("EUR", "JPY", "USD")] == pytest.approx(
            [1.1, 1 / 150, 1]
        )


def test_a_correlation_with_a_pair_changes_sign_with_it():
    settings = {"fx": {"USDJPY": 150}, "currency": "USD", "factor_vols": {"USDJPY": 0.1}}
    market = hv.Market({"A": 1.0}, 0.2, factor_correlation={("A", "USDJPY"): 0.5}, **settings)
    assert market.covariance(252).loc["A", "JPYUSD (fx)"] == pytest.approx(-0.01)


def test_today_is_the_last_date_of_the_prices():
    market = hv.Market.from_prices(**GIVEN | {"prices": GIVEN["prices"].iloc[:-5]})
    assert (market.vol["B"], market.exchange_rate("EUR")) == tuple(
        TABLE.iloc[-6][["B vol", "EURUSD"]]
    )
    assert hv.price(hv.Cash("EUR"), market).value == EURO.iloc[-6]


def test_scenarios_shift_whole_curves():
    market = hv.Market.from_prices(**GIVEN)
    scenarios = hv.Scenarios(vol={"A": market.vol["A"] + 0.1}, rate=market.rate + 0.01)
    expected = made_up.values(made_up.TODAY + 0.01 * ~made_up.IN_LOGS, added_vol=0.1)[:, 0]
    for place in (1, 6, 7):
        quantity, instrument = list(made_up.BOOK)[place]
        assert quantity * hv.price(instrument, market, scenarios=scenarios).value == pytest.approx(
            expected[place]
        )


def test_a_dated_bond_agrees_with_quantlib():
    ql = pytest.importorskip("QuantLib")
    ql.Settings.instance().evaluationDate = today = ql.Date(15, 3, 2030)
    terms = ql.Period(ql.Quarterly), ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted
    schedule = ql.Schedule(
        ql.Date(31, 8, 2029), ql.Date(31, 8, 2037), *terms, ql.DateGeneration.Backward, False
    )
    bond = ql.FixedRateBond(
        0, 1.0, schedule, [0.05], ql.ActualActual(ql.ActualActual.ISMA, schedule)
    )
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    bond.setPricingEngine(ql.DiscountingBondEngine(curve))
    market = hv.Market({}, 0, 0.03, currency="USD", date="2030-03-15")
    assert hv.price(hv.Bond("USD", 0.05, "2037-08-31", 4), market).value == pytest.approx(
        bond.NPV(), 1e-12
    )


def test_a_coupon_of_today_is_paid_and_one_within_the_horizon_is_kept():
    market = hv.Market({}, 0, currency="USD", date=datetime.date(2030, 3, 15))
    for expiry in (2.0, "2032-03-15"):
        assert hv.price(hv.Bond("USD", 0.1, expiry), market).value == pytest.approx(1.2)
    later = hv.Scenarios(rate=0.05, elapsed_days=63)
    value = hv.price(hv.Bond("USD", 0.1, 0.6), market, scenarios=later).value
    assert value == pytest.approx(0.05 + 1.05 * math.exp(-0.05 * 0.35))


def market(**changes):
    return hv.Market.from_prices(**GIVEN | changes)


def measure(*positions, market=None, **book):
    return hv.BookLoss(hv.Book(positions, **book), market or hv.Market.from_prices(**GIVEN))


def cva(instrument, **changes):
    return hv.xva(hv.Book([(1, instrument)]), market(**changes), hv.Credit(0.01), outer=64)


CALL, SHARE = hv.European("A", "call", 100, 0.5), (1, hv.Spot("A"))
PLAIN = hv.Market({"A": 1.0}, 0.2)
REFUSALS = [
    (lambda: market(vols=100 * GIVEN["vols"]), r"vols reaches .* divide it by 100"),
    (lambda: market(curves={"USD": 100 * GIVEN["curves"]["USD"]}), "means .*% a year"),
    (lambda: market(curves={"EUR": 20 * GIVEN["curves"]["EUR"]}), "basis points a day"),
    (lambda: market(curves={"USD": TABLE[["USD 0"]]}), "has the tenor 'USD 0'"),
    (
        lambda: market(curves={"USD": TABLE.iloc[:, 6:8].set_axis([1, "12m"], axis=1)}),
        "1y rate of USD twice",
    ),
    (lambda: market(curves=GIVEN["curves"]["USD"]), "code of a currency"),
    (lambda: market(vols=TABLE[["B vol"]]), "name each column after its asset"),
    (lambda: market(vols=GIVEN["vols"].shift(100, "D")), "no level by the last date"),
    (lambda: market(vol_proxy=TABLE[["B"]]), "volatility of B twice"),
    (lambda: market(fx=(1 / 1.3 / EURO).to_frame("EURUSD")), "other way round: name it 'USDEUR'"),
    (lambda: market(fx=pd.DataFrame({"EURUSD": EURO, "JPYUSD": 150.0})), "name it 'USDJPY'"),
    (lambda: market(fx=pd.DataFrame({"EURUSD": EURO, "USDEUR": EURO})), "wrong way round"),
    (lambda: market(fx=EURO.to_frame("EUR")), "no pair of currencies"),
    (lambda: market(fx=EURO.to_frame("EURCHF")), "leads from 'EURCHF' to USD"),
    (lambda: market(currency=None), "currency='USD'"),
    (lambda: market(currencies={"C": "EUR"}), "names 'C', with no price"),
    (lambda: market(currencies={"B": "GBp"}), "pence"),
    (lambda: hv.Market.from_prices(None), "needs fx or curves"),
    (lambda: hv.Market({"A": 1.0}, 0.2, factor_vols={"A (vol)": 0.5}), "no factor of the market"),
    (
        lambda: hv.Market({}, 0, curves={"USD": 0.03}, factor_vols={"USD (rate)": 0.3}),
        "basis points",
    ),
    (lambda: hv.Market({}, 0, curves={"USD": {1: 3.0}}), "300% a year"),
    (lambda: hv.Bond("USD", 4, 10.0), "400% a year"),
    (lambda: hv.Bond("USD", 0.04, 10.0, 5), "coupons in a year"),
    (
        lambda: measure((1, hv.Cash("GBP"))),
        "Position '1': The market has no exchange rate from GBP",
    ),
    (lambda: measure((1, hv.Spread(["A", "B"], "call", 0, 1.0))), "basket across currencies"),
    (lambda: measure((1, CALL), columns={"Currency": ["eur"]}), "this is a quanto"),
    (
        lambda: measure(SHARE, SHARE, market=PLAIN, columns={"ccy": ["USD", "EUR"]}),
        "no exchange rates",
    ),
    (lambda: cva(hv.Bond("USD", 0.04, 5.0)), "xva cannot take cash, a bond"),
    (lambda: cva(hv.Forward("B", 50, 1.0)), "xva cannot take another currency"),
    (lambda: cva(CALL), "xva cannot take a zero curve"),
    (lambda: cva(CALL, curves=None), "xva cannot take volatilities by tenor"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS)
def test_refusals(call, message):
    with pytest.raises(hv.InputError, match=message):
        call()


def test_xva_takes_one_implied_volatility():
    result = cva(CALL, curves=None, vols=TABLE["B vol"].to_frame("A"))
    assert result.value == pytest.approx(hv.price(CALL, hv.Market({"A": 100.0}, 0.25)).value)


def test_a_multiindex_may_leave_a_tenor_blank():
    usual = made_up.arguments(made_up.histories())
    columns = pd.MultiIndex.from_tuples([("A", 0.1), ("A", 1.0), ("B", None)])
    market = hv.Market.from_prices(**usual | {"vols": usual["vols"].set_axis(columns, axis=1)})
    assert market.factors == hv.Market.from_prices(**usual).factors


def test_a_tenor_of_volatility_in_days_is_not_taken_for_years():
    with pytest.raises(hv.InputError, match="write '30d' for days"):
        hv.Market({"A": 100.0}, 0.2, implied_vols={"A": {30: 0.2, 90: 0.3}})
    market = hv.Market({"A": 100.0}, 0.2, implied_vols={"A": {"30d": 0.2, "30y": 0.3}})
    assert market.implied_vol("A", 30) == 0.3
