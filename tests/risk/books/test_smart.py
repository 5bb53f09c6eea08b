"""Smart Monte Carlo, against full revaluation."""

import math

import numpy as np
import pandas as pd
import pytest
from book_inputs import TABLE_ERROR
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import hpvar as hv
from hpvar._risk.valuations.smart import interpolators, phases
from hpvar._risk.valuations.smart.cauchy import Cauchy
from hpvar.perf.workloads import smart_errors as study
from markers import slow

MARKET = hv.Market({"A": 100.0}, 0.3, 0.02)
LEVELS = [0.95, 0.99]


def scouts(x, f):
    points = np.reshape(x, (len(x), -1))
    return interpolators.Scouts(points, f(*points.T), np.ones(len(x)))


def counted(names, function, **settings):
    """Return a one-position book on a function of the prices, and the list of its calls."""
    calls = []

    def pricer(market):
        calls.append(tuple(market.spot.values()))
        return function(*calls[-1])

    return hv.Book([(1, hv.Custom(names, pricer, **settings))], ids=["deal"]), calls


def reference(names, function, market, **settings):
    """The same position in full, on the same scenarios."""
    deal = hv.Custom(names, lambda moved: function(*moved.spot.values()), batched=True)
    return hv.var(hv.BookLoss(hv.Book([(1, deal)]), market), LEVELS, **settings)


@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([1e-6, 1.0, 1e6]))
def test_cauchy_reproduces_a_parabola_in_any_unit(seed, axes, unit):
    rng = np.random.default_rng(seed)
    b, q = rng.standard_normal(axes), rng.standard_normal((axes, axes))
    points, others = rng.standard_normal((2, 8 * axes, axes))
    found = Cauchy(unit * points, points @ b + (points @ q * points).sum(axis=1))(unit * others)
    np.testing.assert_allclose(found, others @ b + (others @ q * others).sum(axis=1), atol=1e-6)


def test_cauchy_passes_through_its_scouts_and_hands_over_without_a_jump():
    x = np.sort(np.random.default_rng(0).uniform(0, 10, 14))[:, None]
    fit, fine = Cauchy(x, np.sin(x[:, 0])), np.linspace(x[0], x[-1], 100_001)
    np.testing.assert_allclose(fit(x), np.sin(x[:, 0]), atol=1e-12)
    assert np.abs(np.diff(fit(fine))).max() < 3e-4


@pytest.mark.parametrize("count", [2, 3, 4, 12])
def test_the_monotone_cubic_is_scipys_and_goes_on_in_straight_lines(count):
    rng, fine = np.random.default_rng(count), np.linspace(-4, 4, 99)
    for _ in range(20):
        x, values = np.sort(rng.standard_normal(count)), rng.standard_normal(count).round(1)
        curve, inside = PchipInterpolator(x, values), fine.clip(x[0], x[-1])
        found = interpolators.Monotone(x[:, None], values)(fine[:, None])
        right = curve(inside) + curve(inside, 1) * (fine - inside)
        np.testing.assert_allclose(found, right, atol=1e-9)


def test_leave_one_out_errors_are_those_of_refitting():
    known = scouts(np.random.default_rng(0).uniform(-2, 2, 12), lambda x: np.abs(x) ** 2.5)
    fit = interpolators.least_squares(known)
    degree, x = len(fit.function.powers) - 1, known.points[:, 0]
    for i in range(12):
        others = np.polynomial.Polynomial.fit(np.delete(x, i), np.delete(known.values, i), degree)
        assert fit.misses[i] == pytest.approx(known.values[i] - others(x[i]), rel=1e-6)


def test_the_interpolator_that_measures_best_is_taken():
    x = np.linspace(-3, 3, 25)
    assert interpolators.best(scouts(x, np.exp), interpolators.NAMES).name == "chebyshev"
    steep = interpolators.best(scouts(x, lambda x: np.tanh(4 * x)), interpolators.NAMES)
    assert steep.name != "chebyshev"


