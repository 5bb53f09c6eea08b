"""Monte Carlo prices, against published values and limits that have a closed form."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from published import ANDERSEN_BROADIE, LONGSTAFF_SCHWARTZ, TWO_ASSETS
from scipy import stats

import hpvar as hv
from hpvar._compute.inputs.motion import Motion
from markers import slow

ONE = hv.Market({"A": 100.0}, 0.25, 0.04, 0.01)
PAIR = ["A", "B"]


def pair(correlation=0.5, vol=(0.25, 0.25), rate=0.04, dividend=0.01):
    return hv.Market(
        dict.fromkeys(PAIR, 100.0), dict(zip(PAIR, vol, strict=True)), rate, dividend, correlation
    )


def assert_near(result, expected, slack=1e-5):
    """`slack` is the precision of the expected value, or else float32's."""
    assert abs(result.value - expected) < 4 * result.error + slack
    assert result.error < 0.005 * abs(expected) + slack


def exact(instrument, market=ONE):
    return hv.price(instrument, market, "closed-form").value


@given(st.lists(st.floats(0.01, 5), min_size=1, max_size=40), st.integers(0, 3), st.booleans())
def test_every_order_of_drawing_gives_a_brownian_motion(gaps, zeros, bridged):
    times = np.concatenate([np.zeros(zeros), np.cumsum(gaps)])
    motion = Motion.bridged(times) if bridged else Motion.forward(times)
    points, normals, visited = np.zeros((motion.points, len(gaps))), iter(np.eye(len(gaps))), {}
    for step in motion.steps:
        if step.date >= 0:
            visited[step.date] = points[step.point].copy()
        else:
            between = step.left_weight * points[step.left] + step.right_weight * points[step.right]
            points[step.point] = between + step.noise * next(normals)
    assert list(visited) == list(range(len(times)))
    paths = np.array(list(visited.values()))
    np.testing.assert_allclose(paths @ paths.T, np.minimum.outer(times, times), atol=1e-10)
    assert motion.points <= math.log2(len(times)) + 3


@pytest.mark.parametrize("generator", ["sobol", "random"])
@pytest.mark.parametrize(
    "instrument",
    [hv.Spot("A"), hv.Forward("A", 150, 2), hv.European("A", "put", 110, 2, vol=0.4)],
    ids=str,
)
def test_simulation_matches_the_formulas(instrument, generator):
    assert_near(hv.price(instrument, ONE, hv.MonteCarlo(generator=generator)), exact(instrument))


@pytest.mark.slow
@pytest.mark.parametrize("generator", ["sobol", "random"])
def test_errors_are_honest(generator):
    option, market = hv.GeometricBasket(PAIR, "put", 100, 1), pair()
    results = [hv.price(option, market, hv.MonteCarlo(5000, s, generator)) for s in range(200)]
    scores = np.array([(r.value - exact(option, market)) / r.error for r in results])
    assert (np.abs(scores) < 2).mean() >= 0.9
    assert 0.8 < scores.std() < 1.2


@pytest.mark.parametrize(("basket", "right", "vol", "correlation", "expected"), TWO_ASSETS)
def test_the_two_asset_table(basket, right, vol, correlation, expected):
    option = {"best": hv.BestOf, "worst": hv.WorstOf}[basket](PAIR, right, 100, 1)
    assert_near(hv.price(option, pair(correlation, vol, 0.05, 0.0)), expected, slack=1.1e-3)


@pytest.mark.parametrize("kind", [hv.ArithmeticBasket, hv.GeometricBasket, hv.BestOf, hv.WorstOf])
def test_under_perfect_correlation_a_basket_is_one_asset(kind):
    found = hv.price(kind(PAIR, "call", 95, 1), pair(correlation=1.0), "monte-carlo")
    assert_near(found, exact(hv.European("A", "call", 95, 1)))


def test_a_spread_struck_at_zero_is_margrabes_exchange_option():
    vol = math.sqrt(0.2**2 + 0.4**2 + 2 * 0.3 * 0.2 * 0.4)
    expected = 100 * math.exp(-0.01) * (2 * stats.norm.cdf(vol / 2) - 1)
    assert_near(hv.price(hv.Spread(PAIR, "call", 0, 1), pair(-0.3, (0.2, 0.4))), expected)


