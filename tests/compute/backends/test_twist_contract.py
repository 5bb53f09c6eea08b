"""What every backend must do to draw from a mixture, and to weigh the draws."""

import numpy as np
import pytest
from scipy import special, stats

from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.forms import DiagonalForm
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

    plan = TwistPlan(form, dof, Mixture(means, deviations, shares), component)
    values, weights = engine.run(plan, stream, trials)
    close = {"rtol": ROUNDING[engine.precision], "atol": ROUNDING[engine.precision]}
    np.testing.assert_allclose(values, 2 + u @ form.linear + u**2 @ form.quadratic, **close)
    np.testing.assert_allclose(weights * (densities @ shares) / densities[:, 0], 1, **close)

    factors = FactorDistribution(np.ones(2), rng.normal(0, 0.1 / n**0.5, (2, rank)), dof)
    moves = engine.moves(factors.twisted(means[component], deviations[component]), stream, trials)
    np.testing.assert_allclose(moves, 1 + factors.loadings @ u.T, **close)
