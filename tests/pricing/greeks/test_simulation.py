"""Greeks from paths, by bumps and by Malliavin weights: their values and their errors."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import hpvar as hv
from hpvar._base import progress

TAN = hv.Market({"A": 100.0}, 0.25, 0.04)
TWO = hv.Market({"A": 100.0, "B": 90.0}, {"A": 0.25, "B": 0.3}, 0.04, {"B": 0.02}, 0.5)
CALL = hv.European("A", "call", 100, 1.0)
BASKET = hv.GeometricBasket(["A", "B"], "put", 95, 0.5, weights=[0.7, 0.3])
HUNDRED = hv.Market({f"S{i}": 100.0 for i in range(100)}, 0.2)
WIDE = hv.GeometricBasket(HUNDRED.underlyings, "put", 100, 1.0)
WEIGHTS = ["malliavin", "localised-malliavin"]
SERIAL = hv.CPU(threads=1, precision="float64")


def test_tans_example():
    pricer = hv.MonteCarlo(paths=10**6, generator="random")
    bumped, plain, localised = found = [
        hv.greeks(CALL, TAN, method, pricer=pricer, backend=SERIAL)
        for method in (hv.Bumps(spot=1e-4), *WEIGHTS)
    ]
    for each in found:
        assert abs(each.delta - 0.6121779) < 3 * each.delta_error
        assert abs(each.gamma - 0.0153226) < 3 * each.gamma_error
        assert each.value == pytest.approx(bumped.value, rel=1e-12)  # on the same paths
    assert [each.method for each in found] == ["finite-difference", *WEIGHTS]
    assert localised.delta_error < bumped.delta_error < plain.delta_error
    assert localised.gamma_error < plain.gamma_error < bumped.gamma_error


@pytest.mark.parametrize("method", [*WEIGHTS, hv.Malliavin(localised=True, width=3.0)])
@pytest.mark.parametrize(
    "instrument", [hv.Forward("B", 80, 2), hv.European("B", "put", 95, 2), BASKET]
)
def test_weights_against_closed_forms(method, instrument, figures):
    found = hv.greeks(instrument, TWO, method, pricer=hv.MonteCarlo(paths=20_000), backend=SERIAL)
    gap = np.abs(figures(found) - figures(hv.greeks(instrument, TWO)))
    assert (gap <= 4 * figures(found, "_error") + 1e-12).all()  # a forward's rho has only rounding


def exchange(market):
    """Margrabe's formula for the option to give B for A."""
    years, (a, b) = 1 - market.elapsed, market.vol.values()
    deviation = np.sqrt((a * a + b * b - a * b) * years)
    got, given = market.spot["A"], market.spot["B"] * np.exp(-0.02 * years)
    d1 = np.log(got / given) / deviation + deviation / 2
    return got * stats.norm.cdf(d1) - given * stats.norm.cdf(d1 - deviation)


@pytest.mark.parametrize("method", [hv.Bumps(spot=1e-3, vol=1e-3, rate=1e-4, time=1e-3), *WEIGHTS])
@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        (hv.Spread, exchange),
        (hv.WorstOf, lambda m: m.spot["A"] - exchange(m)),
        (hv.BestOf, lambda m: m.spot["B"] * np.exp(-0.02 * (1 - m.elapsed)) + exchange(m)),
    ],
)
def test_two_assets_against_margrabe(method, kind, formula, figures):
    small = hv.Bumps(spot=1e-4, vol=1e-5, time=1e-5)
    exact = hv.greeks(hv.Custom(["A", "B"], formula, batched=True), TWO, small)
    option, pricer = kind(["A", "B"], "call", 0, 1.0), hv.MonteCarlo(paths=2**15)
    found = hv.greeks(option, TWO, method, pricer=pricer, backend=SERIAL)
    gap = np.abs(figures(found) - figures(exact))
    assert (gap <= 4 * figures(found, "_error") + 1e-9).all()  # a rho of zero has only rounding


