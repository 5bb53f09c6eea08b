"""Shocks, replays, stressed VaR and other people's quantiles."""

import factor_markets as made_up
import numpy as np
import pytest
from factor_markets import BOOK, TODAY

import hpvar as hv
from hpvar._risk.methods.historical import QUANTILES

TABLE = made_up.histories()
MARKET = hv.Market.from_prices(**made_up.arguments(TABLE))
MOVES, DATES = made_up.daily_moves(TABLE), TABLE.index[1:]
LOSSES = made_up.losses(MOVES, 1).sum(axis=0)


@pytest.mark.parametrize("book", [BOOK, made_up.wrapped(BOOK)], ids=["formulas", "custom"])
def test_shocks_and_replays_by_position(book):
    scenarios = {
        "crash": hv.Shock(spot=-0.2, vol=0.15, fx=-0.1, rate=-0.01),
        "that day": DATES[100],
        "named": hv.Shock(spot={"A": 0.1, "*": -0.3}, fx={"USDEUR": 0.25}, rate={"EUR": 0.02}),
        "nothing": hv.Shock(),
        "that month": (str(DATES[100].date()), DATES[120].date()),
    }
    table = hv.stress(book, MARKET, scenarios)
    crash = TODAY * [0.8, 0.8, 1, 1, 1, 0.9, *[1] * 6] - 0.01 * ~made_up.IN_LOGS
    named = TODAY * [1.1, 0.7, 1, 1, 1, 0.8, *[1] * 6] + 0.02 * (np.arange(12) > 8)
    after = [made_up.values(crash, added_vol=0.15)]
    after += map(
        made_up.values,
        (made_up.moved(MOVES[100]), named, TODAY, made_up.moved(MOVES[101:121].sum(0))),
    )
    expected = (made_up.values(TODAY) - np.hstack(after)).T
    assert (list(table.index), list(table.columns)) == (list(scenarios), ["loss", *book.ids])
    np.testing.assert_allclose(table.iloc[:, 1:], expected, atol=1e-8)
    np.testing.assert_allclose(table["loss"], expected.sum(axis=1), atol=1e-8)
    assert (table.attrs["currency"], table.attrs["held_still"]) == ("USD", [])


def test_other_groupings_add_up():
    shock = {"x": hv.Shock(spot=-0.1, rate=0.01)}
    assert list(hv.stress(BOOK, MARKET, shock, by=None)) == ["loss"]
    by_kind = hv.stress(BOOK, MARKET, shock, by="kind")
    assert list(by_kind) == ["loss", "prices", "interest rates", "(joint)"]
    assert by_kind.loc["x", "prices"] == pytest.approx(
        hv.stress(BOOK, MARKET, {"x": hv.Shock(-0.1)})["loss"].item()
    )
    assert by_kind.attrs["held_still"] == ["volatilities", "exchange rates"]
    clash = hv.Book([(1, hv.Spot("A"))] * 2, ids=["loss", "loss"])
    assert hv.stress(clash, MARKET, shock).loc["x"].tolist() == pytest.approx([20, 10, 10])


def test_a_simulated_position_has_no_noise_of_its_own():
    market, note = (
        hv.Market({"A": 100.0}, 0.2),
        hv.Autocallable("A", 100.0, 2.0, 4, coupon=0.03, knock_in=0.7),
    )
    table = hv.stress(
        hv.Book([(1, note)]), market, {"none": hv.Shock(), "fall": hv.Shock(-0.25, 0.1)}
    )
    before, after = hv.price(note, market), hv.price(note, hv.Market({"A": 75.0}, 0.3))
    assert table["loss"].tolist() == pytest.approx([0, before.value - after.value], abs=0.1)


def test_a_replay_touches_the_barriers_that_its_closes_did(prices):
    prices.iloc[-30:-27, 0] = prices.iloc[-30, 0] * np.array([1, 0.8, 1])
    market = hv.Market.from_prices(prices)
    option = hv.Barrier("A", "call", market.spot["A"], 1.0, 0.85 * market.spot["A"], "down-out")
    with pytest.warns(hv.HpvarWarning, match="held still in the replay"):
        table = hv.stress(hv.Book([(1, option)]), market, {"dip": tuple(prices.index[[-30, -28]])})
    assert table["loss"].item() == pytest.approx(hv.price(option, market).value)


