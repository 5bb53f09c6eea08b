"""A contract that the user prices."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._finance.instruments.base import OnSeveral
from hpvar._finance.market import Market


@public
@dataclass(frozen=True)
class Custom(OnSeveral):
    """A contract whose value comes from a function of yours.

    Parameters
    ----------
    underlyings : str or sequence of str
        The assets that the value depends on. The function sees no others.
    pricer : callable
        ``pricer(market)`` returns the value of one unit. ``market.elapsed`` is the years that have
        passed since today. An exception reaches the caller unchanged.
    batched : bool
        If true, it is called once for a whole batch of scenarios: each spot and volatility, and
        the rate, is an array with an entry for each, and it returns such an array.
    model : callable, optional
        A cheap approximation of `pricer`, which always takes a batch. The valuation "smart" then
        interpolates the ratio of the two.

    Examples
    --------
    >>> square = hv.Custom(["A"], lambda market: market.spot["A"] ** 2)
    >>> hv.price(square, hv.Market(spot={"A": 3.0}, vol=0.2)).value
    9.0
    """

    pricer: Callable[[Market], Any]
    batched: bool = field(default=False, kw_only=True)
    model: Callable[[Market], Any] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(batched=checks.flag)
        self._check(pricer=_function)
        self._check_if_given(model=_function)


def _function(name: str, value: object) -> object:
    if not callable(value):
        raise InputError(f"{name} must be a function of a market, not {value!r}.")
    return value
