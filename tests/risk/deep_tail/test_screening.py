"""Importance sampling that values only the draws in doubt."""

import numpy as np
import pytest
from scipy import optimize, special

import hpvar as hv
from hpvar._risk.methods.deep_tail import sampler

pytestmark = pytest.mark.filterwarnings("ignore:.*are held still")
NAMES, DEVIATION, LEVELS = ["A", "B"], 0.3 * (10 / 252) ** 0.5, [0.99, 0.9999]
MARKET = hv.Market(dict.fromkeys(NAMES, 100.0), 0.3, 0.03)
STRIKES = np.linspace(80, 120, 60)


def sold_puts(names):
    return hv.BookLoss(
        hv.Book((-1, hv.European(a, "put", k, 0.25)) for a in names for k in STRIKES), MARKET
    )


@pytest.fixture(scope="module")
def exact():
    """VaR and ES, by quadrature over the two independent assets."""
    z = np.linspace(-8, 8, 8001)
    moved = hv.Scenarios({"A": 100 * np.exp(DEVIATION * z)}, elapsed_days=10)
    puts = [hv.European("A", "put", k, 0.25) for k in STRIKES]
    one = sum(hv.price(p, MARKET, scenarios=moved).value - hv.price(p, MARKET).value for p in puts)
    weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()

    def beyond(x):
        return weights @ special.ndtr(np.interp(x - one, one[::-1], z[::-1]))

    var = [optimize.brentq(lambda x, c=c: beyond(x) - (1 - c), 0, 2 * one[0]) for c in LEVELS]
    steps = np.linspace(0, 1200, 1201)
    excess = [np.trapezoid([beyond(x + step) for step in steps], steps) for x in var]
    return np.array([var, var + excess / (1 - np.array(LEVELS))])


def test_two_errors_cover_the_exact_figures_on_a_share_of_the_valuations(exact):
    loss, misses = sold_puts(NAMES), []
    for seed in range(40):
        r = hv.var(loss, LEVELS, "importance", 2**15, seed)
        assert r.details["valued"] < 0.7 * r.trials
        misses.append(([r.var, r.es] - exact) / [r.var_error, r.es_error])
    assert np.mean(np.abs(misses) < 2) > 0.9
    assert np.abs(np.mean(misses, axis=0)).max() < 4 / 40**0.5


def test_var_is_no_less_accurate_than_by_valuing_every_draw(monkeypatch):
    def errors():
        results = [hv.var(sold_puts(NAMES), 0.99, "importance", 2**15, seed) for seed in range(6)]
        return np.mean([(r.var_error, r.es_error) for r in results], axis=0), results[0].details[
            "valued"
        ]

    screened, _ = errors()
    monkeypatch.setattr(sampler, "_DEAR", np.inf)
    plain, valued = errors()
    assert valued == 2**15
    assert screened.max() < plain[0]


def test_a_narrow_loss_that_the_quadratic_cannot_see_is_not_screened_out():
    legs = (-1200, 106), (2400, 106.5), (-1200, 107)
    butterfly = hv.Book((n, hv.European("A", "call", k, 10 / 252)) for n, k in legs)
    loss = hv.BookLoss(sold_puts(NAMES)._book + butterfly, MARKET)
    plain = hv.var(loss, 0.999, trials=2**21)
    results = [hv.var(loss, 0.999, "importance", 2**16, seed) for seed in range(6)]
    assert all(r.details["valued"] == r.trials for r in results)
    misses = [(r.var - plain.var) / np.hypot(r.var_error, plain.var_error) for r in results]
    assert np.abs(misses).max() < 3
