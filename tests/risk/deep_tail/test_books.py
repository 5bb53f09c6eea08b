"""The same methods on books, whose quadratic may be a poor guide."""

import numpy as np
import pytest
from scipy import stats

import hpvar as hv
from hpvar.perf.book_problems import short_options

MARKET = hv.Market({"A": 100.0}, 0.3, 0.03)
POOR_GUIDES = {
    "no Greeks today": [(-10, hv.European("A", "put", 84, 0.002))],
    "both sides": [
        (-1, hv.European("A", "put", 85, 0.03)),
        (-1, hv.European("A", "call", 118, 0.03)),
    ],
    "a cliff behind": [(1, hv.Spot("A")), (-30, hv.European("A", "call", 122, 0.01))],
}


@pytest.mark.parametrize(("right", "threshold"), [("call", 6.2752), ("put", 4.0694)])
@pytest.mark.parametrize("method", ["importance", "splitting", "stochastic-approximation"])
def test_tans_example(right, threshold, method):
    book, market = (
        hv.Book([(1, hv.European("A", right, 100, 1.0))]),
        hv.Market({"A": 100}, 0.25, 0.04),
    )
    loss = hv.BookLoss(book, market, 21, drift="risk-neutral")
    exact = hv.tail_probability(loss, threshold, "exact").value
    found = hv.tail_probability(loss, threshold, method, 2**17)
    assert exact == pytest.approx(0.05, abs=5e-5)
    assert abs(found.value - exact) < 3 * found.error < (1e-4 if method == "importance" else 0.01)


@pytest.mark.parametrize("valuation", ["full", "nested", "delta-gamma"])
@pytest.mark.parametrize("method", ["importance", "splitting", "stochastic-approximation"])
def test_every_valuation(method, valuation):
    book = hv.Book([(-1, hv.European("A", "call", 100, 1.0))])
    exact = hv.var(
        hv.BookLoss(book, MARKET, 10, valuation.replace("nested", "full")), 0.99, "exact"
    )
    found = hv.var(hv.BookLoss(book, MARKET, 10, valuation), 0.99, method, 2**14)
    assert abs(found.var - exact.var) < 3 * found.var_error < 0.1 * exact.var
    assert abs(found.es - exact.es) < 3 * found.es_error


@pytest.mark.parametrize("name", POOR_GUIDES)
@pytest.mark.parametrize("p", [1e-3, 1e-7])
def test_importance_is_right_where_the_guide_is_poor(name, p):
    loss = hv.BookLoss(hv.Book(POOR_GUIDES[name]), MARKET, age=False)
    found = hv.var(loss, 1 - p, "importance", 2**14)
    bounds = [found.var - 4 * found.var_error, found.var + 4 * found.var_error]
    more, less = hv.tail_probability(loss, bounds, "exact").value
    assert 1.2 * p > more > p > less > 0.8 * p
    assert found.effective_sample_size > 500


@pytest.mark.parametrize("p", [1e-3, 1e-7])
def test_importance_and_splitting_agree_on_barriers(p):
    down = hv.Barrier("A", "put", 100, 1, 85, "down-in")
    up = hv.Barrier("A", "call", 100, 0.05, 120, "up-in")
    loss = hv.BookLoss(hv.Book([(-1, down), (-5, up)]), MARKET)
    found, other = (hv.var(loss, 1 - p, method, 2**14) for method in ("importance", "splitting"))
    assert abs(found.var - other.var) < 4 * np.hypot(found.var_error, other.var_error)
    assert found.effective_sample_size > 500


def test_without_adapting_a_poor_guide_gives_a_warning():
    loss = hv.BookLoss(hv.Book(POOR_GUIDES["no Greeks today"]), MARKET, age=False)
    with pytest.warns(hv.HpvarWarning, match="effective sample size"):
        hv.tail_probability(loss, 60.0, hv.Importance(adapt=False), 2**14)


def test_splitting_crosses_a_flat_loss_and_stops_at_a_flat_top():
    def steps(market):
        return -1.0 * (market.spot["A"] < 75) - (market.spot["A"] < 72)

    loss = hv.BookLoss(hv.Book([(1, hv.Custom("A", steps, batched=True))]), MARKET)
    truth = stats.norm.cdf(np.log([0.75, 0.72]) / (0.3 * (10 / 252) ** 0.5))
    found = hv.tail_probability(loss, [0.5, 1.5], hv.Splitting(4096))
    assert (np.abs(found.value - truth) < 3 * found.error).all()
    assert (found.error < 0.3 * truth).all()
    assert hv.var(loss, 1 - np.array([1e-4, 2e-7, 1e-9]), "splitting", 2**13).var.tolist() == [
        0,
        1,
        2,
    ]


def test_splitting_warns_of_a_tail_that_it_has_left_behind():
    positions = [(1, hv.Spot("A")), (-1000, hv.European("A", "call", 135, 0.002))]
    with pytest.warns(hv.HpvarWarning, match="seldom or never visited"):
        hv.var(hv.BookLoss(hv.Book(positions), MARKET, age=False), 1 - 1e-7, hv.Splitting(1024))


def test_the_variance_ratios_on_the_book_of_short_options():
    loss = short_options()
    plain = hv.var(loss, 0.999, "sobol")
    for method, ratio in ((hv.Importance(strata=1, generator="random"), 200), ("importance", 1500)):
        found = [hv.tail_probability(loss, 285.0, method, 2**14, seed) for seed in range(16)]
        assert 0.001 * 0.999 / 2**14 / np.mean([r.error**2 for r in found]) > ratio
    assert abs(hv.var(loss, 0.999, "importance").var - plain.var) < 3 * plain.var_error


@pytest.mark.slow
def test_on_the_gpu(gpu):
    for method in ("importance", "stochastic-approximation"):
        found, cpu = (
            hv.var(short_options(), 0.9, method, 2048, backend=b) for b in ("cuda", "cpu")
        )
        assert (found.backend, found.var) == ("cuda", pytest.approx(cpu.var, rel=1e-4))


def test_a_tail_along_a_basket_of_many_assets_is_found():
    names = [f"A{i}" for i in range(30)]
    market, cliff = (
        hv.Market(dict.fromkeys(names, 100.0), 0.25),
        hv.GeometricBasket(names[1:], "call", 104, 10 / 252),
    )
    found = hv.tail_probability(
        hv.BookLoss(hv.Book([(1, hv.Spot("A0")), (-400, cliff)]), market), 200.0, trials=2**14
    )
    s = 0.25 * (10 / 252) ** 0.5  # the share moves the basket's threshold by little
    truth = stats.norm.expect(
        lambda z: stats.norm.sf(np.log(1.045 + np.expm1(s * z) / 400) / s * 29**0.5), lb=-9, ub=9
    )
    assert abs(found.value - truth) < 4 * found.error < 0.2 * truth


def test_splitting_holds_no_more_than_two_pools_of_points():
    import tracemalloc

    names, particles = [f"A{i}" for i in range(60)], 2**14
    book = hv.Book((-1, hv.European(name, "put", 100, 0.25)) for name in names)
    loss = hv.BookLoss(book, hv.Market(dict.fromkeys(names, 100.0), 0.3, correlation=0.3))
    hv.var(loss, 0.7, hv.Splitting(1024, moves=2))  # so that imports are not counted
    tracemalloc.start()
    hv.var(loss, 0.7, hv.Splitting(particles, moves=2), backend=hv.CPU(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * (8 * 2 * len(names) * particles)  # a pool has each one's proposal too
