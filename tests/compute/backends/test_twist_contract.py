"""What every backend must do to draw from a mixture, and to weigh the draws."""

import numpy as np
import pytest
from scipy import special, stats

from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.forms import DiagonalForm, TridiagonalForm
from hpvar._compute.inputs.climb import ClimbPlan
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.inputs.twist import Mixture, TwistPlan
from hpvar._compute.sampling.stream import Stream

ROUNDING = {"float32": 1e-4, "float64": 1e-10}


@pytest.mark.parametrize("generator", ["sobol", "random"])
@pytest.mark.parametrize(("rank", "dof", "component"), [(1, None, 0), (70, None, 1), (3, 4.0, 2)])
def test_twisted_draws_follow_their_definition(engine, generator, rank, dof, component):
    rng, n = np.random.default_rng(rank), rank + bool(dof)
    means, deviations = rng.normal(0, 2 / n**0.5, (3, n)), rng.lognormal(0, 0.5 / n**0.5, (3, n))
    means[0], deviations[0], shares = 0, 1, np.array([0.1, 0.6, 0.3])
    form = DiagonalForm(2.0, *rng.normal(0, 0.3 / n**0.5, (2, rank)))
    stream, trials = Stream(generator, 9, n, replicate_bits=6), range(50, 200)
    points = means[component] + deviations[component] * ReferenceEngine().normals(stream, trials)
    u = points[:, :rank]
    if dof:
        u = u * np.sqrt((dof - 2) / stats.chi2.isf(special.ndtr(points[:, -1:]), dof))
    densities = stats.norm.pdf(points[:, None], means, deviations).prod(axis=2)

    plan = TwistPlan(
        form, dof, Mixture(means, deviations, shares), component, edges := np.linspace(1, 3, 10)
    )
    values, weights, strata = engine.run(plan, stream, trials)
    np.testing.assert_array_equal(strata, np.searchsorted(edges, values))
    close = {"rtol": ROUNDING[engine.precision], "atol": ROUNDING[engine.precision]}
    np.testing.assert_allclose(values, 2 + u @ form.linear + u**2 @ form.quadratic, **close)
    np.testing.assert_allclose(weights * (densities @ shares) / densities[:, 0], 1, **close)

    factors = FactorDistribution(np.ones(2), rng.normal(0, 0.1 / n**0.5, (2, rank)), dof)
    moves = engine.moves(factors.twisted(means[component], deviations[component]), stream, trials)
    np.testing.assert_allclose(moves, 1 + factors.loadings @ u.T, **close)


@pytest.mark.parametrize("generator", ["sobol", "random"])
def test_picked_trials_are_those_of_the_whole_stream(engine, generator):
    stream, trials = Stream(generator, 9, 70, replicate_bits=6), np.arange(5, 4000, 3)
    picked, whole = stream.picking(trials), ReferenceEngine().normals(stream, range(4000))
    found = engine.normals(picked, range(7, len(trials)))
    np.testing.assert_allclose(found, whole[trials[7:]], atol=ROUNDING[engine.precision])


def test_given_points_take_the_place_of_normals(engine):
    points, columns = np.random.default_rng(0).standard_normal((70, 50)), np.arange(1100) % 47
    form, given = (
        TridiagonalForm(1.0, 2.0, np.full(70, 0.01), np.zeros(70)),
        Stream.of_points(points, columns),
    )
    found = engine.quadratic_losses(form, given, given.picked).values()
    expected = 1 + 2 * points[0] + 0.01 * np.square(points).sum(axis=0)
    np.testing.assert_allclose(found, expected[columns], atol=ROUNDING[engine.precision])


@pytest.mark.parametrize("step", [0.75, np.inf])
def test_particles_take_their_step(engine, step):
    rng, stream, trials = np.random.default_rng(0), Stream("random", 3, 5, 0), range(1500, 2700)
    pool, parents = rng.standard_normal((5, 40)), rng.integers(40, size=len(trials))
    z = ReferenceEngine().normals(stream, trials).T
    proposals = z if step == np.inf else (pool[:, parents] + step * z) / 1.25
    rows, close = (
        engine.run(ClimbPlan(pool, parents, 1500, step), stream, trials),
        ROUNDING[engine.precision],
    )
    np.testing.assert_allclose(
        rows[:-1].reshape(5, -1), np.hstack([pool[:, parents], proposals]), atol=close
    )
    np.testing.assert_allclose(rows[-1], np.square(proposals).sum(axis=0), rtol=close)
