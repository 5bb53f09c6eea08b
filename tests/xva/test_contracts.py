"""Each kind of contract along outer paths."""

import math

import numpy as np
import pytest

import hpvar as hv
from hpvar._compute.backends import host_engine
from hpvar._xva.netting import Nesting, NettingSet
from hpvar._xva.schedule import TimeGrid

MARKET = hv.Market({"A": 100.0, "B": 90.0}, {"A": 0.3, "B": 0.2}, 0.06, correlation=0.4)
CREDIT, BOTH = hv.Credit(0.1, 0.0), ["A", "B"]
KEPT_TO_EXPIRY = {
    "knock-out": hv.Barrier("A", "call", 100, 1.0, 85, "down-out"),
    "knock-in": hv.Barrier("A", "put", 100, 1.0, 120, "up-in", rebate=2.0),
    "spread": hv.Spread(BOTH, "call", 5, 1.0),
    "best": hv.BestOf(BOTH, "put", 110, 1.0),
    "lookback": hv.Lookback(["B", "A"], "put", 1.0, dates=7),
    "note": hv.Autocallable(
        BOTH, [100, 90], 1.0, 1, call_barrier=None, knock_in=0.8, knock_in_dates=6
    ),
    "custom": hv.Custom(["A"], lambda market: market.spot["A"], batched=True),
}
ENDING_EARLY = {
    "american": hv.American("A", "put", 105, 1.0),
    "basket": hv.BermudanBasket(BOTH, "put", 100, 1.0, dates=8),
    "called": hv.Autocallable(BOTH, [100, 90], 1.0, 4, coupon=0.02, knock_in=0.7),
    "rebate": hv.Barrier("A", "call", 100, 1.0, 130, "up-out", rebate=5.0),
}


@pytest.mark.parametrize("name", KEPT_TO_EXPIRY)
def test_the_discounted_exposure_of_an_asset_is_its_value(name):
    book = hv.Book([(2, KEPT_TO_EXPIRY[name])])
    result = hv.xva(book, MARKET, CREDIT, dates=[0.3, 0.6, 1.0], outer=2**13)
    table = result.exposure
    assert (abs(table["epe"] - result.value / table["discount"]) < 3.5 * table["epe_error"]).all()
    assert table["epe_error"].max() < 0.04 * result.value


@pytest.mark.parametrize("name", ENDING_EARLY)
def test_all_the_cash_of_what_ends_early_is_worth_its_value(name):
    # Default is certain just after the first date, and loses what is owed then.
    book = hv.Book([(1, ENDING_EARLY[name])])
    certain = hv.Credit(lambda years, owed: 1e6 * (years > 0.02), 0.0)
    result = hv.xva(book, MARKET, certain, dates=[0.02, 0.6, 1], outer=2**12, inner=512)
    assert result.cva == pytest.approx(result.value, rel=0.015)
    assert result.exposure["epe"].iloc[1] < 0.9 * result.value


@pytest.mark.parametrize("instrument", [*KEPT_TO_EXPIRY.values(), *ENDING_EARLY.values()][::2])
def test_offsetting_trades_net_to_zero(instrument):
    book = hv.Book([(3, instrument), (-3, instrument)])
    result = hv.xva(
        book, MARKET, CREDIT, CREDIT, hv.Funding(0.1), dates=[0.5, 1], outer=64, nested=True
    )
    assert (result.cva, result.dva, result.fva, result.exposure["pfe"].max()) == (0, 0, 0, 0)


def test_the_order_of_the_assets_does_not_stop_netting():
    pair = [(side, hv.WorstOf(BOTH[::side], "put", 100, 1.0)) for side in (1, -1)]
    assert hv.xva(hv.Book(pair), MARKET, CREDIT, outer=64, dates=3).cva < 1e-6


def lattice(exercises, per_period=160):
    """The discounted exposure of a Bermudan put on each of its dates, by a binomial tree."""
    steps = exercises * per_period
    up, growth = math.exp(0.3 / math.sqrt(steps)), math.exp(0.06 / steps)
    p = (growth - 1 / up) / (up - 1 / up)
    value, dates = np.zeros(steps + 1), {}
    for n in range(steps, 0, -1):
        if n % per_period == 0:
            payoff = 110 - 100 * up ** np.arange(-n, n + 1, 2.0)
            dates[n] = np.maximum(value, payoff), payoff > value
            value = dates[n][0]
        value = (p * value[1:] + (1 - p) * value[:-1]) / growth
    alive, exposures = np.ones(1), []
    for n in range(1, steps + 1):
        alive = np.convolve(alive, [1 - p, p]) / growth
        if n in dates:
            exposures.append(alive @ dates[n][0])
            alive[dates[n][1]] = 0
    return np.array(exposures)


@pytest.mark.parametrize(
    ("nested", "solver"), [(False, "auto"), (True, "auto"), (True, "householder"), (True, "eigen")]
)
def test_a_bermudan_put_matches_a_lattice(nested, solver):
    book = hv.Book([(1, hv.Bermudan("A", "put", 110, 1.0, dates=5))])
    result = hv.xva(book, MARKET, CREDIT, dates=5, nested=nested, solver=solver)
    # A tree's exercise boundary jumps between its nodes, so several trees are averaged.
    table, expected = result.exposure, np.mean([lattice(5, n) for n in range(150, 250, 9)], axis=0)
    assert (abs(table["epe"] - expected / table["discount"]) < 3.5 * table["epe_error"]).all()
    cva = -np.diff(np.exp(-0.1 * np.linspace(0, 1, 6))) @ expected
    assert abs(result.cva - cva) < 3.5 * result.cva_error < 0.04 * cva


