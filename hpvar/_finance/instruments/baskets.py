"""Calls and puts on one number made from several prices."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self, get_args

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._finance.conventions import Average, PerAsset, Right, Schedule, Time
from hpvar._finance.instruments import terms
from hpvar._finance.instruments.base import OnSeveral


@dataclass(frozen=True)
class BasketOption(OnSeveral):
    """The terms of every option on a basket. After construction, `weights` is a tuple."""

    right: Right
    strike: float
    expiry: Time
    weights: PerAsset | None = field(default=None, kw_only=True)

    @property
    def _average(self) -> Average:
        """How the weighted prices become one number."""
        return "arithmetic"

    def _usual_weights(self) -> tuple[float, ...]:
        count = len(self.underlyings)
        return (1.0 if self._average in ("best", "worst") else 1 / count,) * count

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is None:
            object.__setattr__(self, "weights", self._usual_weights())
        # Only a sum can fall below zero.
        strike = checks.number if self._average == "arithmetic" else checks.non_negative
        weight = checks.positive if self._average in ("best", "worst") else checks.number
        self._check(
            right=terms.right, strike=strike, expiry=terms.time, weights=self._per_asset(weight)
        )

    def _restruck(self, ratios: Mapping[str, float]) -> Self:
        if self._average == "geometric":
            scale = math.prod(ratios[a] ** w for a, w in self._by_asset(self.weights).items())
            return replace(self, strike=self.strike * scale)
        scale = self._mean_ratio(ratios)
        weights = self._reweighted(self.weights, ratios, scale)
        return replace(self, strike=self.strike * scale, weights=weights)


@public
@dataclass(frozen=True)
class ArithmeticBasket(BasketOption):
    """A European option on ``Σ weight·price``.

    Parameters
    ----------
    underlyings : sequence of str
    right : {"call", "put"}
    strike : float
    expiry : float, date or str
        Years from today, or a date.
    weights : sequence or mapping of float, optional
        Of either sign. By default, equal and adding up to one.
    """


@public
@dataclass(frozen=True)
class GeometricBasket(BasketOption):
    """A European option on ``Π price**weight``. The parameters are those of `ArithmeticBasket`."""

    @property
    def _average(self) -> Average:
        return "geometric"


@public
@dataclass(frozen=True)
class Spread(BasketOption):
    """A European option on the first of two prices less the second.

    The parameters are those of `ArithmeticBasket`, with weights of 1 and −1 by default. The strike
    may be zero or negative.
    """

    def _usual_weights(self) -> tuple[float, ...]:
        return (1.0, -1.0)

    def __post_init__(self) -> None:
        if len(terms.names("underlyings", self.underlyings)) != 2:
            raise InputError(
                "A spread has two underlyings: use ArithmeticBasket for any other number."
            )
        super().__post_init__()


@public
@dataclass(frozen=True)
class BestOf(BasketOption):
    """A European option on the largest ``weight·price``.

    The parameters are those of `ArithmeticBasket`, with positive weights that are 1 by default.
    """

    @property
    def _average(self) -> Average:
        return "best"


@public
@dataclass(frozen=True)
class WorstOf(BasketOption):
    """A European option on the smallest ``weight·price``. The parameters are those of `BestOf`."""

    @property
    def _average(self) -> Average:
        return "worst"


@public
@dataclass(frozen=True)
class BermudanBasket(BasketOption):
    """An option on a basket that can be exercised on set dates, and at expiry.

    Parameters
    ----------
    underlyings, right, strike, expiry, weights
        As for the European option on the same basket.
    dates : int, or sequence of float, date or str
        The dates, or a count of them, evenly spaced from today and ending at expiry.
    basket : {"arithmetic", "geometric", "best", "worst"}
    """

    dates: Schedule
    _: KW_ONLY
    basket: Average = "arithmetic"

    @property
    def _average(self) -> Average:
        return self.basket

    def __post_init__(self) -> None:
        checks.choice("basket", self.basket, get_args(Average))
        super().__post_init__()
        self._check(dates=terms.schedule)
