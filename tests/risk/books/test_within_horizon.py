"""What happens to a book on the way to the horizon."""

import math

import numpy as np
import pandas as pd
import pytest
from daily_paths import Paths, tail
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hpvar as hv

MARKET = hv.Market({"A": 100.0}, 0.25, 0.03, date="2026-01-09")  # a Friday
PAIR = hv.Market({"A": 100.0, "B": 100.0}, {"A": 0.25, "B": 0.35}, 0.03, correlation=0.7)
DAY, SHARE = 1 / 252, hv.Spot("A")


def hedged(quantity, instrument, market=MARKET):
    greeks = hv.greeks(instrument, market)
    shares = -quantity * np.asarray(greeks.delta).item()
    return [(quantity, instrument), (shares, hv.Spot(greeks.underlyings[0]))]


def straddles(quantity, expiry):
    return [(quantity, hv.European("A", right, 100, expiry)) for right in ("call", "put")]


KNOCK_OUT = hv.Barrier("A", "call", 100, 0.5, 95, "down-out")
PROTECTED = [(100, SHARE), (100, hv.European("A", "put", 100, 2 * DAY))]
BOOKS = {
    "down-and-out": (hedged(1000, KNOCK_OUT), 5611),
    "up-and-out": (hedged(1000, hv.Barrier("A", "put", 100, 0.5, 105, "up-out")), 4608),
    "down-and-in": ([(-1000, hv.Barrier("A", "call", 100, 0.5, 95, "down-in"))], 4876),
    "protected": (PROTECTED, 1008),
    "straddles": (straddles(-100, DAY), 280),
    "out of reach": ([(-100, hv.Barrier("A", "put", 100, 2 * DAY, 90, "down-in"))], 0),
}


def agree(result, losses):
    figures, errors = tail(losses, result.confidence)
    allowed = 4 * np.hypot(errors, [result.var_error, result.es_error]) + 1e-6
    np.testing.assert_array_less(np.abs([result.var, result.es] - figures), allowed)


@pytest.mark.parametrize("name", BOOKS)
def test_books_that_the_end_alone_gets_wrong(name):
    positions, expected = BOOKS[name]
    result = hv.var(hv.BookLoss(hv.Book(positions), MARKET), trials=2**18)
    assert result.var == pytest.approx(expected, rel=0.01, abs=0.01)
    agree(result, Paths(MARKET, 10, 2**16, seed=1).losses(positions))


@pytest.mark.parametrize(
    "method", ["random", "importance", "splitting", "stochastic-approximation"]
)
@pytest.mark.parametrize("name", ["down-and-out", "protected", "straddles"])
def test_every_simulating_method_follows_the_path(name, method):
    loss = hv.BookLoss(hv.Book(BOOKS[name][0]), MARKET)
    found, plain = hv.var(loss, 0.99, method, 2**16), hv.var(loss, trials=2**18)
    assert abs(found.var - plain.var) < 4 * math.hypot(found.var_error, plain.var_error)
    assert found.var_error < 0.03 * plain.var


@pytest.mark.parametrize("method", ["importance", "splitting"])
@pytest.mark.parametrize("dof", [None, 5.0])
def test_a_deep_tail_that_lies_on_the_first_day(method, dof):
    book, c = hv.Book([(1, hv.Forward("A", 100, DAY))]), 1 - 1e-6
    loss = hv.BookLoss(book, MARKET, distribution=hv.StudentT(dof) if dof else "normal")
    z = stats.t.ppf(c, dof) * math.sqrt(1 - 2 / dof) if dof else stats.norm.ppf(c)
    expected = loss.value - 100 * math.expm1(-0.25 * math.sqrt(DAY) * z)
    result = hv.var(loss, c, method, 2**16)
    assert abs(result.var - expected) < 4 * result.var_error < 0.15 * expected


def test_a_date_ages_by_the_calendar_and_years_by_trading_days():
    over_the_weekend = hv.BookLoss(hv.Book(straddles(100, "2026-01-12")), MARKET, 1)
    least_payoff = 100 * 100 * 0.25 * math.sqrt(DAY) * stats.norm.ppf(0.505)
    assert hv.var(over_the_weekend).var == pytest.approx(
        over_the_weekend.value - least_payoff, 1e-3
    )

    def later(expiry, days):
        call = hv.European("A", "call", 100, expiry)
        wrapped = hv.Custom(["A"], lambda market: hv.price(call, market))
        scenarios = hv.Scenarios(elapsed_days=days)
        return [hv.price(each, MARKET, scenarios=scenarios).value[0] for each in (call, wrapped)]

    for expiry, days, left in [
        ("2026-02-08", 1, 27 / 365),
        ("2026-02-08", 6, 20 / 365),
        (0.1, 1, 0.1 - DAY),
    ]:
        assert later(expiry, days) == pytest.approx(later(left, 0))


