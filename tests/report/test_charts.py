"""Charts of losses that have no spread, or an extreme one."""

import re

import numpy as np
import pytest

from hpvar._report import distribution
from markers import slow


@pytest.mark.parametrize(
    ("centre", "spread", "count"),
    [(0, 0, 1), *slow((-7.5, 0, 1), (0, 1e-200, 1), (0, 1e200, 1), (1e9, 1e-7, 1), (0, 1, 30))],
)
def test_charts_of_awkward_losses(centre, spread, count):
    losses = np.sort(centre + spread * np.random.default_rng(0).normal(size=1000))
    levels = [
        distribution.TailMarks(c, np.quantile(losses, c), losses[int(1000 * c) :].mean())
        for c in np.linspace(0.99, 0.01, count)[::-1]
    ]
    for chart in (distribution.histogram, distribution.tail):
        assert not re.search(r"\b(nan|inf)\b", chart(losses, levels))