def test_a_kink_is_placed_where_the_phases_meet():
    known = scouts(np.linspace(-2, 2, 16), lambda x: np.maximum(np.exp(x / 3), 1.2 - x * x / 9 - x))
    (found,) = phases.fitted(known, interpolators.NAMES).breaks
    assert found.is_kink
    assert math.exp(found.place / 3) == pytest.approx(
        1.2 - found.place**2 / 9 - found.place, abs=1e-5
    )
    assert not phases.fitted(scouts(np.linspace(-2, 2, 16), np.sin), interpolators.NAMES).breaks


SHAPES = {
    "smooth": lambda s: 100 * np.log(s),
    "kink": lambda s: np.maximum(s, 88.0) + s * s / 300,
    "jump": lambda s: s + 3.0 * (s > 89),
    "both tails": lambda s: -((s - 101) ** 2) / 10 - np.maximum(s - 112, 0),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_undeclared_breaks_are_found_within_the_budget(shape):
    book, calls = counted("A", SHAPES[shape])
    found = hv.var(hv.BookLoss(book, MARKET, valuation=hv.Smart(40)), LEVELS, trials=2**16)
    full = reference("A", SHAPES[shape], MARKET, trials=2**16)
    np.testing.assert_allclose([found.var, found.es], [full.var, full.es], rtol=2e-3)
    assert found.pricer_calls == {"deal": len(calls)}
    assert len(calls) <= (12 if shape == "smooth" else 40)
    assert (found.var_interpolation_error <= 1e-3 * found.var).all()


@pytest.mark.parametrize("method", ["importance", "splitting", "stochastic-approximation", "exact"])
def test_every_method_runs_on_the_fit_alone(method):
    book, calls = counted("A", SHAPES["smooth"])
    found = hv.var(hv.BookLoss(book, MARKET, valuation="smart"), 0.999, method, 2**16)
    exact = 100 * 0.3 * (10 / 252) ** 0.5 * 3.090232
    assert abs(found.var - exact) < 3 * found.var_error + 1e-3 * exact
    assert len(calls) == found.pricer_calls["deal"] <= 24


def test_a_fit_is_kept_for_attribution_and_for_the_same_call_again():
    book, calls = counted("A", SHAPES["smooth"])
    loss = hv.BookLoss(hv.Book([*book, (-1, hv.Spot("A")), (2, hv.Spot("A"))]), MARKET, 10, "smart")
    found = hv.var(loss, trials=2**13, attribution=["position", "factor"])
    assert np.sort(hv.simulate(loss, 2**13))[math.ceil(0.99 * 2**13) - 1] == found.var
    assert len(calls) == found.pricer_calls["1"]
    assert hv.tail_probability(loss, found.var, "sobol", 2**13).value == pytest.approx(
        0.01, rel=0.02
    )


def test_a_budget_that_runs_out_gives_a_warning_and_an_error_that_covers():
    book, _ = counted("A", lambda s: s + np.sin(s))
    with pytest.warns(hv.HpvarWarning, match="raise the budget"):
        found = hv.var(hv.BookLoss(book, MARKET, valuation=hv.Smart(8)), LEVELS, trials=2**14)
    full = reference("A", lambda s: s + np.sin(s), MARKET, trials=2**14)
    assert (np.abs(found.var - full.var) < 2 * found.var_interpolation_error).all()


@pytest.mark.slow
def test_a_pricers_noise_is_noticed_and_smoothed(prices):
    market, misses = hv.Market.from_prices(prices[["A"]]), []
    truth = hv.var(hv.BookLoss(hv.Book([(1, hv.Spot("A"))]), market, 1), 0.95, "historical").var
    for seed in range(8):
        noise = iter([0.0, *np.random.default_rng(seed).normal(0, 0.3, 99)])
        book, _ = counted("A", lambda s, noise=noise: s + next(noise))
        found = hv.var(hv.BookLoss(book, market, 1, hv.Smart(40, 0)), 0.95, "historical")
        assert found.details["deals"][0]["noisy"]
        misses.append((found.var - truth) / np.array([0.3, found.var_interpolation_error]))
    in_noise, in_errors = np.sqrt(np.mean(np.square(misses), axis=0))
    assert in_noise < 0.5
    assert in_errors < 1.5


FIVE = hv.Market(dict.fromkeys("ABCDE", 100.0), 0.3, 0.02, correlation=0.3)


@pytest.mark.parametrize(
    ("function", "factors"),
    [
        *slow((lambda a, b, c, d, e: b * d / 100 + (a + c + e) / 500, {"B", "D"})),
        (lambda a, b, c, d, e: 30 * np.log1p(np.exp((b - d) / 30)), {"B", "D"}),
        *slow((lambda *s: np.sqrt(sum(s) - 350) * 20, {"(prices), blended"})),
    ],
    ids=["two of five", "a spread", "a basket"],
)
def test_the_important_factors_are_found(function, factors):
    book, calls = counted(list("ABCDE"), function)
    found = hv.var(hv.BookLoss(book, FIVE, valuation=hv.Smart(60, 0)), LEVELS, trials=2**15)
    full = reference(list("ABCDE"), function, FIVE, trials=2**15)
    assert (np.abs(found.var - full.var) < 3 * full.var_error + 2e-3 * full.var).all()
    assert factors <= set(found.details["deals"][0]["factors"])
    assert len(calls) == 60


def test_volatility_is_interpolated_and_the_rate_left_to_a_greek(prices):
    market, spot = hv.Market.from_prices(prices, 0.03, window=200), prices["A"].iloc[-1]
    book = hv.Book([(-1, hv.American("A", "put", spot, 0.5))])
    method = hv.Historical(
        vols=prices[["C"]].set_axis(["A"], axis=1) ** 3, rates=np.log(prices["B"]) / 1e3
    )
    full, ours, paper = (
        hv.var(hv.BookLoss(book, market, 1, valuation), 0.9, method)
        for valuation in ("full", hv.Smart(30), hv.Smart(30, 0, "paper"))
    )
    assert set(ours.details["deals"][0]["factors"]) == {"A", "A (vol)"}
    assert ours.var == pytest.approx(full.var, abs=spot * TABLE_ERROR)
    assert 1e-4 < abs(paper.var / full.var - 1) < 0.05
    assert paper.details["deals"][0]["fits"] == ["cauchy"]


def test_the_papers_scouts_are_evenly_spaced_and_its_phases_apart(prices):
    spot = prices["A"].iloc[-1]
    book, calls = counted("A", lambda s: max(s, 0.985 * spot) ** 2)
    loss = hv.BookLoss(book, hv.Market.from_prices(prices), 1, hv.Smart(21, 0, "paper"))
    found = hv.var(loss, 0.7, "historical")
    returns = np.log(prices["A"]).diff()
    np.testing.assert_allclose(
        np.log(np.ravel(calls[1:]) / spot),
        np.linspace(returns.min(), returns.max(), 20),
        atol=1e-12,
    )
    assert found.details["deals"][0]["breaks"] == ["kink in A"]


def test_scouts_from_the_user_and_from_the_last_var():
    book, calls = counted("A", SHAPES["smooth"])
    first = hv.var(hv.BookLoss(book, MARKET, valuation="smart"), LEVELS, trials=2**16)
    prices = first.var_scenarios.spot["A"]
    np.testing.assert_allclose(100 * np.log(100 / prices), first.var, rtol=5e-3)
    stress = hv.Smart(scouts=hv.Scenarios({"A": [*prices, 72.0]}))
    calls.clear()
    hv.var(hv.BookLoss(book, MARKET, valuation=stress), LEVELS, trials=2**13)
    np.testing.assert_allclose(np.ravel(calls[1:4]), [*prices, 72.0])


def test_a_scout_beyond_all_scenarios_is_left_out():
    book, calls = counted("A", SHAPES["smooth"])
    stress = hv.Smart(scouts=hv.Scenarios({"A": [1e4]}))
    with pytest.warns(hv.HpvarWarning, match="far beyond every scenario"):
        hv.var(hv.BookLoss(book, MARKET, valuation=stress), trials=2**13)
    assert np.max(calls) < 200


@pytest.mark.filterwarnings("ignore:The budget")
@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: a - 20 * np.maximum(88 - b, 0),
        *slow(lambda a, b: a - 50 * (b < 88), lambda a, b: a - 1000 * np.maximum(80 - a, 0)),
    ],
)
def test_what_matters_only_far_out_is_found(function):
    market = hv.Market({"A": 100.0, "B": 100.0}, 0.3, correlation=0.0)
    found = hv.var(hv.BookLoss(counted(["A", "B"], function)[0], market, valuation="smart"), LEVELS)
    full = reference(["A", "B"], function, market)
    np.testing.assert_allclose(found.var, full.var, rtol=0.01)
    assert (abs(found.es - full.es) < full.es_error + hv.Smart.tolerance * full.es).all()


