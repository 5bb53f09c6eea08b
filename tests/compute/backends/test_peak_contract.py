"""The kernel that measures a machine's arithmetic does all the work that it claims."""

import numpy as np
import pytest

from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.inputs.peak import PeakPlan
from hpvar._compute.sampling.stream import Stream


@pytest.mark.parametrize("passes", [1, 3])
def test_the_chains_match_the_reference(kernels, passes):
    job = PeakPlan(passes), Stream("random", 1, 1, 0), range(5, 1100)
    rounding = 32 * np.finfo(kernels.precision).eps
    np.testing.assert_allclose(kernels.run(*job), ReferenceEngine().run(*job), rtol=rounding)
