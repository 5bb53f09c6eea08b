"""Calls the user's own function."""

from dataclasses import dataclass

import numpy as np

from hpvar._base import progress
from hpvar._base.errors import InputError
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.base import Engine
from hpvar._finance.instruments.custom import Custom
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
        instrument = product.instrument
        size, today = len(state), state.market._select(state.assets)
        # The views cannot be written to, so the function cannot change what others will see.
        spot, vol = (np.broadcast_to(array, state.spot.shape) for array in (state.spot, state.vol))
        rate = np.broadcast_to(state.rate, size)
        if instrument.batched:
            values = _called(instrument, today._moved(spot.T, vol.T, rate, state.elapsed), size)
        else:
            values = np.empty(size)
            for i in range(size):
                market = today._moved(
                    spot[i].tolist(), vol[i].tolist(), rate[i].item(), state.elapsed
                )
                values[i] = _called(instrument, market, 1)[0]
                progress.report("price", i + 1, size)
        if not np.isfinite(values).all():
            i = int(np.isfinite(values).argmin())
            prices = dict(zip(state.assets, spot[i].tolist(), strict=True))
            raise InputError(
                f"A Custom pricer returned {values[i]} at the prices {prices}: it must return a "
                "finite value in every scenario."
            )
        return Values(values)


def _called(instrument: Custom, market: Market, size: int) -> FloatArray:
    try:
        returned = instrument.pricer(market)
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
