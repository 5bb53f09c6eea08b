"""VaR of option books in NumPy, in chunks that stay in cache."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import hermite_e
from scipy import sparse
from scipy.special import ndtr

import hpvar as hv
from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray

from ..problems import FactorModel

_VALUES_PER_CHUNK = 2**17


class BookArrays(NamedTuple):
    """Europeans as arrays, with the `shares` held of each asset. `sign` is 1 for a call."""

    shares: FloatArray
    asset: np.typing.NDArray[np.intp]
    quantity: FloatArray
    sign: FloatArray
    strike: FloatArray
    years: FloatArray
    vol: FloatArray


def arrays(book: hv.Book, names: list[str]) -> BookArrays:
    """Turn a book of shares and Europeans into arrays."""
    shares, rows = np.zeros(len(names)), []
    index = {name: place for place, name in enumerate(names)}
    for quantity, option in book:
        if isinstance(option, hv.European):
            terms = 1 if option.right == "call" else -1, option.strike, option.expiry, option.vol
            rows.append((index[option.underlying], quantity, *terms))
        else:
            assert isinstance(option, hv.Spot)
            shares[index[option.underlying]] += quantity
    asset, *columns = np.array(rows, dtype=float).T
    return BookArrays(shares, asset.astype(np.intp), *columns)


@dataclass(frozen=True)
class Revaluer:
    """A book over some days, in float32 like hpvar's. `root` turns normals into log returns.

    Any rows after those of the prices are the log returns of each asset's volatility.
    """

    book: BookArrays
    spot: FloatArray
    root: FloatArray
    rate: float
    days: int

    @classmethod
    def of(
        cls, book: BookArrays, spot: FloatArray, returns: FloatArray, rate: float, days: int
    ) -> Self:
        """Take the sample covariance of daily returns, which are themselves a root of it."""
        root = (returns - returns.mean(axis=0)).T * np.sqrt(days / (len(returns) - 1))
        return cls(book, spot, root.astype("f4"), rate, days)

    def turned(self, axes: FloatArray) -> Self:
        """Return the same in another basis of the normals."""
        return replace(self, root=(self.root @ axes).astype("f4"))

    @property
    def chunk(self) -> int:
        """The trials that stay in cache."""
        return 2 * _VALUES_PER_CHUNK // len(self.book.asset)

    def normals(self, trials: int) -> Iterator[Any]:
        """Yield chunks of them, as ``[coordinate, trial]``."""
        rng = np.random.default_rng(0)
        for start in range(0, trials, self.chunk):
            yield rng.standard_normal(
                (self.root.shape[1], min(self.chunk, trials - start)), dtype=np.float32
            )

    def _legs(self, moves: FloatArray, years: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
        """Return the amounts and the rows of the options' assets, their strikes, and the shares.

        The moves are log returns as ``[asset, trial]``. No logarithm is taken per trial.
        """
        book, spot, rate, assets = self.book, self.spot, self.rate, len(self.spot)
        s, cash = book.vol * np.sqrt(years), book.strike * np.exp(-rate * years)
        start, size = np.log(spot[book.asset] / cash) / s + s / 2, book.quantity * book.sign
        scale, shift, drop = (
            (book.sign * a)[:, None].astype(moves.dtype) for a in (1 / s, start, s)
        )
        growth, d = np.exp(moves), moves[book.asset]
        d *= scale
        d += shift
        if len(moves) > assets:
            ratio = growth[assets + book.asset]
            d -= drop / 2
            d /= ratio
            drop = np.multiply(ratio, drop, out=ratio)
            d += 0.5 * drop
        held = ndtr(d)
        held *= growth[book.asset]
        d -= drop
        ndtr(d, out=d)
        weights = [size * spot[book.asset], -size * cash, book.shares * spot]
        parts = zip(weights, (held, d, growth[:assets]), strict=True)
        return [(w.astype(moves.dtype), part) for w, part in parts]

    def _positions(self, moves: FloatArray, years: FloatArray) -> FloatArray:
        assets, strikes, shares = (w[:, None] * part for w, part in self._legs(moves, years))
        return np.vstack([assets + strikes, shares])

    @cached_property
    def _today(self) -> FloatArray:
        return self._positions(np.zeros((len(self.spot), 1)), self.book.years)

    def losses(self, normals: FloatArray) -> FloatArray:
        """Return the loss of the book."""
        legs = self._legs(self.root @ normals, self.book.years - self.days / 252)
        return np.asarray(
            self._today.sum() - np.sum([w @ part for w, part in legs], axis=0, dtype=float)
        )

    def by_position(self, moves: FloatArray) -> FloatArray:
        """Return that of each option, and then of the shares of each asset."""
        return self._today - self._positions(moves, self.book.years - self.days / 252)


def full_revaluation(
    book: BookArrays, spot: FloatArray, returns: FloatArray, rate: float, days: int, trials: int
) -> FloatArray:
    """Return the losses on the sample covariance of daily `returns`."""
    market = Revaluer.of(book, spot, returns, rate, days)
    return np.concatenate([*map(market.losses, market.normals(trials))])


def worth(book: BookArrays, rate: float, prices: FloatArray, years: FloatArray) -> FloatArray:
    """Value what is held on each asset, at prices as ``[point, asset]``."""
    s, cash = book.vol * np.sqrt(years), book.strike * np.exp(-rate * years)
    d = np.log(prices[:, book.asset] / cash) / s + s / 2
    legs = prices[:, book.asset] * ndtr(book.sign * d) - cash * ndtr(book.sign * (d - s))
    options = [
        np.bincount(book.asset, row, len(book.shares)) for row in book.quantity * book.sign * legs
    ]
    return np.asarray(book.shares * prices + options)


def expansion(
    book: BookArrays, spot: FloatArray, returns: FloatArray, rate: float, days: int
) -> tuple[FactorModel, float]:
    """Return the book's sensitivities to log returns, by differences, and its theta over `days`."""
    step = 1e-3
    down, today, up = worth(book, rate, spot * np.exp(step * np.c_[-1:2]), book.years)
    later = worth(book, rate, spot[np.newaxis], book.years - days / 252)
    gamma = sparse.diags((up - 2 * today + down) / step**2)
    root = (returns - returns.mean(axis=0)).T * np.sqrt(days / (len(returns) - 1))
    model = FactorModel((up - down) / (2 * step), gamma, root, np.zeros(len(spot)))
    return model, float((later - today).sum())


