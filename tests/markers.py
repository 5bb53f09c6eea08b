import pytest


def slow(*cases):
    """Mark some cases of a parametrised test as long, so that `make test` runs only the others."""
    rows = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*row, marks=pytest.mark.slow) for row in rows]
