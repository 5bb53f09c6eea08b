"""An option with a formula."""

from typing import NamedTuple

from hpvar._compute.packing import Fields


class OptionTerms(NamedTuple):
    """A European option, perhaps with a barrier."""

    sign: float  # 1 for a call, -1 for a put
    strike: float
    years: float
    dividend: float
    barrier: float = 0.0
    side: float = 0.0  # 1 if the barrier is below, -1 if it is above, 0 if there is none
    knocks_in: float = 0.0
    rebate: float = 0.0

    def fields(self) -> Fields:
        """Return the fields of its struct."""
        return self._asdict()
