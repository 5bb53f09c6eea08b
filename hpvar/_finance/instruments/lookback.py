"""Options struck on a running maximum."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._finance.conventions import PerAsset, Right, Schedule, Time
from hpvar._finance.instruments import terms
from hpvar._finance.instruments.base import OnSeveral


@public
@dataclass(frozen=True)
class Lookback(OnSeveral):
    """A European option on ``Σ weight·price``, struck at the highest fixing of the last underlying.

    With one underlying, the put is the floating-strike lookback: the maximum less the final price.

    Parameters
    ----------
    underlyings : str or sequence of str
    right : {"call", "put"}
    expiry : float, date or str
        Years from today, or a date.
    dates : int, or sequence of float, date or str
        The fixings, or a count of them, evenly spaced from today. Expiry is always one.
    weights : sequence or mapping of float, optional
        By default, equal over all but the last underlying, or 1 if that is the only one.
    maximum : float, optional
        The highest fixing so far. By default, today's price, which no scenario changes.
    """

    right: Right
    expiry: Time
    dates: Schedule
    _: KW_ONLY
    weights: PerAsset | None = None
    maximum: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is None:
            others = len(self.underlyings) - 1
            object.__setattr__(self, "weights", (1 / others,) * others + (0,) if others else (1,))
        self._check(right=terms.right, expiry=terms.time, dates=terms.schedule)
        self._check(weights=self._per_asset(checks.number))
        self._check_if_given(maximum=checks.non_negative)
        if (
            self.right == "call"
            and len(self.underlyings) == 1
            and np.max(np.array(self.weights)) <= 1
        ):
            raise InputError(
                "A call struck at its own asset's maximum never pays: use a put, or name a second "
                "underlying for the maximum."
            )

    def _restruck(self, ratios: Mapping[str, float]) -> Self:
        scale = ratios[self.underlyings[-1]]
        weights = self._reweighted(self.weights, ratios, scale)
        return replace(self, weights=weights, maximum=self.maximum and self.maximum * scale)
