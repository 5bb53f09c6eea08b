"""Smart Monte Carlo on jumps, ranges and kinks: it is right within its errors, or it warns."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

import hpvar as hv
from hpvar._finance.moves import Moves
from hpvar._risk.valuations.base import PilotScenarios
from hpvar._risk.valuations.smart.pilot import Pilot
from markers import slow

VOL, RATE, HORIZON = 0.25, 0.03, 10 / 252
DEVIATION = VOL * math.sqrt(HORIZON)
MARKET = hv.Market({"A": 100.0}, VOL, RATE)
PAIR = hv.Market({"A": 100.0, "B": 100.0}, VOL, RATE, correlation=0.0)


def below(strike, drift=0.0):
    """Return the probability that the price ends below a strike."""
    return stats.norm.cdf(math.log(strike / 100), drift * HORIZON, DEVIATION)


def range_digital(low, high):
    """Return a deal that pays 1 between two prices at the horizon, and its value today."""
    drift = RATE - VOL**2 / 2
    today = math.exp(-RATE * HORIZON) * (below(high, drift) - below(low, drift))

    def pricer(market):
        return float(low < market.spot["A"] < high) if market.elapsed else today

    return hv.Custom("A", pricer), today


def loss(function, valuation="smart", quantity=1, market=MARKET, **settings):
    deal = hv.Custom(list(market.spot), lambda m: 1.0 * function(*m.spot.values()), batched=True)
    return hv.BookLoss(hv.Book([(quantity, deal)]), market, valuation=valuation, **settings)


def covers(found, full):
    """Tell whether two errors of interpolation reach the figures of the same scenarios in full."""
    misses = np.abs([found.var - full.var, found.es - full.es])
    errors = np.array([found.var_interpolation_error, found.es_interpolation_error])
    return bool((misses <= 2 * errors + 1e-9 * abs(full.es)).all())


def test_a_range_between_the_first_scouts_is_found():
    deal, today = range_digital(100, 103)
    found = hv.var(hv.BookLoss(hv.Book([(-1000, deal)]), MARKET, valuation="smart"), trials=2**14)
    assert 1000 * (1 - today) == pytest.approx(777, abs=0.5)
    assert (found.var, found.es) == pytest.approx([1000 * (1 - today)] * 2)
    assert 0 < found.var_interpolation_error <= found.var_error < 1
    assert found.pricer_calls == {"1": 24}


def test_es_beside_a_jump():
    deal, today = range_digital(86, math.inf)
    found = hv.var(hv.BookLoss(hv.Book([(1000, deal)]), MARKET, valuation="smart"))
    right = 1000 * (today - 1 + below(86) / 0.01)
    assert abs(found.es - right) < 2 * found.es_error < 0.01 * right


def test_the_errors_include_the_interpolation():
    smart = loss(lambda s: s + np.sin(s), hv.Smart(12, 0.5))
    found = hv.var(smart, [0.9, 0.95], trials=2**13)
    assert (found.var_error > found.var_interpolation_error).all()
    assert (found.es_error > found.es_interpolation_error).all()
    assert (found.var_interpolation_error > 0.9 * found.var_error).all()


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_flat_deal_spends_its_budget_by_probability_and_warns(value):
    calls = []
    deal = hv.Custom("A", lambda market: calls.append(market.spot["A"]) or value)
    with pytest.warns(hv.HpvarWarning, match="Every scout found the same value for '1'"):
        found = hv.var(hv.BookLoss(hv.Book([(1, deal)]), MARKET, 10, hv.Smart(40)), trials=2**13)
    assert len(calls) == 40
    assert np.diff(sorted(map(below, calls))).max() < 0.07
    assert min(found.var_error, found.es_error) > 0


def test_a_range_is_found_in_history(prices):
    market, spot = hv.Market.from_prices(prices[["A"]]), prices["A"].iloc[-1]
    found, full = (
        hv.var(
            loss(lambda s: abs(s / spot - 1.006) < 0.003, way, -1, market, horizon_days=1),
            0.95,
            "historical",
        )
        for way in ("smart", "full")
    )
    assert found.var == full.var == 1


@pytest.mark.parametrize("dof", [None, 5])
def test_the_weighted_scenarios_reach_far_with_the_right_probability(dof):
    law = stats.t(dof) if dof else stats.norm()
    sample = law.ppf((np.random.default_rng(0).permutation(4096) + 0.5) / 4096)
    moves = Moves.of(loss(np.log)._valuation.factors, sample[np.newaxis])
    pilot = Pilot.of(PilotScenarios(moves, [0.99], [], final=False), [[0]])
    assert pilot.moves.matrix.min() < law.ppf(1e-5)
    # Student's tail is extrapolated from the sample, and is too thin by half at 1e-5.
    for probability in (1e-2, 1e-3, 1e-4, *(() if dof else (1e-5,))):
        beyond = np.mean(pilot.weights * (pilot.moves.matrix[0] < law.ppf(probability)))
        assert beyond == pytest.approx(probability, rel=0.4 if dof else 0.2)


@pytest.mark.parametrize(
    ("strike", "sign"), [(82.0, -1), *slow((80.0, -1), (83.5, -1), (120.0, 1), (124.0, 1))]
)
def test_a_kink_far_out_reaches_es(strike, sign):
    def deal(a, b):
        return a - 1000 * np.maximum(sign * (a - strike), 0)

    found, full = (hv.var(loss(deal, way, market=PAIR)) for way in ("smart", "full"))
    assert found.es == pytest.approx(full.es, rel=2 * hv.Smart.tolerance)


@pytest.mark.parametrize(
    "deal",
    [
        lambda a, b: -1.0 * (np.minimum(a, b) < 88),
        *slow(
            lambda a, b: a + b - 30 * (np.maximum(a, b) < 92),
            lambda a, b: a - 1000 * np.maximum(b - a - 26, 0),
            lambda a, b: a - 1000 * np.maximum(174 - a - b, 0),
        ),
    ],
    ids=["worst-of", "best-of", "a spread far out", "a basket far out"],
)
def test_a_break_across_the_coordinates_is_warned_of(deal):
    with pytest.warns(hv.HpvarWarning, match="use the valuation 'full'"):
        hv.var(loss(deal, market=PAIR), trials=2**13)


def test_a_threshold_beyond_the_fit_is_warned_of():
    with pytest.warns(hv.HpvarWarning, match="beyond every loss"):
        hv.tail_probability(loss(np.log), 8 * DEVIATION, trials=2**13)


def test_a_marginal_var_on_a_rough_fit_is_warned_of():
    deal = hv.Custom("A", lambda m: (s := m.spot["A"]) + max(s - 100, 0) ** 2 * math.sin(s) / 4)
    book = hv.Book([(1, deal), (20, hv.Spot("A"))])
    smart = hv.BookLoss(book, MARKET, valuation=hv.Smart(12, 0.05))
    hv.var(smart, trials=2**13)
    with pytest.warns(hv.HpvarWarning, match="marginal VaR") as caught:
        hv.var(smart, trials=2**13, attribution="position")
    assert len(caught) == 1


PAYOFFS = [
    lambda s, strike, width: s > strike,
    lambda s, strike, width: abs(s - strike) < width / 2,
    lambda s, strike, width: np.maximum(s - strike, 0),
    lambda s, strike, width: np.maximum(strike - s, 0),
    lambda s, strike, width: np.clip(s - strike, 0, width),
    lambda s, strike, width: np.maximum(width - abs(s - strike), 0),
    lambda s, strike, width: s + 5 * (s > strike),
    lambda s, strike, width: s + 5 * (abs(s - strike) < width / 2),
]


@pytest.mark.slow
def test_two_errors_cover_a_family_of_digitals_ranges_and_kinks():
    rng, outcomes = np.random.default_rng(17), []
    for payoff in 10 * PAYOFFS:
        terms = rng.uniform(82, 118), rng.choice([1, 2, 3, 6, 10])
        quantity, level = rng.choice([-1000, 1000]), rng.choice([0.95, 0.99, 0.999])
        with warnings.catch_warnings(record=True, action="always") as caught:
            found, full = (
                hv.var(
                    loss(lambda s, f=payoff, t=terms: f(s, *t), way, quantity), level, trials=2**16
                )
                for way in ("smart", "full")
            )
        outcomes.append((covers(found, full), bool(caught)))
    covered, warned = np.transpose(outcomes)
    assert covered.mean() >= 0.9
    assert (covered | warned).mean() >= 0.95
    assert warned.mean() < 0.25  # a warning on every case would say nothing
