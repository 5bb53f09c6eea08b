"""Whatever cannot follow a path that matters says so, and names the position."""

import numpy as np
import pytest
from scipy.stats import norm

import hpvar as hv

MARKET, DAY = hv.Market({"A": 100.0}, 0.25, 0.03), 1 / 252
NEAR, FAR = (hv.Barrier("A", "call", 100, 0.5, level, "down-out") for level in (95, 70))
EXPIRING = hv.American("A", "put", 100, 2 * DAY)
NOTE = hv.Autocallable("A", 100.0, 1.0, [3 * DAY, 0.5])


def loss(instrument, **settings):
    book = hv.Book([(1, hv.Spot("A")), (0.5, instrument)], ids=["shares", "deal"])
    return hv.BookLoss(book, MARKET, **settings)


def wrapped(instrument):
    return hv.Custom(["A"], lambda market: hv.price(instrument, market))


def own_formula(value):
    return hv.Custom(["A"], lambda market: value(market.spot["A"], market.elapsed), batched=True)


def call(spot, years):
    deviation = 0.25 * np.sqrt(max(years, 1e-12))
    d = np.log(spot / 100) / deviation
    return spot * norm.cdf(d + deviation / 2) - 100 * norm.cdf(d - deviation / 2)


def american(spot, elapsed):
    """Its gamma jumps where exercise begins, which is no kink."""
    put, scenarios = hv.American("A", "put", 125, 0.5 - elapsed), hv.Scenarios({"A": spot})
    return hv.price(put, MARKET, scenarios=scenarios).value


def knock_out(spot, elapsed):
    return (spot > 95) * (call(spot, 0.5 - elapsed) - spot / 95 * call(95**2 / spot, 0.5 - elapsed))


@pytest.mark.filterwarnings("ignore:The delta-gamma form is far")
@pytest.mark.parametrize(
    ("instrument", "valuation"),
    [
        (NEAR, "delta-gamma"),
        (EXPIRING, "delta-gamma"),
        (hv.European("A", "put", 100, 10 * DAY), "delta-gamma"),
        (hv.Forward("A", 100, DAY), "delta-gamma"),
        (EXPIRING, "smart"),
        (NOTE, "smart"),
        (wrapped(NEAR), "smart"),
        (wrapped(NEAR), "full"),
        (wrapped(hv.European("A", "put", 100, 2 * DAY)), "full"),
        (own_formula(knock_out), "full"),
        (own_formula(lambda spot, elapsed: call(spot, 2 * DAY - elapsed)), "full"),
    ],
)
def test_a_valuation_warns(instrument, valuation):
    with pytest.warns(hv.HpvarWarning, match=r"horizon( ends)? \('deal'\)"):
        hv.var(loss(instrument, valuation=valuation), 0.9, trials=2**10)


@pytest.mark.parametrize(
    ("instrument", "valuation"),
    [
        (FAR, "delta-gamma"),
        (wrapped(FAR), "full"),
        (own_formula(american), "full"),
        (own_formula(lambda spot, elapsed: call(spot, 10 * DAY - elapsed)), "full"),
        (own_formula(lambda spot, elapsed: np.maximum(spot, 95)), "full"),
    ],
)
def test_no_warning_where_the_path_is_followed_or_cannot_matter(instrument, valuation, recwarn):
    hv.var(loss(instrument, valuation=valuation), 0.9, trials=2**10)
    assert not recwarn.list


def test_exact_warns_of_a_barrier_within_reach(recwarn):
    far = loss(FAR)
    assert hv.var(far, method="exact").var == pytest.approx(hv.var(far, trials=2**16).var, 2e-3)
    assert not recwarn.list
    with pytest.warns(hv.HpvarWarning, match=r"\('deal'\)\. The method 'exact' sees only"):
        hv.var(loss(NEAR), method="exact")


def test_smart_follows_the_positions_that_it_does_not_interpolate():
    book = hv.Book([(1000, NEAR), (-1000, hv.Spot("A")), (1, hv.American("A", "put", 100, 1.0))])
    smart, full = (
        hv.var(hv.BookLoss(book, MARKET, valuation=v), trials=2**14) for v in ("smart", "full")
    )
    assert smart.var == pytest.approx(full.var, rel=1e-3)
