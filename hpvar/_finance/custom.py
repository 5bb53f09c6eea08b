"""A contract that the user prices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from hpvar._base import checks
from hpvar._base.errors import InputError
from hpvar._base.public import public
from hpvar._finance.clock import Clock
from hpvar._finance.currencies import checked_code
from hpvar._finance.instruments import terms
from hpvar._finance.instruments.base import OnSeveral
from hpvar._finance.market import Market


@public
@dataclass(frozen=True)
class Custom(OnSeveral):
    """A contract whose value comes from a function of yours.

    Parameters
    ----------
    underlyings : str or sequence of str
        The assets that the value depends on, which may be none. The function sees no others.
    pricer : callable
        ``pricer(market)`` returns the value of one unit. ``market.elapsed`` is the years that have
        passed since today. An exception reaches the caller unchanged.
    batched : bool
        If true, it is called once for a whole batch of scenarios: each spot and volatility, and
        the rate, is an array with an entry for each, and it returns such an array.
    model : callable, optional
        A cheap approximation of `pricer`, which always takes a batch. The valuation "smart" then
        interpolates the ratio of the two.
    currency : str, optional
        That of the value, and of the market that the function is given. By default that of the
        assets, if they share one, and otherwise that of results.
    currencies : sequence of str, optional
        Any others whose ``exchange_rate`` or ``zero_rate`` it asks the market for.

    Examples
    --------
    >>> square = hv.Custom(["A"], lambda market: market.spot["A"] ** 2)
    >>> hv.price(square, hv.Market(spot={"A": 3.0}, vol=0.2)).value
    9.0
    """

    pricer: Callable[[Market], Any]
    batched: bool = field(default=False, kw_only=True)
    model: Callable[[Market], Any] | None = field(default=None, kw_only=True)
    currency: str | None = field(default=None, kw_only=True)
    currencies: Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        self._check(underlyings=_any_names, currencies=_codes, batched=checks.flag)
        self._check_if_given(currency=checked_code)
        self._check(pricer=_function)
        self._check_if_given(model=_function)

    @property
    def _named_currencies(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.currency, *self.currencies)))

    def _in_currencies(
        self, of_assets: tuple[str | None, ...], of_results: str | None
    ) -> tuple[str | None, ...]:
        own = self.currency or (of_assets[0] if len(of_assets) == 1 else of_results)
        return tuple(dict.fromkeys((own, *of_assets, *self.currencies)))

    def _tenors(self, clock: Clock) -> None:
        return None


def _any_names(name: str, value: object) -> tuple[str, ...]:
    return () if isinstance(value, list | tuple) and not value else terms.names(name, value)


def _codes(name: str, value: object) -> tuple[str, ...]:
    return tuple(checked_code(f"Each of {name}", code) for code in _any_names(name, value))


def _function(name: str, value: object) -> object:
    if not callable(value):
        raise InputError(f"{name} must be a function of a market, not {value!r}.")
    return value
