"""Components and marginals."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import norm

import hpvar as hv
from hpvar._risk.attribution.marginals import Band, TailFigures
from hpvar._risk.attribution.replicates import Replicates
from hpvar._risk.losses.revaluation import Revaluation

COVARIANCE = np.array([[4.0, 1.0, -1.0], [1.0, 9.0, 2.0], [-1.0, 2.0, 3.0]])
DELTA = np.array([3.0, -1.0, 2.0])


def test_a_linear_loss_has_eulers_components_within_honest_errors():
    loss = hv.DeltaGamma(dict(zip("abc", DELTA, strict=True)), None, COVARIANCE)
    size, z = (DELTA @ COVARIANCE @ DELTA) ** 0.5, stats.norm.ppf(0.95)
    without = np.sqrt([d @ COVARIANCE @ d for d in DELTA * (1 - np.eye(3))])
    shares = np.array([DELTA * (COVARIANCE @ DELTA) / size, size - without])
    truth = np.kron(shares.T, [z, stats.norm.pdf(z) / 0.05])
    tables = np.array(
        [
            hv.var(loss, 0.95, "random", 2**14, seed, attribution="factor")
            .attribution.sort_index()
            .iloc[:, 2:]
            for seed in range(60)
        ]
    )
    misses, errors = tables[..., :4] - truth, tables[..., 4:]
    ratios = np.sqrt((errors**2).mean(axis=0) / (misses**2).mean(axis=0))
    assert ratios.min() > 0.7  # a spread of 60 is known to 9%
    assert ratios.max() < 1.7


@pytest.mark.parametrize("method", ["sobol", "historical"])
@pytest.mark.parametrize("valuation", ["full", hv.Nested(128), "delta-gamma"])
def test_components_add_up_in_every_grouping(book, prices, valuation, method):
    loss = hv.BookLoss(book, hv.Market.from_prices(prices, 0.03), 1, valuation)
    groupings = ["position", "factor", "desk", "type", "underlying"]
    result = hv.var(loss, [0.9, 0.95], method, 2048, attribution=groupings)
    table = result.attribution
    sums = table.groupby(["by", "confidence"])[["component_var", "component_es"]].sum()
    np.testing.assert_allclose(sums, np.tile(np.c_[result.var, result.es], (5, 1)), rtol=1e-10)
    parts = table[table["confidence"] == 0.9].groupby("by")["component_es"]
    positions, desks = parts.get_group("position"), parts.get_group("desk")
    assert desks["q"] == pytest.approx(positions["w"] + positions["y"], rel=1e-5)
    assert set(parts.get_group("factor").index) == {"A", "B", "C", "(joint)", "(time)"}
    assert len(json.loads(json.dumps(result.to_dict(), allow_nan=False))["attribution"]) == len(
        table
    )


def test_historical_figures_are_those_of_the_scenarios(book, prices, repriced):
    market = hv.Market.from_prices(prices, 0.03)
    result = hv.var(hv.BookLoss(book, market, 1), 0.95, "historical", attribution="position")
    parts = repriced(book, market, 1, (prices / prices.shift())[1:] * prices.iloc[-1])
    table = result.attribution.sort_index()
    np.testing.assert_allclose(table["component_var"], parts[:, np.argsort(parts.sum(0))[379]])
    for place, name in enumerate(book.ids):
        rest = hv.Book([position for i, position in enumerate(book) if i != place])
        without = hv.var(hv.BookLoss(rest, market, 1), 0.95, "historical")
        found = table.loc[name, ["marginal_var", "marginal_es"]].tolist()
        assert found == pytest.approx([result.var - without.var, result.es - without.es])


def test_factors_of_a_history_are_moved_singly(prices, repriced):
    market, rates = hv.Market.from_prices(prices, 0.03), np.log(prices["C"]) / 100
    book = hv.Book([(1, hv.European("A", "put", 100, 1.0))])
    method = hv.Historical(vols=prices[["B"]].set_axis(["A"], axis=1), rates=rates)
    result = hv.var(hv.BookLoss(book, market, 1), 0.95, method, attribution="factor")
    day = np.argsort(hv.simulate(hv.BookLoss(book, market, 1), method=method))[379] + 1
    ratio = prices.iloc[day] / prices.iloc[day - 1]
    moves = {
        "A": ({"A": market.spot["A"] * ratio["A"]},),
        "A (vol)": (None, {"A": market.vol["A"] * ratio["B"]}),
        "(rate)": (None, None, 0.03 + rates.diff().iloc[day]),
    }
    found, decay = result.attribution["component_var"], repriced(book, market, 1, None).item()
    assert found["(time)"] == pytest.approx(decay)
    for name, move in moves.items():
        assert found[name] == pytest.approx(repriced(book, market, 1, *move).item() - decay)


def test_a_figure_without_simulation_is_shared_out_too():
    loss = hv.DeltaGamma(DELTA, -COVARIANCE / 20, COVARIANCE, theta=1.5)
    result = hv.var(loss, 0.99, "exact", attribution="factor")
    assert result.attribution["component_var"].sum() == pytest.approx(result.var)
    assert result.attribution.loc["(time)", "component_es"] == pytest.approx(-1.5)


def test_a_loss_that_never_moves():
    loss = hv.BookLoss(hv.Book([(1, hv.Spot("A"))]), hv.Market({"A": 1.0}, 0.0))
    assert (
        not hv.var(loss, trials=2**13, attribution="position")
        .attribution.iloc[:, 2:]
        .any(axis=None)
    )


@pytest.mark.parametrize(
    ("by", "confidence", "message"),
    [
        ("position", 0.99, "choose from 'factor'"),
        (True, 0.99, "name a"),
        ("factor", 1 - 1e-8, "reach"),
        ("factor", [1e-8, 0.5], "reach 1e-06%.*or more"),
    ],
)
def test_refusals(by, confidence, message):
    with pytest.raises(hv.InputError, match=message):
        hv.var(hv.DeltaGamma(DELTA, None, COVARIANCE), confidence, "exact", attribution=by)


def test_an_approximation_is_shared_out_only_where_it_is_exact():
    hv.var(hv.DeltaGamma(DELTA, None, COVARIANCE), 0.9, "delta-normal", 1024, attribution="factor")
    with pytest.raises(hv.InputError, match="only approximates"):
        hv.var(hv.DeltaGamma(DELTA, DELTA, COVARIANCE), 0.9, "delta-normal", attribution="factor")


def test_inner_noise_gives_no_risk_to_a_factor_that_cannot_move():
    market = hv.Market({"A": 100.0, "B": 100.0}, {"A": 0.25, "B": 0.0})
    book = hv.Book([(1, hv.GeometricBasket(["A", "B"], "call", 100, 1.0))])
    loss = hv.BookLoss(book, market, valuation=hv.Nested(1024, "random"))
    table = hv.var(loss, 0.9, trials=1024, attribution="factor").attribution
    assert table.loc[["B", "(joint)"], "component_var"].abs().max() < 1e-9


def linear_loss(count, hedge):
    """Return a loss on correlated normals, and its exact components and marginals of 99% VaR."""
    rng = np.random.default_rng(count)
    root = rng.normal(0.3, 1, (count, 8))
    covariance, delta = root @ root.T + np.eye(count), rng.normal(0.5, 1, count)
    delta[0] -= hedge * (covariance @ delta)[0] / covariance[0, 0]
    deviation = np.sqrt(delta @ covariance @ delta)
    without = np.sqrt(
        deviation**2 - 2 * delta * (covariance @ delta) + delta**2 * covariance.diagonal()
    )
    var, es = norm.ppf(0.99), norm.pdf(norm.ppf(0.99)) / 0.01
    shares, falls = delta * (covariance @ delta) / deviation, deviation - without
    return hv.DeltaGamma(delta, None, covariance), np.array(
        [var * shares, es * shares, var * falls, es * falls]
    ).T


@pytest.mark.parametrize("twisted", [True, False])
@pytest.mark.parametrize(("count", "hedge"), [(5, 0.0), (300, 0.0), (300, 3.0)])
def test_two_errors_cover_every_figure(monkeypatch, count, hedge, twisted):
    monkeypatch.setattr(hv.DeltaGamma, "_is_quick_to_twist", twisted)
    (loss, exact), misses = linear_loss(count, hedge), []
    for seed in range(30 if count < 10 else 6):
        table = hv.var(loss, 0.99, "exact", 2**15, seed, attribution="factor").attribution
        figures = table.loc[[*map(str, range(count))]].to_numpy()[:, 2:].astype(float)
        misses.append((figures[:, :4] - exact) / figures[:, 4:])
    assert np.mean(np.abs(misses) < 2, axis=(0, 1)).min() > 0.88
    assert np.abs(misses)[:, 0].max() < 4.5  # the hedge, without which the tail lies elsewhere


def test_a_part_that_bends_near_var_is_covered():
    market = hv.Market({"A": 100.0}, 0.3)
    book = hv.Book([(1, hv.Spot("A")), (0.5, hv.European("A", "put", 87, 10 / 252))])
    loss, spot = hv.BookLoss(book, market), 100 * np.exp(norm.ppf(0.01) * 0.3 * (10 / 252) ** 0.5)
    for seed in range(4):
        row = hv.var(loss, 0.99, "exact", 2**16, seed, attribution="position").attribution.loc["1"]
        assert abs(row.component_var - (100 - spot)) < 3 * row.component_var_error < 0.05


def test_only_scenarios_near_the_tail_are_split(monkeypatch):
    (loss, _), counts, split = linear_loss(300, 0.0), [], Revaluation.split
    monkeypatch.setattr(hv.DeltaGamma, "_is_quick_to_twist", False)
    monkeypatch.setattr(
        Revaluation, "split", lambda own, *job: counts.append(len(job[2])) or split(own, *job)
    )
    hv.var(loss, trials=2**16, attribution="factor")
    assert sum(counts) < 2**16 / 8


@given(st.integers(1, 300), st.floats(0.001, 0.999), st.booleans())
@settings(max_examples=60, deadline=None, derandomize=True)
def test_weighted_tails_match_a_sort(size, mass, tied):
    rng = np.random.default_rng(size)
    losses, weights = rng.standard_cauchy((2, size)), rng.dirichlet(np.ones(size))
    losses = losses.round() if tied else losses
    found = TailFigures.of(losses, weights, Replicates.alike([size // 2, size]), Band(mass, 0.0), 2)
    for row, var, es in zip(losses, *found.figures, strict=True):
        assert var == min(x for x in row if weights[row > x].sum() <= mass)
        assert es == pytest.approx(var + weights @ np.maximum(row - var, 0) / mass)


def test_on_the_flat_top_of_a_protected_share_every_scenario_counts_alike():
    held = [(1, hv.Spot("A")), (1, hv.European("A", "put", 95, 10 / 252))]
    loss = hv.BookLoss(hv.Book(held), hv.Market({"A": 100.0}, 0.3, 0.03))
    deviation = 0.3 * (10 / 252) ** 0.5
    strike = np.log(0.95) / deviation
    mean = 100 - 100 * np.exp(deviation**2 / 2) * norm.cdf(strike - deviation) / norm.cdf(strike)
    share = hv.var(loss, trials=2**14, attribution="position").attribution.loc["1"]
    for figure in ("component_var", "component_es"):
        assert abs(share[figure] - mean) < 3 * share[f"{figure}_error"] < 0.1