@pytest.mark.parametrize("strike", [-10.0, 0.0, 70.0])
def test_arithmetic_baskets_keep_put_call_parity(strike):
    market = hv.Market({"A": 100.0, "B": 5.0}, {"A": 0.2, "B": 0.5}, 0.04, {"A": 0.02}, 0.3)
    call, put = (
        hv.price(hv.ArithmeticBasket(PAIR, right, strike, 2, weights=[0.5, 4]), market)
        for right in ("call", "put")
    )
    forward = 50 * math.exp(-0.04) + 20 - strike * math.exp(-0.08)
    assert abs(call.value - put.value - forward) < 4 * (call.error + put.error) + 1e-5


def test_the_control_variate_and_the_bridge_cut_the_error_and_keep_the_price():
    for option, off in [
        (hv.ArithmeticBasket(PAIR, "call", 100, 1), {"control": False}),
        (hv.Lookback("A", "put", 1, dates=64), {"bridge": False}),
    ]:
        best, plain = (hv.price(option, pair(), hv.MonteCarlo(**s)) for s in ({}, off))
        assert best.error < plain.error / 1.5
        assert abs(best.value - plain.value) < 4 * math.hypot(best.error, plain.error)


def test_a_lookback_matches_spitzers_identity():
    # E[max of the prices] follows from E[max(S_k / S_0, 1)] by a recursion.
    dates, step = 12, 1 / 12
    calls = [exact(hv.European("A", "call", 100, k * step)) for k in range(1, dates + 1)]
    terms = [1 + call / 100 * math.exp(0.04 * k * step) for k, call in enumerate(calls, start=1)]
    means = [1.0]
    for n in range(1, dates + 1):
        means.append(sum(terms[k - 1] * means[n - k] for k in range(1, n + 1)) / n)
    expected = 100 * (math.exp(-0.04) * means[-1] - math.exp(-0.01))
    assert_near(hv.price(hv.Lookback("A", "put", 1, dates=dates), ONE), expected)


def test_a_lookback_whose_maximum_cannot_move_is_a_european():
    market = hv.Market({"A": 100.0, "B": 80.0}, {"A": 0.25, "B": 0.0}, 0.04, 0.01)
    option = hv.Lookback(PAIR, "call", 1, dates=5, maximum=105)
    assert_near(hv.price(option, market), exact(hv.European("A", "call", 105, 1)))


def above(level, years):
    """The present value of 1 paid if A is then at or above a level."""
    d = (math.log(100 / level) + (0.03 - 0.25**2 / 2) * years) / (0.25 * years**0.5)
    return math.exp(-0.04 * years) * stats.norm.cdf(d)


def test_a_note_that_is_never_called_is_a_bond_and_digital_coupons():
    note = hv.Autocallable(
        "A", 100, 2, dates=4, coupon=0.03, low_coupon=0.005, coupon_barrier=0.9, call_barrier=None
    )
    coupons = [0.5 * math.exp(-0.04 * t) + 2.5 * above(90, t) for t in (0.5, 1, 1.5, 2)]
    assert_near(hv.price(note, ONE), 100 * math.exp(-0.08) + sum(coupons))


def test_a_note_that_is_always_called_ends_on_its_first_date():
    note = hv.Autocallable("A", 100, 2, dates=4, coupon=0.03, call_barrier=0, knock_in=0.9)
    assert_near(hv.price(note, ONE), 103 * math.exp(-0.02))


def test_a_note_with_one_chance_of_a_call():
    note = hv.Autocallable("A", 100, 2, dates=[1.0], call_barrier=1.1, notional=1000)
    called = above(110, 1)
    assert_near(
        hv.price(note, ONE), 1000 * (called + math.exp(-0.08) - math.exp(-0.04) * called), 1e-4
    )


@pytest.mark.parametrize("names", ["A", PAIR])
def test_a_knock_in_at_expiry_is_a_short_put_and_a_short_digital(names):
    note = hv.Autocallable(names, [100] * len(names), 1, dates=3, call_barrier=None, knock_in=0.8)
    lost = exact(hv.European("A", "put", 80, 1)) + 20 * (math.exp(-0.04) - above(80, 1))
    assert_near(hv.price(note, pair(correlation=1.0)), 100 * math.exp(-0.04) - lost)


