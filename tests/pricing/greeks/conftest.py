import numpy as np
import pytest

NAMES = ("value", "delta", "gamma", "theta", "vega", "rho")


@pytest.fixture(scope="session")
def figures():
    """Lay the figures of a result, or their errors, end to end."""
    return lambda found, suffix="": np.hstack([np.ravel(getattr(found, n + suffix)) for n in NAMES])
