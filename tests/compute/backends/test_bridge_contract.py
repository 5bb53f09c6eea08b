"""What every backend must do to draw the prices on the way to a scenario's end."""

import numpy as np
import pytest
from book_inputs import ROUNDING, distribution, plan
from scipy import stats

from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.inputs.bridge import BridgedDistribution, PathPoint
from hpvar._compute.sampling.stream import Stream

POINTS = [
    PathPoint(*each)
    for each in [(3, 0.2, 0), (9, 0.0, 0), (3, 0.6, 1), (3, 1.0, -1), (0, 0.2, 0), (7, 1.0, 1)]
]


@pytest.mark.parametrize("generator", ["sobol", "random"])
@pytest.mark.parametrize(("dof", "twisted"), [(None, False), (4.0, True)])
def test_points_and_their_losses_match_the_reference(kernels, generator, dof, twisted):
    engine, ends = kernels, distribution(11, 10, dof)
    bridge = BridgedDistribution.of(ends, POINTS, 10)
    stream, trials = Stream(generator, 5, bridge.dimension, 9), range(2**32 - 77, 2**32 + 150)
    normals, model = ReferenceEngine().normals(stream, trials), bridge
    if twisted:
        bridge = BridgedDistribution.of(type(ends)(ends.mean, ends.loadings, dof), POINTS, 10)
        mean, deviation = np.random.default_rng(0).uniform(0.5, 1.0, (2, bridge.dimension))
        normals, model = mean / 2 + deviation * normals, bridge.twisted(mean / 2, deviation)
    expected, tolerance = bridge.moves(normals), ROUNDING[engine.precision]
    np.testing.assert_allclose(
        engine.moves(model, stream, trials), expected, rtol=0, atol=tolerance
    )
    formulas = plan(len(expected), 40)
    losses = engine.book_losses(model, formulas, stream, trials).values()
    np.testing.assert_allclose(losses, formulas.losses(expected)[0], rtol=0, atol=tolerance)
    part = engine.book_losses(model, formulas, stream, trials[70:90]).values()
    np.testing.assert_array_equal(part, losses[70:90])


def test_points_have_the_distribution_of_a_brownian_motion(engine):
    ends, size = distribution(11, 10), 2**13
    ends = type(ends)(0 * ends.mean, ends.loadings)
    bridge = BridgedDistribution.of(ends, POINTS, 10)
    stream = Stream("random", 1, bridge.dimension, 9)
    moves = engine.moves(bridge, stream, range(size))
    assert not moves[12].any()
    for (factor, time, side), row in zip(POINTS, moves[11:], strict=True):
        if time:  # by reflection, an extreme is distributed as the size of the move
            law, deviation = stats.halfnorm if side else stats.norm, ends.deviations[factor]
            assert stats.kstest(-(side or 1) * row / (deviation * time**0.5), law.cdf).pvalue > 1e-3
    expected = ends.loadings[3] @ ends.loadings[[0, 3]].T * 0.2
    products = moves[11] * moves[[15, 3]]
    assert (np.abs(products.mean(axis=1) - expected) < 4 * products.std(axis=1) / size**0.5).all()
    normals = ReferenceEngine().normals(stream, range(9))
    linear = bridge.path_loadings @ normals.T
    np.testing.assert_allclose(linear, moves[[12, 11, 15], :9], atol=ROUNDING[engine.precision])
