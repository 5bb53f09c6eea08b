"""American and Bermudan options on one asset: limits, bounds, smoothness and batches."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import hpvar as hv
from hpvar._pricing.pricers.early import premium, solves, tables

PRICERS = ["quadrature", "finite-difference", "binomial"]
COARSE = ["quadrature", hv.FiniteDifference(20, 60), hv.Binomial(40)]
SPOTS = np.array([0.5, 0.8, 0.95, 1.0, 1.1, 1.5])


def option(right="put", years=1.0, dates=None):
    if dates is None:
        return hv.American("A", right, 1.0, years)
    return hv.Bermudan("A", right, 1.0, years, dates=dates)


def values(contract, spot, vol=0.2, rate=0.06, dividend=0.0, pricer="auto", days=0, backend="auto"):
    market = hv.Market(spot={"A": 1.0}, vol=0.2, dividend=dividend)
    moved = hv.Scenarios({"A": spot}, {"A": vol}, rate, elapsed_days=days)
    return hv.price(contract, market, pricer, scenarios=moved, backend=backend).value


def black_scholes_put(spot, vol, rate, dividend, years):
    deviation, forward = vol * math.sqrt(years), spot * math.exp((rate - dividend) * years)
    d = np.log(forward) / deviation - deviation / 2
    return math.exp(-rate * years) * (stats.norm.sf(d) - forward * stats.norm.sf(d + deviation))


@pytest.mark.parametrize("dates", [None, 4])
def test_the_default_is_quadrature(dates):
    result = hv.price(option(dates=dates), hv.Market(spot={"A": 1.0}, vol=0.2, rate=0.05))
    assert (result.pricer, result.error) == ("quadrature", 0.0)


@pytest.mark.parametrize("pricer", PRICERS)
@pytest.mark.parametrize("dividend", [0.0, 1e-9])  # the second makes the solver run
def test_tans_call(pricer, dividend):
    market = hv.Market(spot={"A": 100.0}, vol=0.25, rate=0.4, dividend=dividend)
    call = hv.American("A", "call", strike=100, expiry=1.0)
    assert hv.price(call, market, pricer).value == pytest.approx(33.44099, abs=5e-6)


@pytest.mark.parametrize(("vol", "rate"), [(0.01, 0.1), (0.2, 0.3), (1.0, 0.9)])
def test_a_long_put_is_perpetual(vol, rate):
    power = 2 * rate / vol**2
    boundary = power / (1 + power)
    spot = boundary * np.exp(np.array([0.0, 0.01, 0.3, 1.0, 3.0]) / power)
    expected = (1 - boundary) * (spot / boundary) ** -power
    assert_allclose(values(option(years=30.0), spot, vol, rate), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("first", [1e-9, 1e-4, 0.01, 0.5, 0.99, 1 - 1e-6])
def test_two_dates_are_one_integral(first):
    vol, rate, dividend = 0.3, 0.08, 0.02

    def hold(spot):
        return black_scholes_put(spot, vol, rate, dividend, 1 - first)

    boundary = optimize.brentq(lambda spot: 1 - spot - hold(spot), 0.1, 1.0, xtol=1e-14)
    deviation, spots, expected = vol * math.sqrt(first), [0.7, boundary, 1.0], []
    for spot in spots:
        median = spot * math.exp((rate - dividend - vol**2 / 2) * first)

        def gain(z, median=median):
            later = median * np.exp(deviation * z)
            return (1 - later - hold(later)) * stats.norm.pdf(z)

        edge = np.clip(math.log(boundary / median) / deviation, -9, 9)
        premium = math.exp(-rate * first) * integrate.fixed_quad(gain, -9, edge, n=200)[0]
        expected.append(black_scholes_put(spot, vol, rate, dividend, 1.0) + premium)
    found = values(option(dates=[first]), spots, vol, rate, dividend)
    assert_allclose(found, expected, rtol=0, atol=1e-7)


def test_many_dates_tend_to_the_american():
    coarse, fine = (values(option(dates=count), SPOTS[2:]) for count in (500, 1000))
    assert_allclose(2 * fine - coarse, values(option(), SPOTS[2:]), rtol=0, atol=1e-6)


@pytest.mark.parametrize("pricer", PRICERS)
def test_a_date_that_has_come_can_be_used_now(pricer):
    later = values(option(dates=[0.5]), SPOTS, pricer=pricer)
    assert later[0] < 1 - SPOTS[0]
    expected = np.maximum(later, 1 - SPOTS)
    assert_allclose(values(option(dates=[0.0, 0.5]), SPOTS, pricer=pricer), expected, atol=1e-12)
    aged = values(option(years=1.25, dates=[0.1, 0.2, 0.75]), SPOTS, pricer=pricer, days=63)
    assert_allclose(aged, expected, atol=1e-12)


def test_dates_that_all_but_coincide_are_one():
    twins = option(dates=[0.3, 0.3 + 1e-6, 0.6, 0.6 + 1e-12])
    assert_allclose(values(twins, SPOTS), values(option(dates=[0.3, 0.6]), SPOTS), atol=1e-7)


@pytest.mark.parametrize("pricer", PRICERS)
@pytest.mark.parametrize("dates", [None, 4])
def test_an_expired_option_is_its_payoff(pricer, dates):
    found = values(option(dates=dates), SPOTS, pricer=pricer, days=300)
    assert_allclose(found, np.maximum(1 - SPOTS, 0), atol=1e-15)


@pytest.mark.parametrize("vol", [0.0, 1e-12, 1e-7, 1e-6])
@pytest.mark.parametrize("dates", [None, 5])
@pytest.mark.parametrize(
    ("right", "rate", "dividend"),
    [("put", 0.05, 0.0), ("put", 0.05, 0.1), ("put", -0.02, -0.03), ("call", 0.1, 0.07)],
)
def test_without_volatility_the_best_time_is_known(vol, dates, right, rate, dividend):
    times = np.linspace(0, 10, 20_001) if dates is None else np.linspace(2, 10, dates)
    cash = np.outer(SPOTS, np.exp(-dividend * times)) - np.exp(-rate * times)
    expected = np.maximum(cash if right == "call" else -cash, 0).max(axis=1)
    found = values(option(right, 10.0, dates), SPOTS, vol, rate, dividend)
    assert_allclose(found, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("pricer", PRICERS)
def test_far_from_the_money(pricer):
    spot = np.array([1e-200, 1e-6, 1e6, 1e200])
    for right, sign in [("call", 1), ("put", -1)]:
        found = values(option(right), spot, dividend=0.03, pricer=pricer)
        assert_allclose(found, np.maximum(sign * (spot - 1), 0), rtol=1e-7, atol=1e-12)


yields = st.sampled_from([0.0, 0.05]) | st.floats(-0.1, 0.3)


@pytest.mark.parametrize("pricer", COARSE, ids=PRICERS)
@given(
    right=st.sampled_from(["call", "put"]),
    years=st.floats(1e-5, 30),
    vol=st.floats(0, 3),
    rate=yields,
    dividend=yields,
    fractions=st.lists(st.floats(0, 1), min_size=1, max_size=4),
)
def test_more_rights_are_worth_no_less(pricer, right, years, vol, rate, dividend, fractions):
    market = (SPOTS, vol, rate, dividend)
    european = values(hv.European("A", right, 1.0, years), *market)
    bermudan = values(option(right, years, [years * f for f in fractions]), *market, pricer)
    american = values(option(right, years), *market, pricer)
    assert (bermudan >= european).all()
    assert (american >= np.maximum(european, SPOTS - 1 if right == "call" else 1 - SPOTS)).all()
    if pricer == "quadrature":
        assert (american >= bermudan - 1e-6).all()


@pytest.mark.parametrize(
    ("dates", "rate", "dividend"), [(None, 0.06, 0.02), (None, -0.01, -0.03), (12, 0.06, 0.02)]
)
@pytest.mark.parametrize("moved", ["spot", "vol", "rate", "days"])
def test_bumps_see_no_noise(dates, rate, dividend, moved):
    market = {"spot": 0.97, "vol": 0.2, "rate": rate, "dividend": dividend, "days": 0.0}
    bump = {"spot": 2e-3, "vol": 1e-3, "rate": 1e-4, "days": 0.1}[moved]
    markets = [market | {moved: market[moved] + k * bump} for k in range(9)]
    found = np.concatenate([values(option(dates=dates), **each) for each in markets])
    assert np.abs(np.diff(found, 5)).max() < 1e-8


def test_rho_is_continuous_where_a_second_boundary_appears():
    rates = np.array([-1e-4, -1e-9, 0.0, 1e-9, 1e-4])
    found = values(option(), 0.9, rate=rates, dividend=-0.03)
    assert np.ptp(found[1:4]) < 1e-8
    assert found[0] - found[2] == pytest.approx(found[2] - found[4], rel=1e-2)


@pytest.mark.parametrize(
    ("contract", "vol", "rate", "dividend"),
    [
        (option(), 0.2, 0.06, 0.0),
        (option("call", 5.0), 0.6, 0.02, 0.05),
        (option(), 0.1, -0.02, -0.04),
        (option(years=1e-3), 0.05, 0.06, 0.0),  # too wide a range for one solve
        (option(dates=12), 0.2, 0.06, 0.0),
        (option(dates=[1e-5, 0.5]), 0.2, 0.06, 0.0),
    ],
)
@pytest.mark.parametrize("backend", ["cpu", "reference"])
def test_the_curve_is_the_solution(contract, vol, rate, dividend, backend):
    spot = np.exp(np.random.default_rng(0).uniform(-1, 1, 5000))
    many = values(contract, spot, vol, rate, dividend, backend=backend)
    assert_allclose(many[:200], values(contract, spot[:200], vol, rate, dividend), atol=2e-8)


@pytest.mark.parametrize(
    ("contract", "vols", "rate", "dividend", "alone"),
    [
        (option(), (0.1, 0.39), 0.06, 0.0, 0),
        (option("call", 0.1), (0.3, 0.5), 0.01, 0.08, 0),
        (option(dates=4), (0.15, 0.28), 0.06, 0.02, 0),
        (option(years=3.0), (0.02, 0.039), -0.01, -0.05, 0),  # two boundaries
        (option(years=3.0), (0.2, 0.39), -0.01, -0.012, 400),  # which meet
        (option("call", 5.0, 20), (0.1, 0.19), -0.037, -0.026, 400),
        (option(), (1e-3, 2.0), 0.06, 0.0, 400),  # too few in any band
    ],
)
def test_many_volatilities_share_a_few_solves(monkeypatch, contract, vols, rate, dividend, alone):
    rng, solved, by_runs = np.random.default_rng(0), [], premium._by_runs
    spot, vol = rng.uniform(0.5, 1.5, 400), np.exp(rng.uniform(*np.log(vols), 400))
    monkeypatch.setattr(solves, "_CHUNK", 150)
    monkeypatch.setattr(premium, "_by_runs", lambda *job: solved.extend(job[3]) or by_runs(*job))
    together = values(contract, spot, vol, rate, dividend)
    assert len(solved) == alone
    few = [values(contract, spot[i::8], vol[i::8], rate, dividend) for i in range(8)]
    # A Bermudan's grid leaves each solve 3e-8 from a smooth function of the volatility. That enters
    # once on one side, and on the other times Lebesgue's constant, which is 2.5 for 12 nodes.
    allowed = 3.5 * 3e-8 if isinstance(contract, hv.Bermudan) else 2e-8
    assert_allclose(together, np.ravel(few, "F"), rtol=0, atol=allowed)


@pytest.mark.parametrize(
    ("right", "rates", "dividend"),
    [
        ("put", (0.03, 0.05), 0.0),
        ("put", (0.02, 0.04), 0.03),
        ("call", (-0.01, 0.02), 0.04),
        ("call", (-0.02, -0.01), 0.0),
    ],
)
def test_many_rates_share_a_few_solves(monkeypatch, right, rates, dividend):
    lows, highs = np.transpose([(0.6, 1.5), (0.2, 0.3), rates])[..., np.newaxis]
    spot, vol, rate = np.random.default_rng(0).uniform(lows, highs, (3, 800))
    few = [values(option(right), spot[i::8], vol[i::8], rate[i::8], dividend) for i in range(8)]
    monkeypatch.delattr(premium, "_by_runs")
    assert_allclose(
        values(option(right), spot, vol, rate, dividend), np.ravel(few, "F"), rtol=0, atol=2e-8
    )


@pytest.mark.parametrize("dates", [None, 4])
def test_a_series_that_has_not_converged_is_not_used(monkeypatch, dates):
    spot, vol = np.random.default_rng(0).uniform([[0.7], [0.2]], [[1.3], [0.39]], (2, 200))
    few = [values(option(dates=dates), spot[i::4], vol[i::4]) for i in range(4)]
    nodes = np.polynomial.chebyshev.chebpts2(4)
    monkeypatch.setattr(tables, "_MOST_NODES", 4)
    monkeypatch.setattr(solves, "_NODES", nodes)
    monkeypatch.setattr(
        solves, "_TO_SERIES", np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, 3))
    )
    assert_allclose(values(option(dates=dates), spot, vol), np.ravel(few, "F"), rtol=0, atol=2e-8)


def test_equal_spots_make_a_curve():
    assert_allclose(values(option(), np.ones(300)), values(option(), 1.0)[0], atol=1e-9)


@pytest.mark.parametrize("pricer", COARSE, ids=PRICERS)
@pytest.mark.parametrize("dates", [None, 6])
def test_each_scenario_can_have_its_own_market(pricer, dates):
    generator = np.random.default_rng(1)
    spot = generator.uniform(0.7, 1.3, 30)
    vol, rate = generator.choice([0, 0.1, 0.3], 30), generator.choice([-0.02, -0.005, 0.05], 30)
    contract, rest = option(dates=dates), {"dividend": -0.01, "pricer": pricer}
    together = values(contract, spot, vol, rate, **rest, backend=hv.CPU(threads=2))
    alone = [values(contract, *market, **rest)[0] for market in zip(spot, vol, rate, strict=True)]
    assert_allclose(together, alone, rtol=0, atol=1e-9)
    serial = values(contract, spot, vol, rate, **rest, backend=hv.CPU(threads=1))
    assert_array_equal(together, serial)


@pytest.mark.parametrize(
    ("kind", "setting"),
    [(hv.FiniteDifference, "steps"), (hv.FiniteDifference, "points"), (hv.Binomial, "steps")],
)
@pytest.mark.parametrize("value", [0, 10**9, 100.5, True, "many"])
def test_bad_settings_are_refused(kind, setting, value):
    with pytest.raises(hv.InputError, match=setting):
        kind(**{setting: value})