def test_a_grid_and_its_heat_map():
    table = hv.stress(BOOK, MARKET, hv.Shock.grid([-0.1, 0.0, 0.1], [0.0, 0.05]))
    grid = table["loss"].unstack("vol")
    expected = made_up.values(TODAY) - made_up.values(TODAY * [0.9, 0.9, *[1] * 10], added_vol=0.05)
    assert (grid.loc[-0.1, 0.05], grid.loc[0, 0]) == pytest.approx((expected.sum(), 0))
    axes = hv.heat_map(table).axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["-10%", "+0%", "+10%"]
    np.testing.assert_allclose(axes.collections[0].get_array(), grid.T)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (lambda: hv.Shock(spot=-20), "such as -0.2 for -20%"),
        (lambda: hv.Shock(vol=15), "such as 0.15"),
        (lambda: hv.Shock(rate=1), "such as 0.01"),
        (lambda: hv.Shock(spot={"a": -0.1}), "Did you mean 'A'"),
        (lambda: hv.Shock(fx={"GBP": -0.1}), "names 'GBP', but the market has 'EUR'"),
        (lambda: -0.2, "give an hv.Shock"),
        (lambda: "2030-01-05", "no move on 2030-01-05.*nearest is 2030-01-04"),
        (lambda: ("2020-01-01", "2030-02-01"), "no move from 2020"),
        (lambda: ("2030-02-01", "2040-02-01"), "no move from 2030"),
        (lambda: ("2030-03-01", "2030-02-01"), "swap them"),
    ],
)
def test_refusals(scenario, message):
    with pytest.raises(hv.InputError, match=message):
        hv.stress(BOOK, MARKET, {"x": scenario()})


def test_stressed_var_applies_past_moves_to_todays_market():
    market = hv.Market.from_prices(**made_up.arguments(TABLE), window=60)
    method = hv.Historical(start=DATES[20], end=DATES[139])
    np.testing.assert_allclose(
        hv.simulate(hv.BookLoss(BOOK, market, 1), method=method), LOSSES[20:140], atol=1e-8
    )
    with pytest.warns(hv.HpvarWarning, match="only part of the time"):
        hv.simulate(hv.BookLoss(BOOK, market, 1), method=hv.Historical(start="2020-01-01"))
    with pytest.raises(hv.InputError, match="runs from 2030-01-01"):
        hv.simulate(hv.BookLoss(BOOK, market, 1), method=hv.Historical(end="2020-01-01"))


@pytest.mark.filterwarnings("ignore:Only")
@pytest.mark.parametrize(("days", "overlapping"), [(1, True), (3, True), (3, False)])
def test_the_worst_window_is_the_worst_of_all(days, overlapping):
    loss = hv.BookLoss(BOOK, MARKET, days)
    found = hv.var(loss, 0.9, hv.Historical(61, overlapping, worst=True), attribution="kind")
    losses = hv.simulate(loss, method="historical")
    windows = (
        losses[i : i + 62 - days][:: -1 if overlapping else -days] for i in range(len(MOVES) - 60)
    )
    assert found.var == pytest.approx(
        max(np.quantile(w, 0.9, method="inverted_cdf") for w in windows)
    )
    assert found.details["returns"] == 61
    assert found.attribution["component_var"].sum() == pytest.approx(found.var)


@pytest.mark.parametrize("rule", QUANTILES)
def test_quantiles_are_numpys(rule):
    loss = hv.BookLoss(BOOK, MARKET, 1)
    found, usual = (
        hv.var(loss, 0.95, method) for method in (hv.Historical(quantile=rule), "historical")
    )
    assert (found.var, found.es) == pytest.approx(
        (np.quantile(LOSSES, 0.95, method=rule), usual.es)
    )


def test_a_books_greeks_are_the_slopes_of_its_value():
    table, h = hv.greeks(BOOK, MARKET), 1e-5
    np.testing.assert_allclose(table["value"], made_up.values(TODAY)[:, 0])
    bumps = {"delta": np.arange(12) < 2, "rho": ~made_up.IN_LOGS}
    for name, bump in bumps.items():
        slope = (made_up.values(TODAY + h * bump) - made_up.values(TODAY - h * bump)) / (2 * h)
        np.testing.assert_allclose(table[name], slope[:, 0], rtol=1e-6, atol=1e-6)
    for name, change in {"vega": {"added_vol": 1e-7}, "theta": {"elapsed": 1e-7}}.items():
        slope = (made_up.values(TODAY, **change) - made_up.values(TODAY)) / 1e-7
        np.testing.assert_allclose(table[name], slope[:, 0], rtol=1e-4, atol=1e-4)
    pair = hv.Market({"A": 100.0, "B": 90.0}, 0.2)
    basket = hv.GeometricBasket(["A", "B"], "call", 95, 1.0)
    rows, unit = hv.greeks(hv.Book([(2, basket)]), pair), hv.greeks(basket, pair)
    assert rows["value"].sum() == pytest.approx(2 * unit.value)
    np.testing.assert_allclose(rows["gamma"], 2 * np.diag(unit.gamma))
