"""What every backend must do to simulate stochastic volatility."""

import numpy as np
import pytest

import hpvar as hv
from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.sampling.stream import Stream

ROUNDING = {"float32": 1e-4, "float64": 1e-9}


@pytest.mark.parametrize("generator", ["sobol", "random"])
@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (hv.Heston(0.04, 0.5, 0.04, 1.0, -0.9), "qe"),
        (hv.Heston(0.04, 0.0, 0.09, 0.01, 0.5), "qe"),
        (hv.Heston(0.04, 2.0, 0.04, 0.5, -0.7), "euler"),
        (hv.OUVolatility(0.1, 2.0, 0.1, 0.5, -0.7), "euler"),
        (hv.OUVolatility(0.1, 2.0, 0.1, 0.5, 1.0), "absolute"),
    ],
)
def test_paths_match_the_reference(kernels, generator, model, scheme):
    plan = model.loss(years=1.0, scheme=scheme, steps=6)._plan
    stream, trials = Stream(generator, 9, 7, replicate_bits=6), range(50, 200)
    expected = plan.evaluate(ReferenceEngine().normals(stream, trials))[0]
    found = kernels.losses(plan, stream, trials).values()
    np.testing.assert_allclose(found, expected, rtol=0, atol=ROUNDING[kernels.precision])
