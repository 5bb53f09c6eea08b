"""Weighted quantiles by histograms, against a sort."""

import numpy as np
import pytest

from hpvar._compute.backends import host_engine
from hpvar._risk.methods.deep_tail.ranking import Ranking

SHAPES = {
    "smooth": lambda z: z,
    "tied": lambda z: z.round(),
    "flat": lambda z: 0 * z,
    "narrow": lambda z: 1e6 + 1e-9 * z,
    "wide": lambda z: np.sinh(150 * z),
}


@pytest.mark.parametrize("size", [1, 300, 30_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_search_finds_what_a_sort_does(shape, size):
    rng = np.random.default_rng(size)
    values, weights = SHAPES[shape](rng.normal(size=size)), rng.lognormal(size=size) / size
    order = np.argsort(-values)
    with host_engine(work=0) as engine:
        ranking = Ranking(engine, values, weights)
        for mass in (0.0, 1e-3, 0.3, 1.2, 100.0):
            value = values[order[np.searchsorted(np.cumsum(weights[order])[:-1], mass, "right")]]
            place = ranking.at(mass)
            assert place.value == value
            assert place.weight == pytest.approx(weights[values == value].mean())
            assert place.above == pytest.approx(weights[values > value].sum())
            greater, after = values[values > value], ranking.after(value)
            assert after.value == greater.min() if len(greater) else after is None
            assert ranking.tied(value, weights).at(0.0).value == weights[values == value].max()


def test_rounding_does_not_move_a_quantile_of_equal_weights():
    with host_engine(work=0) as engine:
        ranking = Ranking(engine, np.arange(10_000.0), np.full(10_000, 1e-4))
        assert [ranking.at(p).value for p in (0.01, 0.3, 1 - 0.9)] == [9899, 6999, 8999]