def test_a_date_within_the_horizon_counts_its_trading_days():
    forward = hv.Book([(1, hv.Forward("A", 100, "2026-01-13"))])  # two sessions, four days
    loss = hv.BookLoss(forward, MARKET)
    fall = 100 * math.expm1(0.25 * math.sqrt(2 * DAY) * stats.norm.ppf(0.01))
    assert hv.var(loss).var == pytest.approx(loss.value - fall, rel=2e-3)


def test_a_note_that_is_called_tomorrow_has_no_risk_after_it():
    note = hv.Autocallable("A", 85.0, 1.0, [DAY, 0.5], coupon=0.02, knock_in=0.9)
    assert np.ptp(hv.simulate(hv.BookLoss(hv.Book([(1, note)]), MARKET), 2**10)) == 0


def test_positions_on_one_asset_share_one_path():
    legs = [hv.Barrier("A", "put", 100, 4 * DAY, 97, kind) for kind in ("down-in", "down-out")]
    book = hv.Book([(1, legs[0]), (1, legs[1]), (-1, hv.European("A", "put", 100, 4 * DAY))])
    assert np.abs(hv.simulate(hv.BookLoss(book, MARKET), 2**12)).max() < 1e-4


def test_assets_stay_correlated_on_the_way():
    book = hv.Book([(1, hv.Forward("A", 100, 2 * DAY)), (-1, hv.Forward("B", 100, 5 * DAY))])
    variance = (0.25**2 * 2 + 0.35**2 * 5 - 2 * 0.7 * 0.25 * 0.35 * 2) * DAY
    losses = hv.simulate(hv.BookLoss(book, PAIR), 2**16)
    assert losses.std() == pytest.approx(100 * math.sqrt(variance), rel=0.005)


def test_barriers_on_twin_assets_are_touched_together():
    twins = hv.Market({"A": 100.0, "B": 100.0}, 0.25, 0.03, correlation=1.0)
    book = hv.Book([(1, KNOCK_OUT), (-1, hv.Barrier("B", "call", 100, 0.5, 95, "down-out"))])
    assert np.abs(hv.simulate(hv.BookLoss(book, twins), 2**12)).max() < 1e-3


def test_a_lookback_keeps_its_highest_fixing():
    fixings = [2 * DAY, 6 * DAY]
    option = hv.Lookback("A", "put", 0.25, fixings)
    paths = Paths(MARKET, 10, 2**15, seed=2)
    prices = paths.prices["A"]
    # After the fixings it is a put that is struck at the highest of them.
    highest = prices[[0, 2, 6]].max(axis=0)
    scenarios = hv.Scenarios({"A": 100 * prices[-1] / highest}, elapsed_days=10)
    left = hv.price(hv.European("A", "put", 100, 0.25), MARKET, scenarios=scenarios).value
    loss = hv.BookLoss(hv.Book([(-1, option)]), MARKET)
    agree(hv.var(loss, 0.95, trials=2**14), loss.value + highest / 100 * left)


