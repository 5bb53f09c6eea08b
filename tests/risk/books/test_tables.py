"""Americans and barrier options in the book kernel, against their own pricers and QuantLib."""

from dataclasses import replace

import numpy as np
import pytest
from book_inputs import TABLE_ERROR, exotic_book, moving_market
from hypothesis import given, settings
from hypothesis import strategies as st

import hpvar as hv
from hpvar._compute.backends import host_engine
from hpvar._finance.factors import RATE, Factor, FactorKind, Factors
from hpvar._finance.moves import Moves
from hpvar.perf.baselines.pricing import quantlib_american

pytestmark = pytest.mark.filterwarnings("ignore:.*(are held still|likely to be exercised)")


def both_ways(loss, moves):
    """Return each position's losses by the kernel, and by its own pricer."""
    with host_engine(work=0) as engine:
        ways = loss._valuation, replace(loss._valuation, formulas=None)
        return [way.split(engine, moves, "position")[1] for way in ways]


def drawn(loss, count, stretch=1.0):
    model = loss._model(1)
    normals = stretch * np.random.default_rng(0).standard_normal((count, model.dimension))
    return Moves.of(loss._valuation.drawn, model.moves(normals))


@pytest.mark.parametrize("further", [False, True])
@pytest.mark.parametrize(("count", "stretch"), [(3, 1.0), (60, 1.0), (60, 4.0)])
def test_each_position_loses_what_its_pricer_says(further, count, stretch):
    book, market = exotic_book(), moving_market(further)
    loss = hv.BookLoss(book, market)
    assert loss._valuation.fused(loss._model(1))
    assert loss.value == pytest.approx(
        sum(n * hv.price(each, market).value for n, each in book), abs=1e-12
    )
    np.testing.assert_allclose(
        *both_ways(loss, drawn(loss, count, stretch)), rtol=0, atol=1.25 * 1.2 * TABLE_ERROR / 4
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(["call", "put"]),
    st.floats(0.0, 1.5),
    st.floats(-0.03, 0.15),
    st.sampled_from([0.0, 0.02, -0.04, 0.1]),
    st.floats(0.03, 8.0),
    st.sampled_from([0.0, 0.3]),
    st.sampled_from([0.0, 0.005]),
)
def test_any_american_is_right_on_any_moves(right, vol, rate, dividend, years, by_vol, by_rate):
    book = hv.Book([(1, hv.American("A", right, 1.0, years, vol=vol))])
    loss = hv.BookLoss(book, hv.Market({"A": 1.0}, 0.3, rate, dividend))
    factors = Factors([*Factors.prices("A"), Factor(FactorKind.VOL, "A"), RATE])
    matrix = np.random.default_rng(0).uniform(-1, 1, (3, 24)) * [[0.6], [by_vol], [by_rate]]
    np.testing.assert_allclose(
        *both_ways(loss, Moves.of(factors, matrix)), rtol=0, atol=TABLE_ERROR
    )


def test_simulated_losses_are_quantlibs():
    pytest.importorskip("QuantLib")
    market, days = hv.Market({"A": 100.0}, 0.25, 0.05, 0.02), 252 * 10 / 365
    put = hv.BookLoss(hv.Book([(1, hv.American("A", "put", 100, 375 / 365))]), market, days)
    shares = hv.BookLoss(hv.Book([(1, hv.Spot("A"))]), market, days)
    spots = 100 - np.sort(hv.simulate(shares, 64, backend=hv.CPU(precision="float64")))
    expected = quantlib_american(100.0, 0.02, "highPrecisionScheme")(
        spots, np.array([0.25]), np.array([0.05])
    )
    values = put.value - np.sort(hv.simulate(put, 64))[::-1]
    np.testing.assert_allclose(values, expected, rtol=0, atol=100 * TABLE_ERROR)


def test_a_call_without_dividends_is_a_european():
    market = hv.Market({"A": 100.0}, 0.25, 0.05)
    books = (hv.Book([(1, kind("A", "call", 100, 1.0))]) for kind in (hv.American, hv.European))
    np.testing.assert_array_equal(
        *(hv.simulate(hv.BookLoss(each, market), 2**10) for each in books)
    )