def moments(
    book: BookArrays, spot: FloatArray, returns: FloatArray, rate: float, days: int
) -> tuple[float, float]:
    """Return the mean and the deviation of those losses, by Mehler's expansion in each asset."""
    value = partial(worth, book, rate)
    z, weights = hermite_e.hermegauss(48)
    moved = spot * np.exp(np.outer(z, np.sqrt(days) * returns.std(axis=0, ddof=1)))
    losses = value(spot[np.newaxis], book.years) - value(moved, book.years - days / 252)
    terms = (weights / weights.sum() * hermite_e.hermevander(z, 12).T) @ losses
    correlation = np.corrcoef(returns.T)
    parts = [a @ correlation**k @ a / math.factorial(k) for k, a in enumerate(terms)]
    return float(terms[0].sum()), math.sqrt(sum(parts[1:]))


class BasketMarket(NamedTuple):
    """A one-year call at the money, on the geometric mean of like assets at 100."""

    assets: int
    vol: float
    correlation: float
    rate: float
    horizon: float


def nested(basket: BasketMarket, today: float, outer: int, inner: int) -> FloatArray:
    """Return the losses from pseudo-random inner paths of every asset, in float32."""
    n, rng, left = basket.assets, np.random.default_rng(0), 1 - basket.horizon
    root = np.linalg.cholesky(np.where(np.eye(n), 1.0, basket.correlation))
    weights, drift = basket.vol * root.mean(axis=0), basket.rate - basket.vol**2 / 2
    logs = np.log(100) + drift + np.sqrt(basket.horizon) * rng.standard_normal((outer, n)) @ weights
    ends, step = logs.astype(np.float32), (weights * np.sqrt(left)).astype(np.float32)
    chunk, means = max(_VALUES_PER_CHUNK // (n * inner), 1), []
    for start in range(0, outer, chunk):
        part = ends[start : start + chunk, np.newaxis]
        x = (step @ rng.standard_normal((n, len(part) * inner), dtype=np.float32)).reshape(
            -1, inner
        )
        x += part
        np.exp(x, out=x)
        means.append(np.maximum(x, 100, out=x).mean(axis=1, dtype=np.float64) - 100)
    return np.asarray(today - np.exp(-basket.rate * left) * np.concatenate(means))
