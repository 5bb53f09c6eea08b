"""How much volatility clustering adds to the errors of historical figures."""

import numpy as np
from numpy.typing import NDArray

_BLOCK, _LEAST_BLOCKS = 63, 8  # scenarios: a quarter of daily ones
_LEAST_HITS = 10
_BY_CHANCE = 1e-4


def with_clustering(inflation: float, beyond: NDArray[np.bool_], overlap: int) -> float:
    """Return the factor on the variance of the share of scenarios that are `beyond` some loss.

    It is `inflation`, that of independent days, unless those scenarios come in clusters that chance
    does not explain. It is then read from how their count varies from quarter to quarter.
    """
    from scipy import special

    size = max(_BLOCK, 6 * overlap)
    blocks, share = len(beyond) // size, float(beyond.mean())
    if blocks < _LEAST_BLOCKS or min(share, 1 - share) * len(beyond) < _LEAST_HITS * inflation:
        return inflation
    counts = beyond[-blocks * size :].reshape(blocks, size).sum(axis=1)
    seen = float(counts.var(ddof=1)) / (size * share * (1 - share))
    usual = float(special.chdtri(blocks - 1, _BY_CHANCE)) / (blocks - 1)
    return seen if seen > usual * inflation else inflation