@pytest.mark.parametrize("on_a_basket", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_bermudan_is_exercised_on_its_date(on_a_basket):
    terms = "put", 135, 1.0, [2 * DAY]
    option = hv.BermudanBasket(["A"], *terms) if on_a_basket else hv.Bermudan("A", *terms)
    prices = Paths(MARKET, 10, 2**15, seed=3).prices["A"]
    european = hv.European("A", "put", 135, 1.0)
    holding, left = (
        hv.price(european, MARKET, scenarios=hv.Scenarios({"A": prices[d]}, elapsed_days=d)).value
        for d in (2, 10)
    )
    worth = np.where(135 - prices[2] > holding, 135 - prices[2], left)
    loss = hv.BookLoss(
        hv.Book([(1, option), (1, SHARE)]),
        MARKET,
        valuation=hv.Full(4096) if on_a_basket else "full",
    )
    agree(hv.var(loss, 0.95, trials=2**13), loss.value - worth - prices[-1])


@pytest.mark.parametrize("by", ["position", "factor"])
def test_attribution_follows_the_path(by):
    book = hv.Book([*PROTECTED, (50, hv.Barrier("B", "call", 100, 0.5, 95, "down-out"))])
    result = hv.var(hv.BookLoss(book, PAIR), trials=2**15, attribution=by)
    paths = Paths(PAIR, 10, 2**16, seed=4)
    parts = np.array([paths.losses([position]) for position in book])
    worst = parts[:, np.argsort(parts.sum(axis=0))[-655:]]
    table = result.attribution
    if by == "position":
        found, errors = table.loc[["1", "2", "3"], ["component_es", "component_es_error"]].T.values
        allowed = 4 * np.hypot(errors, worst.std(axis=1) / math.sqrt(655))
        np.testing.assert_array_less(np.abs(found - worst.mean(axis=1)), allowed)
    else:
        assert sorted(table.index) == ["(time)", "A", "B"]
        assert table["component_es"].sum() == pytest.approx(result.es)


def test_history_is_followed_on_its_own_closes():
    logs = np.append(0, np.random.default_rng(5).normal(0, 0.016, 400).cumsum())
    prices = pd.DataFrame({"A": 100 * np.exp(logs - logs[-1])}, pd.bdate_range("2020", periods=401))
    market = hv.Market.from_prices(prices, 0.03)
    book = hv.Book([(1, KNOCK_OUT), (1, hv.European("A", "put", 100, 2 * DAY))])
    closes = 100 * np.exp([logs[day : day + 391] - logs[:391] for day in range(11)])
    scenarios = hv.Scenarios({"A": closes[-1]}, elapsed_days=10)
    alive = (closes.min(axis=0) > 95) * hv.price(KNOCK_OUT, market, scenarios=scenarios).value
    loss = hv.BookLoss(book, market)
    expected = loss.value - alive - np.maximum(100 - closes[2], 0)
    np.testing.assert_allclose(hv.simulate(loss, method="historical"), expected, atol=1e-9)


def test_a_book_with_no_such_events_draws_nothing_more():
    book = hv.Book([(1, SHARE), *straddles(1, 10 * DAY), (1, hv.American("A", "put", 100, 1.0))])
    assert hv.BookLoss(book, MARKET)._prepare(1).dimension == 1


def test_thousands_of_expiries_take_a_bounded_number_of_steps():
    expiries = np.linspace(0, 10 * DAY, 2001)
    loss = hv.BookLoss(hv.Book([(1 / 2001, hv.Forward("A", 100, t)) for t in expiries]), MARKET)
    assert loss._prepare(1).dimension <= 70
    average = 100 * 0.25 * math.sqrt(10 * DAY / 3)
    assert hv.simulate(loss, 2**13).std() == pytest.approx(average, rel=0.01)


@st.composite
def positions(draw):
    asset, right = draw(st.sampled_from("AB")), draw(st.sampled_from(["call", "put"]))
    expiry = draw(st.sampled_from([DAY, 3 * DAY, 7 * DAY, 10 * DAY, 0.3]))
    strike, kind = (
        draw(st.integers(96, 104)),
        draw(st.sampled_from(["barrier", "european", "note"])),
    )
    if kind == "barrier":
        side, effect = draw(st.sampled_from([-1, 1])), draw(st.sampled_from(["in", "out"]))
        barrier, name = (
            100 + side * draw(st.integers(2, 8)),
            f"{'up' if side > 0 else 'down'}-{effect}",
        )
        option = hv.Barrier(asset, right, strike, expiry, barrier, name, draw(st.integers(0, 1)))
    elif kind == "european":
        option = hv.European(asset, right, strike, expiry)
    else:
        dates = [t for t in (2 * DAY, 5 * DAY) if t < expiry] + [expiry]
        levels = {"coupon_barrier": 0.98, "call_barrier": 1.02, "knock_in": 0.96}
        option = hv.Autocallable(
            asset, strike, expiry, dates, coupon=0.01, knock_in_dates=dates, **levels
        )
    quantity = draw(st.sampled_from([-3, -1, 1, 2]))
    return hedged(quantity, option, PAIR) if draw(st.booleans()) else [(quantity, option)]


def random_books_agree(groups):
    book = hv.Book([position for group in groups for position in group])
    loss = hv.BookLoss(book, PAIR)
    # Unlike a quantile, a mean excess has an error even where the losses have atoms.
    found = hv.simulate(loss, 2**14, method="random")
    expected = Paths(PAIR, 10, 2**14, seed=6, per_day=4).losses(book)
    for start in np.quantile(expected, [0.2, 0.6, 0.9, 0.99]):
        excesses = np.maximum([found - start, expected - start], 0)
        error = np.hypot(*excesses.std(axis=1)) / 2**7
        assert abs(np.diff(excesses.mean(axis=1))) < 4 * error + 0.01


@settings(max_examples=3, deadline=None)
@given(st.lists(positions(), min_size=2, max_size=3))
def test_random_books_agree_with_fine_steps(groups):
    random_books_agree(groups)


@pytest.mark.slow
@settings(max_examples=40, deadline=None)
@given(st.lists(positions(), min_size=1, max_size=5))
def test_many_random_books_agree_with_fine_steps(groups):
    random_books_agree(groups)
