"""The units and the words that instruments, markets and kernels share."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, overload

import numpy as np

from hpvar._base.typing import FloatArray

TRADING_DAYS = 252
CALENDAR_DAYS = 365
NOW = 1e-9
"""Times that are fewer years apart than this are one."""
LARGEST_MOVE = 30.0
"""Log returns are capped at this, so that prices stay finite in single precision too."""

Right: TypeAlias = Literal["call", "put"]
Average: TypeAlias = Literal["arithmetic", "geometric", "best", "worst"]
"""How the weighted prices of a basket become one number."""
Time: TypeAlias = float | datetime.date | str
"""Years from today, or a date."""
Schedule: TypeAlias = int | Sequence[Time]
"""A count of evenly spaced dates that end at an expiry, or the dates themselves."""
PerAsset: TypeAlias = Sequence[float] | Mapping[str, float]


def sign(right: Right) -> float:
    """Return 1 for a call and −1 for a put."""
    return 1.0 if right == "call" else -1.0


@overload
def discount(rate: float, years: float) -> float: ...
@overload
def discount(rate: FloatArray, years: float | FloatArray) -> FloatArray: ...
@overload
def discount(rate: float, years: FloatArray) -> FloatArray: ...
def discount(rate: float | FloatArray, years: float | FloatArray) -> float | FloatArray:
    """Return today's value of one unit that is due in `years`, at a continuous rate or yield."""
    return np.exp(-rate * years)