def test_a_model_that_is_zero_where_the_price_is_not_is_refused():
    book, _ = counted("A", lambda s: s, model=lambda moved: np.maximum(moved.spot["A"] - 90, 0))
    with pytest.raises(hv.InputError, match="model of position 'deal' is zero where"):
        hv.var(hv.BookLoss(book, MARKET, valuation="smart"))


def test_the_ratio_to_a_good_model_needs_few_scouts():
    def wavy(s):
        return s + 2 * np.sin(s)

    book, calls = counted(
        "A", lambda s: wavy(s) * s / 100, model=lambda moved: wavy(moved.spot["A"])
    )
    found = hv.var(hv.BookLoss(book, MARKET, valuation="smart"), LEVELS, trials=2**14)
    full = reference("A", lambda s: wavy(s) * s / 100, MARKET, trials=2**14)
    np.testing.assert_allclose(found.var, full.var, rtol=1e-4)
    assert len(calls) <= 14


def test_a_simulated_instrument():
    book = hv.Book([(-1, hv.BestOf(["A"], "call", 100, 1.0))])
    exact = hv.var(
        hv.BookLoss(hv.Book([(-1, hv.European("A", "call", 100, 1.0))]), MARKET), 0.99, "exact"
    )
    found = hv.var(hv.BookLoss(book, MARKET, valuation="smart"), trials=2**16)
    assert abs(found.var - exact.var) < 3 * found.var_error + found.var_interpolation_error < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budget", "with_vol", "reach"), [(20, False, 5e-4), (10, False, 5e-3), (40, True, 1e-2)]
)
def test_the_papers_deals_in_2018(data, monkeypatch, budget, with_vol, reach):
    monkeypatch.setenv("HPVAR_TEST_DATA", str(data))
    year = study._period(study._history()[1][pd.Timestamp("2017-12-29") :])
    smart, full = (study._figures([year], way, with_vol) for way in (hv.Smart(budget, 0), "full"))
    assert max(np.abs(smart[name] / full[name] - 1).max() for name in full) < reach


def test_edge_cases():
    flat, _ = counted("A", lambda s: 3.0)
    with pytest.warns(hv.HpvarWarning, match="Every scout found the same value"):
        assert abs(hv.var(hv.BookLoss(flat, MARKET, valuation="smart"), trials=2**13).var) < 1e-14
    still = hv.BookLoss(counted("A", np.log)[0], hv.Market({"A": 100.0}, 0.0), valuation="smart")
    assert hv.var(still, trials=2**13).var == 0
    with pytest.warns(hv.HpvarWarning, match="has a closed form"):
        hv.var(hv.BookLoss(hv.Book([(1, hv.Spot("A"))]), MARKET, valuation="smart"), trials=2**13)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": 2}, "from 6 to 500"),
        ({"strategy": "dash"}, "choose from 'adaptive', 'paper'"),
        ({"scouts": hv.Scenarios({"a": [1.0]})}, "none of the book's assets"),
        ({"scouts": hv.Scenarios({"A": np.linspace(80, 120, 40)})}, "use up the budget"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(hv.InputError, match=message):
        hv.var(hv.BookLoss(counted("A", np.log)[0], MARKET, valuation=hv.Smart(**settings)))
