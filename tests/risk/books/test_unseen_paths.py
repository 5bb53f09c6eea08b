"""Whatever cannot follow a path that matters says so, and names the position."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import hpvar as hv

MARKET, DAY = hv.Market({"A": 100.0}, 0.25, 0.03), 1 / 252
NEAR, FAR = (hv.Barrier("A", "call", 100, 0.5, level, "down-out") for level in (95, 70))
EXPIRING = hv.American("A", "put", 100, 2 * DAY)
VALUATIONS = "full", "delta-gamma", "smart"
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


def expiring(spot, elapsed):
    return call(spot, 2 * DAY - elapsed)


def knock_in(spot, elapsed):
    return call(spot, 0.5 - elapsed) - knock_out(spot, elapsed)


def digital(low, high):
    def value(spot, elapsed):
        deviation = 0.25 * np.sqrt(max(10 * DAY - elapsed, 1e-24))
        return norm.cdf(np.log(spot / low) / deviation) - norm.cdf(np.log(spot / high) / deviation)

    return own_formula(value)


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
        *product(map(own_formula, [knock_out, knock_in, expiring]), VALUATIONS),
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


def early(recwarn):
    return [each for each in recwarn if "before the horizon ends ('deal')" in str(each.message)]


@pytest.mark.parametrize("valuation", VALUATIONS)
@pytest.mark.parametrize(("formula", "warnings"), [(knock_out, 1), (expiring, 0)])
def test_without_ageing_a_barrier_is_touched_but_no_expiry_comes(
    formula, warnings, valuation, recwarn
):
    hv.var(loss(own_formula(formula), valuation=valuation, age=False), 0.9, trials=2**10)
    assert len(early(recwarn)) == warnings


@pytest.mark.parametrize(
    "deal",
    [
        digital(100, 103),
        digital(86, 1e9),
        own_formula(american),
        *(own_formula(lambda s, t, end=end: call(s, end * DAY - t)) for end in (10, 10.2, 11)),
        own_formula(lambda spot, elapsed: np.maximum(spot, 95)),
    ],
)
@pytest.mark.parametrize("confidence", [0.99, 0.999])
def test_smart_tells_a_payoff_at_the_horizon_from_an_earlier_one(deal, confidence, recwarn):
    found = hv.var(loss(deal, valuation="smart"), confidence, trials=2**16)
    assert found.pricer_calls["deal"] <= 24
    assert not early(recwarn)


def test_smart_counts_its_calls_at_earlier_times(recwarn):
    times = []
    deal = own_formula(lambda spot, elapsed: times.append(elapsed) or knock_out(spot, elapsed))
    found = hv.var(loss(deal, valuation=hv.Smart(budget=20)), 0.9, trials=2**10)
    assert early(recwarn)
    assert len(times) == found.pricer_calls["deal"] <= 20


@pytest.mark.parametrize("instrument", [NEAR, EXPIRING, own_formula(knock_out)])
def test_the_delta_gamma_form_takes_its_warnings_with_it(instrument):
    form = loss(instrument).delta_gamma
    with pytest.warns(hv.HpvarWarning, match=r"horizon( ends)? \('deal'\)"):
        hv.var(form, method="exact")


def test_importance_sampling_uses_that_form_quietly():
    hv.var(loss(NEAR), 0.99, "importance", 2**12)


def test_exact_warns_of_a_barrier_that_only_the_deep_tail_reaches():
    put = hv.Barrier("A", "put", 100, 10 * DAY, 81.5, "down-in")
    book = hv.Book([(-1000, put), (1, hv.Spot("A"))])
    with pytest.warns(hv.HpvarWarning, match="The method 'exact' sees only"):
        hv.var(hv.BookLoss(book, MARKET), 0.99997, "exact")