@pytest.mark.slow
@pytest.mark.parametrize("method", ["finite-difference", *WEIGHTS])
@pytest.mark.parametrize("generator", ["sobol", "random"])
def test_errors_are_honest(method, generator, figures):
    seeds, exact = 40, figures(hv.greeks(BASKET, TWO))
    found = [
        hv.greeks(BASKET, TWO, method, pricer=hv.MonteCarlo(4096, seed, generator), backend=SERIAL)
        for seed in range(seeds)
    ]
    actual = np.mean([(figures(each) - exact) ** 2 for each in found], axis=0)
    claimed = np.mean([figures(each, "_error") ** 2 for each in found], axis=0)
    low, high = stats.f(seeds, 31 * seeds).interval(0.9999)
    assert low < (actual / claimed).min()
    assert (actual / claimed).max() < high


@pytest.mark.parametrize("method", ["finite-difference", *WEIGHTS])
def test_backends_agree(method, figures):
    cpu, reference = (
        figures(hv.greeks(BASKET, TWO, method, pricer=hv.MonteCarlo(paths=100), backend=backend))
        for backend in ("cpu", "reference")
    )
    np.testing.assert_allclose(cpu, reference, rtol=1e-7, atol=1e-10)


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 128e6


@pytest.mark.usefixtures("little_memory")
def test_weights_on_a_hundred_assets():
    pricer, steps = hv.MonteCarlo(paths=2**14), []
    with progress.listening(lambda stage, done, total: steps.append(done / total)):
        found = hv.greeks(WIDE, HUNDRED, "localised-malliavin", pricer=pricer, backend=SERIAL)
    assert steps == sorted(steps)
    assert steps[0] < steps[-1] == 1
    exact = hv.greeks(WIDE, HUNDRED)
    assert (np.abs(found.delta - exact.delta) < 5 * found.delta_error).all()
    assert np.std((found.gamma - exact.gamma) / found.gamma_error) == pytest.approx(1, abs=0.1)


@pytest.mark.usefixtures("little_memory")
def test_bumps_on_a_hundred_assets():
    found = hv.greeks(WIDE, HUNDRED, hv.Bumps(spot=1e-3))
    np.testing.assert_allclose(found.gamma, hv.greeks(WIDE, HUNDRED).gamma, rtol=1e-5)


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize("method", ["finite-difference", "malliavin"])
def test_an_interrupt_ends_a_long_run(method):
    def interrupt(*_):
        raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        hv.greeks(WIDE, HUNDRED, method, pricer=hv.MonteCarlo(paths=2**22), backend="cpu")


@pytest.mark.parametrize(
    ("instrument", "market", "message"),
    [
        (CALL, hv.Market({"A": 100.0}, 0.0), "a volatility above zero"),
        (hv.European("A", "call", 100, 0.0), TAN, "time left"),
        (BASKET, hv.Market({"A": 1.0, "B": 1.0}, 0.2, correlation=1.0), "not singular"),
        (hv.Barrier("A", "call", 100, 1, 90, "down-out"), TAN, "this Barrier does not"),
        (hv.BermudanBasket(["A"], "put", 100, 1, dates=2), TAN, "this BermudanBasket does not"),
        (hv.Custom("A", lambda market: 1.0), TAN, "this Custom does not"),
    ],
)
def test_weights_are_refused_where_there_are_none(instrument, market, message):
    with pytest.raises(hv.InputError, match=message):
        hv.greeks(instrument, market, "malliavin")


def test_bad_settings():
    with pytest.raises(hv.InputError, match="pass localised=True"):
        hv.Malliavin(width=5)
    with pytest.raises(hv.InputError, match="width is 0"):
        hv.Malliavin(localised=True, width=0)
    with pytest.raises(hv.InputError, match="need paths"):
        hv.greeks(CALL, TAN, "malliavin", pricer="closed-form")
