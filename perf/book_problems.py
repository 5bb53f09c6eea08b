"""Made-up option books of any size."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

import hpvar as hv
from hpvar._finance.conventions import Right
from hpvar._finance.instruments.base import Instrument

from .baselines.books import BasketMarket

BASKET = BasketMarket(assets=5, vol=0.25, correlation=0.5, rate=0.04, horizon=0.0833)
BASKET_VALUE, BASKET_VAR = 8.929115, 4.683807  # in closed form; the VaR is at 95%
# By confidence: the assets are independent, so this is a tenfold convolution of the loss on one.
SHORT_OPTIONS_VAR = {0.99: 203.6912, 0.999: 284.9876}


def option_book(assets: int, days: int = 252, options: int = 4) -> tuple[hv.Book, pd.DataFrame]:
    """Return a share and up to four Europeans on each asset, and their daily prices."""
    rng, names = np.random.default_rng(assets), [f"A{i:04}" for i in range(assets)]
    returns = 0.01 * (rng.standard_normal((days, 1)) + 1.3 * rng.standard_normal((days, assets)))
    dates = pd.bdate_range("2030-01-01", periods=days)
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, names)
    positions: list[tuple[float, Instrument]] = []
    for name, spot in zip(names, prices.iloc[-1], strict=True):
        positions.append((rng.normal(0, 300), hv.Spot(name)))
        for right in (get_args(Right) * 2)[:options]:
            strike, years, vol = spot * rng.uniform(0.85, 1.15), *rng.uniform(0.2, [1.0, 0.4])
            positions.append((rng.normal(0, 500), hv.European(name, right, strike, years, vol=vol)))
    return hv.Book(positions), prices


def implied_vols(prices: pd.DataFrame) -> pd.DataFrame:
    """Return a made-up volatility for each asset, which rises as its price falls."""
    falls = -np.log(prices / prices.iloc[-1])
    noise = np.random.default_rng(0).normal(0, 0.02, prices.shape).cumsum(axis=0)
    return pd.DataFrame(0.25 * np.exp(falls + noise - noise[-1]))


def repeated(book: hv.Book, copies: int) -> hv.Book:
    """Return so many copies of each position, with strikes that differ a little."""
    return hv.Book(
        (
            quantity,
            replace(option, strike=option.strike * (1 + copy / 100))
            if isinstance(option, hv.European)
            else option,
        )
        for copy in range(copies)
        for quantity, option in book
    )


def as_americans(book: hv.Book) -> hv.Book:
    """Return the book with early exercise of each European."""
    return hv.Book(
        (n, hv.American(**vars(each)) if isinstance(each, hv.European) else each)
        for n, each in book
    )


def short_options() -> hv.BookLoss:
    """Return ten days' loss on ten independent assets, with 10 calls and 5 puts sold on each."""
    names = [f"A{i}" for i in range(10)]
    sold: dict[Right, int] = {"call": -10, "put": -5}
    book = hv.Book(
        (n, hv.European(name, right, 100, 0.5)) for name in names for right, n in sold.items()
    )
    return hv.BookLoss(book, hv.Market(dict.fromkeys(names, 100.0), 0.3, 0.05), horizon_days=10)


def nested_basket(inner: int) -> hv.BookLoss:
    """Return the loss on Tan's five-asset geometric basket, valued by inner paths."""
    names = [str(i) for i in range(BASKET.assets)]
    market = hv.Market(dict.fromkeys(names, 100.0), BASKET.vol, BASKET.rate, 0, BASKET.correlation)
    book = hv.Book([(1, hv.GeometricBasket(names, "call", 100, 1.0))])
    return hv.BookLoss(book, market, 252 * BASKET.horizon, hv.Nested(inner), "risk-neutral")