def test_threads_change_no_bit():
    book = hv.Book(
        [(1, hv.BermudanBasket(BOTH, "put", 100, 1.0, 2)), (-1, KEPT_TO_EXPIRY["lookback"])]
    )
    one, two = (
        hv.xva(book, MARKET, CREDIT, outer=2200, dates=2, backend=hv.CPU(n)) for n in (1, 2)
    )
    assert one.exposure.equals(two.exposure)
    assert (one.cva, one.cva_error) == (two.cva, two.cva_error)


def test_the_size_of_a_batch_changes_no_bit(monkeypatch):
    monkeypatch.setattr("hpvar._xva.netting.FINE", TimeGrid(1, 0))  # to be quick
    monkeypatch.setattr("hpvar._xva.schedule._LEAST_STEPS", 1)
    book = hv.Book([(1, each) for each in [*ENDING_EARLY.values(), *KEPT_TO_EXPIRY.values()]])

    def exposure():
        return hv.xva(book, MARKET, CREDIT, outer=5000, dates=2, inner=64, steps=4).exposure

    whole = exposure()
    monkeypatch.setattr("hpvar._xva.netting._LONGEST_BATCH", 2**11)
    assert exposure().equals(whole)


def test_a_put_with_two_boundaries_of_exercise_pays_its_value():
    market = hv.Market({"A": 80.0}, vol=0.1, rate=-0.01, dividend=-0.03)
    book = hv.Book([(1, hv.Bermudan("A", "put", 100, 4.0, dates=4))])
    with host_engine(work=0) as engine:
        netting = NettingSet(book, market, Nesting(False, 1, "auto"), engine)
        plan = netting.outer_plan(np.arange(1.0, 5.0))
        visits = plan.visits(engine.run(plan, plan.stream(0), range(2**18)))
    assert np.isfinite(plan.holdings[0].rule.bounds[1:3]).all()
    cash = np.exp(0.01 * plan.dates) @ [visit.cash for visit in visits]
    assert abs(cash.mean() - netting.value) < 3.5 * cash.std() / 2**9


FREE_MONEY = hv.Market({"A": 100.0, "B": 100.0}, 0.2, correlation=0.5)


@pytest.mark.parametrize(
    "option",
    [
        hv.American("A", "call", 50, 1.0),
        hv.American("A", "put", 200, 1.0),
        hv.Bermudan("A", "call", 50, 1.0, 4),
        hv.BermudanBasket(BOTH, "call", 50, 1.0, 4),
    ],
)
def test_at_a_rate_of_zero_nothing_is_exercised_early(option):
    result = hv.xva(hv.Book([(1, option)]), FREE_MONEY, CREDIT, dates=4, outer=2**12)
    assert abs(result.cva + result.value * math.expm1(-0.1)) < 3.5 * result.cva_error


def test_what_is_exercised_today_leaves_no_exposure():
    market = hv.Market({"A": 100.0, "B": 100.0}, 0.2, 0.03, date="2030-01-01")
    dates = ["2030-01-01", "2030-07-01", "2031-01-01"]
    for option in (
        hv.American("A", "put", 150, 1.0),
        hv.Bermudan("A", "put", 150, dates[-1], dates),
        hv.BermudanBasket(BOTH, "put", 150, dates[-1], dates),
    ):
        result = hv.xva(hv.Book([(1, option)]), market, CREDIT, dates=2, outer=64, steps=4)
        assert (result.value, result.cva) == (pytest.approx(50), 0)


@pytest.mark.parametrize("expiry", [1e-12, 1e-9])
def test_an_american_that_is_about_to_expire_adds_nothing(expiry):
    book = hv.Book([(1, hv.American("A", "put", 110, expiry)), (0, hv.Forward("A", 100, 1.0))])
    assert hv.xva(book, MARKET, CREDIT, dates=2, outer=64).cva == pytest.approx(0, abs=1e-6)


def test_barriers_on_twin_assets_are_touched_together():
    twins = hv.Market({"A": 100.0, "B": 100.0}, 0.2, 0.03, correlation=1.0)
    book = hv.Book(
        (n, hv.Barrier(a, "call", 100, 1.0, 95, "down-out")) for n, a in ((1, "A"), (-1, "B"))
    )
    assert hv.xva(book, twins, CREDIT, outer=2**12).cva < 1e-9


def test_two_barriers_on_one_asset_have_their_joint_law():
    # The spread pays 1 where the lower barrier is untouched and the upper one touched.
    def survivor(level, kind):
        return hv.Barrier("A", "call", 1e9, 1.0, level, kind, rebate=1.0)

    book = hv.Book([(1, survivor(80, "down-in")), (-1, survivor(125, "up-in"))])
    market = hv.Market({"A": 100.0}, 0.2, rate=0.02)  # so that the log price has no drift
    found = hv.xva(book, market, CREDIT, dates=1, outer=2**16).exposure.iloc[0]
    width, odd = math.log(1.25) / 0.2, np.arange(1, 20, 2)
    inside = (
        4 / np.pi * np.sum((-1.0) ** (odd // 2) / odd * np.exp(-((odd * np.pi / width) ** 2) / 8))
    )
    assert abs(found["epe"] - (math.erf(width / math.sqrt(2)) - inside)) < 3.5 * found["epe_error"]