def test_a_note_that_has_knocked_in_is_short_a_put_on_the_worst():
    note = hv.Autocallable(PAIR, [100, 100], 1, dates=1, call_barrier=None, knocked_in=True)
    expected = 100 * math.exp(-0.05) - 13.890  # from the two-asset table
    assert_near(hv.price(note, pair(0.5, (0.3, 0.3), 0.05, 0.0)), expected, slack=1e-3)


def test_a_knock_in_watched_on_many_dates_lies_between_the_two_barrier_limits():
    def lost(barrier):
        return exact(hv.Barrier("A", "put", 100, 1, barrier, "down-in"))

    note = hv.Autocallable(
        "A", 100, 1, dates=1, call_barrier=None, knock_in=0.8, knock_in_dates=252
    )
    found = hv.price(note, ONE)
    shift = math.exp(-0.5826 * 0.25 / 252**0.5)  # Broadie, Glasserman and Kou's correction
    assert_near(
        found, 100 * math.exp(-0.04) - lost(80 * shift), slack=(lost(80) - lost(80 * shift)) / 20
    )


@pytest.mark.parametrize(
    ("instrument", "expected"),
    [
        (hv.BestOf(PAIR, "call", 90, 0), 10),
        (hv.ArithmeticBasket(PAIR, "put", 120, 0), 20),
        (hv.Lookback("A", "put", 0, dates=3, maximum=130), 30),
        (hv.Autocallable("A", 100, 0, dates=1, coupon=0.1, coupon_barrier=1), 110),
        (hv.BermudanBasket(PAIR, "put", 120, 0, dates=4), 20),
    ],
    ids=lambda case: type(case).__name__,
)
def test_no_time_left_gives_the_payoff(instrument, expected):
    result = hv.price(instrument, pair())
    assert (result.value, result.error) == pytest.approx((expected, 0), abs=1e-5)


def test_without_volatility_the_path_is_the_forward():
    still = pair(vol=(0, 0), rate=0.1, dividend=0.0)
    for instrument, expected in [
        (hv.ArithmeticBasket(PAIR, "call", 100, 1), 100 - 100 * math.exp(-0.1)),
        (hv.Autocallable("A", 100, 3, dates=3, call_barrier=1.2), 100 * math.exp(-0.2)),
        (hv.BermudanBasket(PAIR, "put", 150, 1, dates=4), 150 * math.exp(-0.025) - 100),
        (hv.BermudanBasket(PAIR, "call", 50, 1, dates=4, basket="best"), 100 - 50 * math.exp(-0.1)),
        (hv.BermudanBasket(PAIR, "put", 50, 1, dates=4), 0),
    ]:
        assert hv.price(instrument, still).value == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("spot", "vol", "years", "expected"), LONGSTAFF_SCHWARTZ[::3])
def test_the_longstaff_schwartz_table(spot, vol, years, expected):
    put = hv.Bermudan("A", "put", 40, years, dates=50 * years)
    pricer = hv.LongstaffSchwartz(100_000, fit_paths=100_000)
    assert_near(hv.price(put, hv.Market({"A": spot}, vol, 0.06), pricer), expected, slack=5e-4)


@pytest.mark.parametrize(
    ("count", "spot", "low", "high"), [*ANDERSEN_BROADIE[:3], *slow(*ANDERSEN_BROADIE[3:])]
)
def test_andersen_and_broadies_intervals(count, spot, low, high):
    names = list("ABCDE"[:count])
    option = hv.BermudanBasket(names, "call", 100, 3, dates=9, basket="best")
    market = hv.Market(dict.fromkeys(names, spot), 0.2, 0.05, 0.1)
    result = hv.price(option, market, hv.LongstaffSchwartz(2**20))
    assert low - 3 * result.error < result.value < high + 3 * result.error
    assert result.error < 0.01


