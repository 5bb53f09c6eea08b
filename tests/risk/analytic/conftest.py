import numpy as np
import pytest

from hpvar._compute.forms import DiagonalForm


@pytest.fixture(scope="session")
def form():
    """Build a form from lists, where a single number stands for that number in every term."""

    def build(linear, quadratic, constant=0.0):
        arrays = np.broadcast_arrays(np.atleast_1d(linear), quadratic)
        return DiagonalForm(constant, *np.array(arrays, dtype=float))

    return build
