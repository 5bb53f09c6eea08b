"""Calls the user's own function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from hpvar._base import progress
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.further import FurtherFactors
from hpvar._finance.market import Market
from hpvar._finance.state import MarketState
from hpvar._pricing.pricers.base import Pricer
from hpvar._pricing.products.base import Product
from hpvar._pricing.products.custom import CustomProduct
from hpvar._pricing.values import Values


@dataclass(frozen=True)
class UsersFunction(Pricer):
    """The pricer of a `Custom` instrument. It runs in Python, on the calling thread."""

    name = "custom"
    _needs = CustomProduct

    def _cost(self, product: Product, state: MarketState) -> int:
        return 0

    def _values(self, product: Product, state: MarketState, engine: Engine) -> Values:
        assert isinstance(product, CustomProduct)
        size, today = len(state), state.market._select(state.assets)
        # The views cannot be written to, so the function cannot change what others will see.
        spot, vol = (np.broadcast_to(array, state.spot.shape) for array in (state.spot, state.vol))
        rate = np.broadcast_to(state.rate, size)
        by_calendar = state.elapsed if state.calendar_elapsed is None else state.calendar_elapsed
        moved, further = partial(today._moved, elapsed=(state.elapsed, by_calendar)), today._further
        if further:
            further = state.seen_from_its_currency(further.currencies_of(product.instrument))
            further = _with_each_level(further, lambda level: np.broadcast_to(level, size))
        if product.instrument.batched:
            values = _called(product, moved(spot.T, vol.T, rate, further), size)
        else:
            values = np.empty(size)
            for i in range(size):
                own = further and _with_each_level(further, methodcaller("item", i))
                market = moved(spot[i].tolist(), vol[i].tolist(), rate[i].item(), own)
                values[i] = _called(product, market, 1)[0]
                progress.report("price", i + 1, size)
        if not np.isfinite(values).all():
            i = int(np.isfinite(values).argmin())
            prices = dict(zip(state.assets, spot[i].tolist(), strict=True))
            raise InputError(
                f"A Custom pricer returned {values[i]} at the prices {prices}: it must return a "
                "finite value in every scenario."
            )
        return Values(values)


def _with_each_level(further: FurtherFactors, change: Callable[[Any], Any]) -> FurtherFactors:
    return further.mapped(lambda each: each._replace(levels=tuple(map(change, each.levels))))


def _called(product: CustomProduct, market: Market, size: int) -> FloatArray:
    try:
        with product.called():
            returned = product.instrument.pricer(market)
    except InputError as error:
        error._is_users = True
        raise
    values = np.atleast_1d(getattr(returned, "value", returned))  # hv.price's result will do
    if values.dtype.kind not in "iuf" or values.shape != (size,):
        found = (
            f"{values.dtype} values of shape {values.shape}" if values.size > 1 else repr(returned)
        )
        wanted = "a number" if size == 1 else f"an array of {size:,} numbers, one for each scenario"
        raise InputError(f"A Custom pricer returned {found}: it must return {wanted}.")
    return values.astype(np.float64)