def test_the_error_of_the_tables_is_reported_where_it_is_all_that_is_left():
    market = hv.Market({"A": 100.0}, 0.25, 0.0001)
    hedged = hv.Book(
        [(1, hv.American("A", "put", 100, 1.0)), (-1, hv.European("A", "put", 100, 1.0))]
    )
    ours = hv.var(loss := hv.BookLoss(hedged, market), backend=hv.CPU(precision="float64"))
    moves = Moves.of(Factors.prices("A"), np.array([[2.326348 * 0.25 * (10 / 252) ** 0.5]]))
    assert abs(ours.var - both_ways(loss, moves)[1].sum()) < 2 * ours.var_error < 100 * TABLE_ERROR


def test_an_option_that_no_table_fits_is_solved_in_each_scenario():
    market = hv.Market({"A": 1.0}, 0.1, rate=-0.01, dividend=-0.03)  # it has two boundaries
    loss = hv.BookLoss(hv.Book([(1, hv.American("A", "put", 1.2, 1.0)), (1, hv.Spot("A"))]), market)
    assert loss._valuation.fused(loss._model(1)) is None
    np.testing.assert_allclose(*both_ways(loss, drawn(loss, 300, 10.0)), rtol=0, atol=1e-7)


def test_student_t_moves_get_wider_tables():
    book, market = hv.Book([(-1, hv.American("A", "put", 1.0, 1.0))]), moving_market(further=True)
    loss = hv.BookLoss(book, market, 2, distribution=hv.StudentT(4))
    model = loss._model(1)
    normals = np.random.default_rng(0).standard_normal((50, model.dimension))
    normals[:, model.rank] = 3.0  # which multiplies the moves by 4.3
    moves = Moves.of(loss._valuation.drawn, model.moves(normals))
    found = loss._valuation.fused(model).losses(moves.matrix)
    np.testing.assert_allclose(found, both_ways(loss, moves)[1], rtol=0, atol=TABLE_ERROR)


@pytest.mark.parametrize(
    ("right", "spot", "dividend"),
    [
        ("put", 100.0, 0.0),
        ("put", 76.0, 0.0),
        ("put", 60.0, 0.0),
        ("call", 110.0, 0.08),
        ("call", 100.0, 0.0),
    ],
)
def test_greeks_from_one_solve_are_those_of_differences(right, spot, dividend):
    option, market = hv.American("A", right, 100, 1.0), hv.Market({"A": spot}, 0.25, 0.05, dividend)
    form, h = hv.BookLoss(hv.Book([(1, option)]), market, 1, "delta-gamma").delta_gamma, 2e-3
    moved = hv.Scenarios({"A": spot * np.exp([-h, 0, h])})
    down, today, up = hv.price(option, market, scenarios=moved).value
    sooner, later = (hv.price(replace(option, expiry=1 + each), market).value for each in (-h, h))
    assert form.delta.item() == pytest.approx((up - down) / (2 * h), rel=1e-4)
    assert form.gamma.item() == pytest.approx((up - 2 * today + down) / h**2, rel=2e-3)
    assert 252 * form.theta == pytest.approx((sooner - later) / (2 * h), abs=2e-3)


def test_lots_of_one_contract_share_the_error_of_its_table():
    market = hv.Market({"A": 100.0}, 0.25, 1e-4)
    american, european = (kind("A", "put", 100, 1.0) for kind in (hv.American, hv.European))

    def error(*lots, method="sobol"):
        loss = hv.BookLoss(hv.Book([*((n, american) for n in lots), (-1e4, european)]), market)
        return hv.var(loss, 0.99, method, backend=hv.CPU(precision="float64")).var_error

    whole = 1e4 * 100 * 1e-6 / 3
    assert error(1e4, method="exact") == pytest.approx(whole, rel=0.01)
    assert error(*[1e3] * 10) == pytest.approx(whole, rel=0.01)
    assert error(1e4, -1e4, method="exact") == 0


def test_rates_that_reach_zero_share_solves_through_several_tables(monkeypatch):
    from hpvar._pricing.pricers.early import premium

    rng, market = np.random.default_rng(0), hv.Market({"A": 100.0}, 0.25, 0.01, 0.02)
    spots, rates = rng.uniform(30, 120, 8192), rng.normal(0.01, 0.004, 8192)
    put, by_runs, alone = hv.American("A", "put", 95, 1.0), premium._by_runs, []
    monkeypatch.setattr(premium, "_by_runs", lambda *a: alone.append(len(a[3])) or by_runs(*a))
    found = hv.price(put, market, scenarios=hv.Scenarios({"A": spots}, rate=rates)).value
    assert sum(alone) < len(spots) / 8
    few = hv.Scenarios({"A": spots[:100]}, rate=rates[:100])
    assert found[:100] == pytest.approx(hv.price(put, market, scenarios=few).value, abs=95 * 1e-7)
