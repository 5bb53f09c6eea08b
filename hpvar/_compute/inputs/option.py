"""An option with a formula."""

from typing import NamedTuple


class OptionTerms(NamedTuple):
    """A European option, perhaps with a barrier: the ``Option`` of ``include/hpvar/option.h``."""

    sign: float  # 1 for a call, -1 for a put
    strike: float
    years: float
    dividend: float
    barrier: float = 0.0
    side: float = 0.0  # 1 if the barrier is below, -1 if it is above, 0 if there is none
    knocks_in: float = 0.0
    rebate: float = 0.0