def test_a_bermudan_on_a_geometric_mean_is_one_on_a_single_asset():
    # Two independent assets whose mean has a volatility of 0.2 and no dividend.
    market = hv.Market(dict.fromkeys(PAIR, 36.0), 0.2 * 2**0.5, 0.06, dividend=-0.02)
    option = hv.BermudanBasket(PAIR, "put", 40, 1, dates=50, basket="geometric")
    assert_near(hv.price(option, market), 4.478, slack=5e-4)


def test_one_rule_serves_a_batch_of_scenarios():
    rows = [row for row in LONGSTAFF_SCHWARTZ if row[1:3] == (0.2, 1)]
    put, market = hv.Bermudan("A", "put", 40, 1, dates=50), hv.Market({"A": 60.0}, 0.2, 0.06)
    scenarios = hv.Scenarios({"A": [row[0] for row in rows]})
    result = hv.price(put, market, "longstaff-schwartz", scenarios=scenarios)
    assert (np.abs(result.value - [row[3] for row in rows]) < 4 * result.error + 5e-4).all()


def test_a_date_that_has_come_can_be_exercised_on():
    option = hv.BermudanBasket(PAIR, "put", 100, 1, dates=12)
    scenarios = hv.Scenarios({"A": [10, 100], "B": [10, 100]}, elapsed_days=22)
    result = hv.price(option, pair(), scenarios=scenarios)
    assert (result.value[0], result.error[0]) == (90, 0)
    assert result.value[1] > 100 * result.error[1] > 0


def test_a_batch_without_volatility_takes_each_scenarios_best_date():
    market, spots = hv.Market({"A": 100.0}, 0.0, 0.1, 0.3), np.array([5.0, 50.0, 200.0])
    times = np.arange(1, 11)[:, np.newaxis]
    expected = np.max(100 * np.exp(-0.1 * times) - spots * np.exp(-0.3 * times), axis=0)
    option = hv.BermudanBasket("A", "put", 100, 10, dates=10)
    found = hv.price(option, market, scenarios=hv.Scenarios({"A": spots}))
    np.testing.assert_allclose(found.value, expected, rtol=1e-14)


def test_a_widely_spread_batch_keeps_to_the_deterministic_pricer():
    put, market = hv.Bermudan("A", "put", 100, 1, dates=12), hv.Market({"A": 100.0}, 0.25, 0.04)
    scenarios = hv.Scenarios(
        {"A": [5, 100, 100, 100, 100, 60, 1000]},
        {"A": [0.25, 0.05, 0.8, 0.25, 0.25, 0.25, 0.25]},
        rate=[0.04, 0.04, 0.04, 0.0, 0.08, 0.04, 0.04],
    )
    found = hv.price(put, market, "longstaff-schwartz", scenarios=scenarios)
    expected = hv.price(put, market, scenarios=scenarios).value
    assert (np.abs(found.value - expected) < 4 * found.error + 1e-4).all()


def test_a_poor_rule_is_never_worse_than_holding_to_expiry():
    market = hv.Market({"A": 100.0}, 0.6, 0.04)
    found = hv.price(hv.BermudanBasket("A", "call", 100, 5, 20), market)
    assert abs(found.value - exact(hv.European("A", "call", 100, 5), market)) < 4 * found.error


def test_a_mean_that_lies_on_rare_paths_warns():
    with pytest.warns(hv.HpvarWarning, match="too rare to draw"):
        hv.price(hv.BestOf("A", "call", 100, 5), hv.Market({"A": 100.0}, 2.0))


def test_prices_do_not_depend_on_the_threads():
    option = hv.BermudanBasket(PAIR, "put", 100, 1, dates=5)
    pricer = hv.LongstaffSchwartz(70_001, fit_paths=50_001)
    results = [hv.price(option, pair(), pricer, backend=hv.CPU(threads=n)) for n in (1, 2, 3)]
    assert len({(result.value, result.error) for result in results}) == 1


def test_memory_does_not_grow_with_paths_times_dates():
    import tracemalloc

    tracemalloc.start()
    hv.price(hv.Lookback("A", "put", 1, dates=500), ONE, hv.MonteCarlo(2**17))
    hv.price(
        hv.Bermudan("A", "put", 100, 1, 100), ONE, hv.LongstaffSchwartz(2**17, fit_paths=2**17)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6  # the paths would take 260 MB, and 50 MB
